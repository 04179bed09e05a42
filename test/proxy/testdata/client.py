import sys

import redis
from redis.sentinel import Sentinel

port = int(sys.argv[1])
client = Sentinel([("127.0.0.1", port)]).master_for("mymaster", decode_responses=True)
client.mset({"a": 1, "b": 2, "c": 3})
values = client.mget("a", "b", "c")
with client.pipeline() as pipe:
    pipe.watch("b")
    pipe.multi()
    multi = pipe.incr("b").execute()[0]
script = client.register_script("return redis.call('INCR', KEYS[1])")(keys=["c"])
client.rpush("queue", "job")
popped = client.blpop("queue", 30)[1]
subscription = client.pubsub()
subscription.subscribe("news")
messages = subscription.listen()
next(messages)
client.publish("news", "hello")
print(
    f"mget={','.join(values)} multi={multi} script={script} pop={popped} scan={len(set(client.scan_iter()))}",
    f"mode={client.info()['redis_mode']} message={next(messages)['data']}",
    f"db1={redis.Redis('127.0.0.1', port, db=1).dbsize()}",
)
