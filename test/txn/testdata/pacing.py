"""What the Python programs share: the jobs' work, and when to send them."""
import os
import time

import redis

URL = os.environ["REDIS_URL"]
QUEUES = ["high", "default", "low", "mail"]
connection = redis.Redis.from_url(URL)


def numbers():
    for number in range(1000):
        signal = {100: "resharding", 900: "resharded"}.get(number)
        while signal and not connection.exists(signal):
            time.sleep(0.05)
        yield number


def record(name, number):
    connection.pipeline().sadd("done:" + name, number).incr("runs:" + name).execute()
    return number
