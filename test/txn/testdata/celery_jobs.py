from celery import Celery

import pacing

app = Celery("celery_jobs", broker=pacing.URL, backend=pacing.URL)


@app.task
def job(number):
    return pacing.record("celery", number)


def main():
    results = [job.apply_async([n], queue=pacing.QUEUES[n % 4]) for n in pacing.numbers()]
    assert [result.get(timeout=60) for result in results] == list(range(1000))
