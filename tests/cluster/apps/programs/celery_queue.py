"""A Celery application. See test_job_queues.py for what each queue's program does."""

import os
import sys

from celery import Celery

URL = f"redis://127.0.0.1:{os.environ['PORT']}"

app = Celery(broker=f"{URL}/0", backend=f"{URL}/1")
app.conf.task_acks_late = True


@app.task(name="note")
def note(job):
    with open(os.environ["DONE_FILE"], "a") as done:
        done.write(f"{job}\n")
    return job


def produce():
    for line in sys.stdin:
        job = line.strip()
        result = note.delay(job)
        print(job, flush=True)

    # The result comes by pub/sub, and so does the worker's answer to a ping.
    assert result.get(timeout=60) == job
    assert app.control.ping(timeout=60, limit=1)


if sys.argv[1] == "produce":
    produce()
else:
    app.worker_main(["worker", "--concurrency", "2", "--loglevel", "warning"])
