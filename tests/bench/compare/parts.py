"""What is measured on Ringvote alone, once, against fixed limits: memory, steadiness and size."""

import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mean, median

from generator import BenchError, Sample, Setup, Work
from systems import PATIENCE_S, Ringvote

KIB = 1024
MIB = 1024 * KIB
FULL_LOAD = Work("put", 512)
HEAP_POLL_S = 0.2
IDLE_HEAP_MIB = 32
LOADED_HEAP_MIB = 192
IDLE_CONNECTIONS = 10_000
ENDURANCE_READINGS = 120
SIZE_MULTIPLES = (1, 20, 50)
KEPT_RATE = {20: 0.6}  # by multiple

# Two measurements of the same thing differ by about this much.
NO_GROWTH = 1.1
NO_DRIFT = 0.95


@dataclass(frozen=True)
class Finding:
    what: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    errors: int = 0  # operations that failed meanwhile

    @property
    def met(self) -> bool | None:
        if self.errors:
            return False
        if self.at_most is not None:
            return self.value <= self.at_most
        return None if self.at_least is None else self.value >= self.at_least


def heap_bytes(pid: int) -> int:
    """Resident anonymous memory: the heap with malloc's waste, and stacks, but no mapped file."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("RssAnon:")) * KIB


class Footprint:
    """Reads what the daemons of a running cluster use."""

    def __init__(self, cluster: Ringvote) -> None:
        self._dir = cluster.dir
        self.pids: dict[str, int] = {row["name"]: row["pid"] for row in cluster.daemons()}

    def heap_mib(self) -> float:
        """Of the node that uses most."""
        nodes: dict[str, int] = {}
        for name, pid in self.pids.items():
            node = name.split(".")[0]
            nodes[node] = nodes.get(node, 0) + heap_bytes(pid)
        return max(nodes.values()) / MIB

    def journal_mib(self) -> float:
        return max(path.stat().st_size for path in self._dir.rglob("journal.mdb")) / MIB


def under_full_load(cluster: Ringvote) -> tuple[Sample, float]:
    """Returns the run's figures, and the peak of the heap in MiB."""
    footprint = Footprint(cluster)
    peak_mib = footprint.heap_mib()

    with cluster.begin(FULL_LOAD, cluster.setup.seconds) as generator:
        while not generator.ends_within(HEAP_POLL_S):
            peak_mib = max(peak_mib, footprint.heap_mib())
        return generator.sample(), peak_mib


def heap(setup: Setup) -> Iterator[Finding]:
    with Ringvote(setup) as cluster:
        yield Finding("a node's heap, idle", Footprint(cluster).heap_mib(), " MiB", IDLE_HEAP_MIB)

        cluster.load()
        sample, peak_mib = under_full_load(cluster)
        yield Finding(
            "a node's heap, loaded", peak_mib, " MiB", LOADED_HEAP_MIB, errors=sample.errors
        )


def connections(setup: Setup) -> Iterator[Finding]:
    with Ringvote(setup) as cluster, ExitStack() as sockets:
        pid = Footprint(cluster).pids["n1.kvd"]
        before_bytes = heap_bytes(pid)

        for _ in range(IDLE_CONNECTIONS):
            client = socket.create_connection(("127.0.0.1", cluster.ports[0]), PATIENCE_S)
            sockets.enter_context(client).sendall(b"PING\r\n")
            if (reply := client.recv(KIB)) != b"+PONG\r\n":
                raise BenchError(f"kvd answered a new connection's PING with {reply!r}")

        each_kib = (heap_bytes(pid) - before_bytes) / IDLE_CONNECTIONS / KIB
        yield Finding(f"each of {IDLE_CONNECTIONS:,} idle connections", each_kib, " KiB", 4)


def late_to_earlier(readings: Sequence[float], warm_up_thirds: int) -> float:
    """The mean of the last third of the readings, over that of the first third after warm-up."""
    third = len(readings) // 3
    if third == 0:
        raise BenchError("the run was too short to show a trend: raise --long-seconds")
    earlier = readings[warm_up_thirds * third :][:third]
    return max(mean(readings[-third:]), 1) / max(mean(earlier), 1)


