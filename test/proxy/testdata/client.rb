require "redis"

port = ARGV[0].to_i
client = Redis.new(url: "redis://mymaster", sentinels: [{ host: "127.0.0.1", port: port }])
client.mset("a", 1, "b", 2, "c", 3)
values = client.mget("a", "b", "c")
multi = client.watch("b") { client.multi { |transaction| transaction.incr("b") } }[0]
script = client.evalsha(client.script(:load, "return redis.call('INCR', KEYS[1])"), keys: ["c"])
client.rpush("queue", "job")
popped = client.blpop("queue", timeout: 30)[1]
message = nil
subscriber = Redis.new(host: "127.0.0.1", port: port)
subscriber.subscribe("news") do |on|
  on.subscribe { client.publish("news", "hello") }
  on.message do |_, text|
    message = text
    subscriber.unsubscribe
  end
end
puts "mget=#{values.join(",")} multi=#{multi} script=#{script} pop=#{popped} scan=#{client.scan_each.to_a.uniq.size} " \
     "mode=#{client.info["redis_mode"]} message=#{message} db1=#{Redis.new(host: "127.0.0.1", port: port, db: 1).dbsize}"
