"""Measures how fast a local cluster starts and recovers, and what it costs when idle."""

import sys
import time
from pathlib import Path

from bank import Bank
from harness import Cluster, wait_until

IDLE_S = 10


def timed(action):
    started = time.monotonic()
    action()
    return time.monotonic() - started


def usage(cluster):
    """Seconds of CPU, and bytes written to disk, of all the daemons so far."""
    seconds = written = 0
    for row in cluster.ps().values():
        process = Path("/proc", str(row["pid"]))
        for thread in process.glob("task/*/schedstat"):
            seconds += int(thread.read_text().split()[0]) / 1e9
        counts = dict(line.split(": ") for line in (process / "io").read_text().splitlines())
        written += int(counts["write_bytes"])
    return seconds, written


def idle_cost(cluster):
    time.sleep(1)
    before = usage(cluster)
    time.sleep(IDLE_S)
    after = usage(cluster)
    return 100 * (after[0] - before[0]) / IDLE_S, after[1] - before[1]


def failover_s(cluster, victim):
    """From the kill until a key of every shard has been written and read."""
    client = cluster.redis(next(node for node in cluster.nodes if node != victim))
    keys = [f"key{number}" for number in range(500)]

    def kill_and_use():
        cluster.local("kill", victim)
        assert client.mset(dict.fromkeys(keys, victim))
        assert client.mget(keys) == [victim.encode()] * len(keys)

    seconds = timed(kill_and_use)
    cluster.local("start", victim)
    cluster.wait_for_status(
        lambda status: status["healthy"] and all(node["leads"] > 20 for node in status["nodes"])
    )
    return seconds


def termination_s(cluster):
    """From the death of the last coordinator in mid-commit until nothing is in doubt."""
    coordinators = [f"{node}.coordinatord" for node in cluster.nodes]
    bank = Bank(cluster, accounts=8, clients=12, tolerate_errors=True)

    with bank:
        bank.wait_for_transfers(each=3)
        for coordinator in coordinators:
            cluster.local("kill", coordinator, "--at", "before-send-global-commit")
        wait_until(lambda: not any(cluster.ps()[c]["pid"] for c in coordinators), "", interval=0)
        seconds = timed(lambda: cluster.wait_for_status(lambda status: status["in_doubt"] == 0))

    assert sum(map(int, cluster.redis().mget(bank.accounts))) == bank.expected_total
    return seconds


def main():
    with Cluster() as cluster:
        rows = [("local up, s", timed(lambda: cluster.up(request_timeout_ms=2000)), 3)]
        cpu_percent, written = idle_cost(cluster)
        rows += [("idle, % of a core", cpu_percent, 3), ("idle, bytes written", written, 0)]
        rows += [(f"kill -9 of {n}, s", failover_s(cluster, n), 1) for n in cluster.nodes]
        rows += [("in doubt without coordinators, s", termination_s(cluster), 2)]

    for name, value, limit in rows:
        print(f"{name:35} {value:8.2f}   at most {limit}")
    return int(any(value > limit for _, value, limit in rows))


if __name__ == "__main__":
    sys.exit(main())
