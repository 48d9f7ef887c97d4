"""A job queue that survives kill -9, with redis-py. Run it with `make run-queue`.

It starts three nodes in a temporary directory. While a producer and two workers pass jobs through
lists, it kills each node in turn. Usage: job_queue.py [PORT], with `ringvote` on the PATH.
"""

import collections
import subprocess
import sys
import tempfile
import threading
import time
from typing import Any, Callable

import redis  # type: ignore[import]  # Debian packages it without types

NODES = ["n1", "n2", "n3"]
WORKERS = ["worker-1", "worker-2"]
JOBS_PER_STEP = 200
PAUSE_S = 0.01

# A reply can be lost with its node. So each step is one that is safe to repeat.
SUBMIT = """
if redis.call('SADD', KEYS[1], ARGV[1]) == 1 then
    redis.call('LPUSH', KEYS[2], ARGV[1])
end"""
FINISH = """
if redis.call('LREM', KEYS[1], 1, ARGV[1]) == 1 then
    redis.call('RPUSH', KEYS[2], ARGV[1])
end"""


def insist(step: Callable[[], Any]) -> Any:
    """Repeats a step until a node has answered it."""
    while True:
        try:
            return step()
        except (redis.ConnectionError, redis.TimeoutError):
            pass
        except redis.ResponseError as error:
            if not str(error).startswith(("UNAVAILABLE", "UNKNOWN")):
                raise
        time.sleep(PAUSE_S)


def produce(client: redis.Redis, stop: threading.Event) -> None:
    job = 0
    while not stop.wait(PAUSE_S):
        job += 1
        insist(lambda: client.eval(SUBMIT, 2, "accepted", "waiting", job))


def work(client: redis.Redis, name: str, stop: threading.Event) -> None:
    """A job stays in the worker's own list until it is done, so no job is ever in no list."""
    while not stop.is_set():
        job = insist(lambda: client.lindex(name, 0) or client.blmove("waiting", name, 0.5, "RIGHT"))
        if job is not None:
            insist(lambda: client.eval(FINISH, 2, name, "done", job))


def count(client: redis.Redis) -> tuple[int, int]:
    """The jobs accepted and done, at one instant."""
    accepted, done = insist(lambda: client.pipeline().scard("accepted").llen("done").execute())
    return accepted, done


def watch(client: redis.Redis, event: str) -> None:
    goal = count(client)[1] + JOBS_PER_STEP
    while (counts := count(client))[1] < goal:
        print(f"\r{event:12} {counts[0]:5} accepted, {counts[1]:5} done", end="", flush=True)
        time.sleep(0.1)
    print()


def run_jobs(client: redis.Redis, local: Callable[..., None]) -> None:
    stop_producing, stop_working = threading.Event(), threading.Event()
    producer = threading.Thread(target=produce, args=(client, stop_producing), daemon=True)
    producer.start()
    for name in WORKERS:
        threading.Thread(target=work, args=(client, name, stop_working), daemon=True).start()

    watch(client, "all are up")
    for node in NODES:
        local("kill", node)
        watch(client, f"kill -9 {node}")
        local("start", node)
        watch(client, f"{node} is back")

    stop_producing.set()
    producer.join()
    while insist(lambda: client.exists("waiting", *WORKERS)):
        time.sleep(PAUSE_S)
    stop_working.set()


def report(client: redis.Redis) -> int:
    accepted = client.smembers("accepted")
    done = collections.Counter(client.lrange("done", 0, -1))
    lost = len(accepted - done.keys())
    doubled = sum(times > 1 for times in done.values())

    print(f"{len(accepted)} jobs: {lost} lost, {doubled} done twice")
    return int(lost + doubled > 0)


def main() -> int:
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 8400

    with tempfile.TemporaryDirectory() as scratch:

        def local(*words: str) -> None:
            command = ["ringvote", "local", *words, "--dir", f"{scratch}/cluster"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

        local("up", "--port", str(port))
        try:
            # Every node answers as a Sentinel, so the client moves on when its own is killed.
            addresses = [("127.0.0.1", port + number) for number in range(len(NODES))]
            client = redis.Sentinel(addresses, socket_timeout=10).master_for("mymaster")
            run_jobs(client, local)
            return report(client)
        finally:
            local("down")


if __name__ == "__main__":
    sys.exit(main())
