const { createClient } = require("redis");

async function main() {
  const client = createClient({ url: `redis://127.0.0.1:${process.argv[2]}` });
  await client.connect();
  await client.mSet({ a: "1", b: "2", c: "3" });
  const values = await client.mGet(["a", "b", "c"]);
  await client.watch("b");
  const [multi] = await client.multi().incr("b").exec();
  const script = await client.evalSha(await client.scriptLoad("return redis.call('INCR', KEYS[1])"), { keys: ["c"] });
  await client.rPush("queue", "job");
  const popped = await client.blPop("queue", 30);
  const keys = new Set();
  for await (const key of client.scanIterator()) keys.add(key);
  const mode = (await client.info()).match(/redis_mode:(\w+)/)[1];

  const subscriber = client.duplicate();
  await subscriber.connect();
  const message = await new Promise((resolve) => {
    subscriber.subscribe("news", resolve).then(() => client.publish("news", "hello"));
  });
  await client.select(1);
  console.log(
    `mget=${values} multi=${multi} script=${script} pop=${popped.element} scan=${keys.size}`,
    `mode=${mode} message=${message} db1=${await client.dbSize()}`,
  );
  await Promise.all([client.quit(), subscriber.quit()]);
}

main();
