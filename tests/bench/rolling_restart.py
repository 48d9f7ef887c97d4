"""How long requests on the other nodes stall while each node in turn gets SIGTERM and restarts."""

import argparse
import itertools
import multiprocessing
import os
import signal
import sys
import time

from harness import Cluster, wait_until

TARGET_MS = 100
KEYS = 256
QUIET_S = 2


def run_client(cluster, node, stopping, results):
    """Sends back (start, end, error) of each request."""
    client = cluster.redis(node)
    requests = (
        lambda key: client.set(f"key{key}", 1),
        lambda key: client.get(f"key{key}"),
        lambda key: client.mset({f"key{key}": 2, f"other{key}": 2}),
    )
    samples = []
    for number in itertools.count():
        if stopping.is_set():
            break
        started, error = time.monotonic(), None
        try:
            requests[number % len(requests)](number % KEYS)
        except Exception as failure:
            error = repr(failure)
        samples.append((started, time.monotonic(), error))
    results.put(samples)


def measure(cluster, nodes, action):
    """Runs the action with a client on each node. Returns the stalls in ms, and the errors."""
    stopping, results = multiprocessing.Event(), multiprocessing.Queue()
    clients = [
        multiprocessing.Process(target=run_client, args=(cluster, node, stopping, results))
        for node in nodes
    ]
    for client in clients:
        client.start()
    try:
        action()
    finally:
        stopping.set()
        samples = [sample for _ in clients for sample in results.get()]
        for client in clients:
            client.join()

    stalls = [(end - start) * 1000 for start, end, _ in samples]
    return stalls, [error for _, _, error in samples if error]


def wait_balanced(cluster):
    def is_balanced(status):
        leads = [node["leads"] for node in status["nodes"]]
        return status["healthy"] and max(leads) - min(leads) <= 1

    cluster.wait_for_status(is_balanced, "balanced leaders")


def stop(cluster, node):
    def pids():
        return [row["pid"] for name, row in cluster.ps().items() if name.startswith(f"{node}.")]

    time.sleep(QUIET_S / 10)
    for pid in pids():
        os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not any(pids()), f"{node} to stop")

    # Requests that were lost with the node show only when they are sent again.
    time.sleep(QUIET_S / 4)


def start(cluster, node):
    cluster.local("start", node)
    wait_balanced(cluster)


def report(name, stalls, errors):
    print(f"{name:12} {len(stalls):8} {max(stalls):12.1f} {len(errors):7} {' '.join(errors[:1])}")
    return max(stalls) if not errors else float("inf")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    rounds = parser.parse_args().rounds

    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    print(f"{'phase':12} {'requests':>8} {'longest (ms)':>12} {'errors':>7}")
    longest_ms = 0
    with Cluster() as cluster:
        wait_balanced(cluster.up())
        report("no restart", *measure(cluster, cluster.nodes[1:], lambda: time.sleep(QUIET_S)))

        for node in cluster.nodes * rounds:
            others = [other for other in cluster.nodes if other != node]
            for step in (stop, start):
                outcome = measure(cluster, others, lambda: step(cluster, node))
                longest_ms = max(longest_ms, report(f"{step.__name__} {node}", *outcome))

    print(f"The longest stall was {longest_ms:.1f} ms; the target is {TARGET_MS} ms.")
    return 0 if longest_ms <= TARGET_MS else 1


if __name__ == "__main__":
    sys.exit(main())
