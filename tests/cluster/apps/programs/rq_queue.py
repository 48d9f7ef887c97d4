"""An RQ application. See test_job_queues.py for what each queue's program does."""

import os
import sys
import time

from redis import Redis
from rq import Queue, Worker


def note(job):
    with open(os.environ["DONE_FILE"], "a") as done:
        done.write(f"{job}\n")
    return job


def produce(queue):
    for line in sys.stdin:
        job = line.strip()
        queued = queue.enqueue("rq_queue.note", job)
        print(job, flush=True)

    # RQ keeps results in a stream.
    while queued.latest_result() is None:
        time.sleep(0.05)
    assert queued.latest_result().return_value == job
    assert queue.failed_job_registry.count == 0


if __name__ == "__main__":
    connection = Redis("127.0.0.1", int(os.environ["PORT"]))
    if sys.argv[1] == "produce":
        produce(Queue(connection=connection))
    else:
        Worker(["default"], connection=connection).work(logging_level="WARNING")
