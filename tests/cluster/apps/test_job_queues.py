"""Job queues lose no job while the nodes other than their own are killed and started again.

Each queue is one program, which finds its node in PORT. With the argument `produce` it submits a
job for each line of its input, and prints that line once the library has accepted the job. With
`work` it does jobs, by adding their lines to DONE_FILE.
"""

import collections
import contextlib
import subprocess

import pytest

from app_programs import started
from harness import PATIENCE_S, wait_until

QUEUES = [
    pytest.param("sidekiq_queue.rb", [], id="Sidekiq"),
    pytest.param("celery_queue.py", [], id="Celery"),
    pytest.param("rq_queue.py", [], id="RQ"),
    pytest.param("bullmq_queue.js", ["{jobs}"], id="BullMQ with a tag", marks=pytest.mark.npm),
    pytest.param("bullmq_queue.js", ["jobs"], id="BullMQ", marks=pytest.mark.npm),
]

RUNS = [
    pytest.param(["n2"], 40, id="briefly"),
    pytest.param(["n2", "n3"] * 2, 340, id="at length", marks=pytest.mark.soak),
]


class Application:
    def __init__(self, producer, workers, done_file):
        self.producer = producer
        self.workers = workers
        self.done_file = done_file
        self.submitted = []

    def done(self):
        assert [each.poll() for each in self.workers] == [None] * len(self.workers)
        assert self.producer.poll() in (None, 0)
        return self.done_file.read_text().split()

    def submit(self, count):
        """Returns as soon as jobs are being done, so that what follows meets the rest."""
        jobs = [str(len(self.submitted) + number) for number in range(count)]
        self.producer.stdin.write("".join(f"{job}\n" for job in jobs))
        self.producer.stdin.flush()
        self.submitted += jobs
        wait_until(lambda: set(jobs) & set(self.done()), "a new job to be done", interval=0.005)


@pytest.mark.parametrize("victims, batch", RUNS)
@pytest.mark.parametrize("program, arguments", QUEUES)
def test_every_accepted_job_is_done_once(cluster, tmp_path, program, arguments, victims, batch):
    done_file = tmp_path / "done"
    done_file.touch()
    env = {"PORT": str(cluster.port_of("n1")), "DONE_FILE": str(done_file)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}

    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(started(program, "work", *arguments, env=env)) for _ in "ab"]
        producer = stack.enter_context(started(program, "produce", *arguments, env=env, **pipes))
        application = Application(producer, workers, done_file)

        for node in victims:
            application.submit(batch)
            cluster.local("kill", node)
            application.submit(batch)
            cluster.local("start", node)
            cluster.wait_healthy()
        application.submit(batch)

        accepted = producer.communicate(timeout=2 * PATIENCE_S)[0].split()
        assert (producer.returncode, accepted) == (0, application.submitted)
        wait_until(lambda: set(application.done()) == set(accepted), "every job to be done")
        assert max(collections.Counter(application.done()).values()) == 1