def terms(cluster: Ringvote) -> list[int]:
    status = cluster.status()
    return [group["term"] for group in [*status["shards"], status["directory"]]]


def endurance(setup: Setup) -> Iterator[Finding]:
    """Puts alone would leave no transaction records, so cross-shard commits run beside them."""
    readings: dict[str, list[float]] = {"heap": [], "journal": [], "transaction records": []}

    with Ringvote(setup) as cluster:
        cluster.load()
        footprint = Footprint(cluster)
        first_terms = terms(cluster)

        with (
            cluster.begin(Work("put", 64), setup.long_seconds) as puts,
            cluster.begin(Work("pair", 64), setup.long_seconds) as pairs,
        ):
            while not puts.ends_within(setup.long_seconds / ENDURANCE_READINGS):
                status = cluster.status()
                readings["heap"].append(footprint.heap_mib())
                readings["journal"].append(footprint.journal_mib())
                readings["transaction records"].append(status["in_doubt"] + status["outcomes"])
            samples = {"put": puts.sample(), "pair": pairs.sample()}
        elections = sum(now != then for now, then in zip(terms(cluster), first_terms))

    during = f"{setup.long_seconds:g} s of load"
    yield Finding(f"{during}: groups that had an election", elections, at_most=0)
    for name, sample in samples.items():
        drift = late_to_earlier(sample.by_second, warm_up_thirds=0)
        tail = sample.p99_us / max(sample.p50_us, 1)
        yield Finding(f"{during}: {name} rate", sample.per_second, "/s", errors=sample.errors)
        yield Finding(f"{during}: {name} rate, last to first third", drift, "×", at_least=NO_DRIFT)
        yield Finding(f"{during}: {name} p99 to p50", tail, "×", at_most=5)
    for name, values in readings.items():
        growth = late_to_earlier(values, warm_up_thirds=1)
        yield Finding(f"{during}: {name}, last to middle third", growth, "×", NO_GROWTH)
    yield Finding(f"{during}: peak heap", max(readings["heap"]), " MiB", LOADED_HEAP_MIB)


def restart_s(cluster: Ringvote) -> float:
    """From starting the killed daemons until every shard has been read, and one written."""
    cluster.local("kill", "all")
    started = time.monotonic()
    cluster.local("start", "all")
    cluster.call("scan", "--limit=1")
    cluster.call("put", "restarted", "yes")
    return time.monotonic() - started


def sizes(setup: Setup) -> Iterator[Finding]:
    heap_limit_mib = None
    first_rate = 0

    for multiple in SIZE_MULTIPLES:
        keys = setup.keys * multiple
        with Ringvote(replace(setup, keys=keys)) as cluster:
            loading = cluster.load()
            sample, peak_mib = under_full_load(cluster)
            restart = restart_s(cluster)

        size = f"{keys:,} keys"
        yield Finding(f"{size}: rate of loading", loading.per_second, "/s")
        yield Finding(f"{size}: put rate", sample.per_second, "/s", errors=sample.errors)
        if first_rate:
            share = sample.per_second / first_rate
            needed = KEPT_RATE.get(multiple)
            yield Finding(f"{size}: put rate to that of the smallest", share, "×", at_least=needed)
        first_rate = first_rate or sample.per_second
        if sample.by_second:
            evenness = min(sample.by_second) / max(median(sample.by_second), 1)
            yield Finding(f"{size}: slowest to median second", evenness, "×")
        yield Finding(f"{size}: longest stall", sample.longest_stall_us / 1000, " ms")
        yield Finding(f"{size}: peak heap", peak_mib, " MiB", heap_limit_mib)
        yield Finding(f"{size}: restart after kill -9", restart, " s", at_most=2)
        heap_limit_mib = heap_limit_mib or peak_mib * NO_GROWTH


PARTS: dict[str, Callable[[Setup], Iterator[Finding]]] = {
    "heap": heap,
    "connections": connections,
    "endurance": endurance,
    "sizes": sizes,
}
LONG_PARTS = ("endurance", "sizes")
