import sys

from rq import Queue, Worker

import pacing

queues = [Queue(name, connection=pacing.connection) for name in pacing.QUEUES]
if sys.argv[1] == "work":
    Worker(queues, connection=pacing.connection).work()
else:
    for number in pacing.numbers():
        queues[number % 4].enqueue(pacing.record, "rq", number)
