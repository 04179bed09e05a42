<?php
function connect($port) {
    $client = new Redis();
    $client->connect("127.0.0.1", $port);
    return $client;
}

$port = (int) $argv[1];
$client = connect($port);
$client->mset(["a" => 1, "b" => 2, "c" => 3]);
$values = implode(",", $client->mget(["a", "b", "c"]));
$client->watch("b");
$multi = $client->multi()->incr("b")->exec()[0];
$script = $client->evalSha($client->script("load", "return redis.call('INCR', KEYS[1])"), ["c"], 1);
$client->rPush("queue", "job");
$popped = $client->blPop(["queue"], 30)[1];
$keys = [];
for ($cursor = null; $cursor !== 0;) {
    $keys = array_merge($keys, $client->scan($cursor) ?: []);
}
$count = count(array_unique($keys));
$mode = $client->info()["redis_mode"];

// subscribe() never returns, so the message is read as the reply to a later command.
$subscriber = connect($port);
$subscriber->rawCommand("SUBSCRIBE", "news");
$client->publish("news", "hello");
$message = $subscriber->rawCommand("PING")[2];

$client->select(1);
echo "mget=$values multi=$multi script=$script pop=$popped scan=$count mode=$mode message=$message db1={$client->dbSize()}\n";
