"""How much heap the two workers add while one streams a large shard to the other."""

import argparse
import os
import re
import sys
import threading
import time
from pathlib import Path

from harness import Cluster, wait_until

MIB = 1 << 20
TARGET_MIB = 64
VALUE_BYTES = 4096
KEYS_PER_REQUEST = 256
SAMPLE_INTERVAL_S = 0.005
MOVE_PATIENCE_S = 900


def heap_mib(pid):
    """Resident anonymous memory: all but the files, which LMDB maps."""
    return int(re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def fill(cluster, size_mib):
    client = cluster.redis()
    value = os.urandom(VALUE_BYTES)
    for first in range(0, size_mib * MIB // VALUE_BYTES, KEYS_PER_REQUEST):
        client.mset({f"key{first + i:09}": value for i in range(KEYS_PER_REQUEST)})

    # A restart, so that memory which the filling left free cannot hide what the move takes.
    cluster.run("verify")
    cluster.local("kill", "all")
    cluster.local("start", "all")
    cluster.wait_healthy()


def watch_peaks(pids, peaks, stopping):
    while not stopping.wait(SAMPLE_INTERVAL_S):
        for side, pid in pids.items():
            peaks[side] = max(peaks[side], heap_mib(pid))


def move(cluster, source, target):
    cluster.run("node", "remove", source, timeout=MOVE_PATIENCE_S)
    wait_until(lambda: cluster.locate("key")["replicas"] == [target], "the move")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=1024, help="the size of the shard")
    size_mib = parser.parse_args().mib

    with Cluster() as cluster:
        cluster.up(nodes=2, shards=1, replicas=1)
        fill(cluster, size_mib)
        (source,) = cluster.locate("key")["replicas"]
        (target,) = set(cluster.nodes) - {source}

        daemons = cluster.ps()
        pids = {
            "source": daemons[f"{source}.workerd"]["pid"],
            "target": daemons[f"{target}.workerd"]["pid"],
        }
        before = {side: heap_mib(pid) for side, pid in pids.items()}
        peaks, stopping = dict(before), threading.Event()
        watcher = threading.Thread(target=watch_peaks, args=(pids, peaks, stopping))

        started = time.monotonic()
        watcher.start()
        try:
            move(cluster, source, target)
        finally:
            stopping.set()
            watcher.join()
        print(f"Moved {size_mib} MiB in {time.monotonic() - started:.1f} s.")
        assert cluster.redis(target).dbsize() == size_mib * MIB // VALUE_BYTES

    added = {side: peaks[side] - before[side] for side in pids}
    for side in pids:
        print(f"{side}: {before[side]:.1f} MiB of heap before, {added[side]:.1f} MiB added at most")
    return 0 if max(added.values()) < TARGET_MIB else 1


if __name__ == "__main__":
    sys.exit(main())
