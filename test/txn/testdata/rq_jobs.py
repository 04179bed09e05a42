import itertools
import sys

from rq import Queue, SimpleWorker, Worker

import pacing


class SparingWorker(Worker):
    """RQ's worker, but it forks for only some jobs, and runs the rest as RQ's SimpleWorker does.

    Both send the same transactions, and a fork costs over ten times what the job does.
    """

    taken = itertools.count()

    def execute_job(self, job, queue):
        forks = next(self.taken) % int(sys.argv[2]) == 0
        (Worker if forks else SimpleWorker).execute_job(self, job, queue)


queues = [Queue(name, connection=pacing.connection) for name in pacing.QUEUES]
if sys.argv[1] == "work":
    SparingWorker(queues, connection=pacing.connection).work()
else:
    for number in pacing.numbers():
        queues[number % 4].enqueue(pacing.record, "rq", number)
