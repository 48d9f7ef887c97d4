"""The comparisons: what is run on which system, which figure counts, and what it must reach."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from generator import Sample, Work


@dataclass(frozen=True)
class Metric:
    unit: str
    more_is_better: bool
    of: Callable[[Sample], float]


RATE = Metric("/s", True, lambda sample: sample.per_second)
LATENCY = Metric(" ms", False, lambda sample: sample.p50_us / 1000)

# Other shards may serve while one has no leader, so the slowest operation counts as a stall too.
STALL = Metric(" ms", False, lambda sample: max(sample.longest_stall_us, sample.max_us) / 1000)


@dataclass(frozen=True)
class Series:
    label: str
    system: str
    work: Work
    is_judged: bool = False


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    metric: Metric
    series: list[Series]
    targets: dict[str, float]  # by a series' label: the multiple of it that judged ones must reach


def on_all(work: Work, peers: tuple[str, ...] = ("Redis", "etcd")) -> list[Series]:
    series = [Series("Ringvote, RESP", "ringvote", work, is_judged=True)]
    if work.pipeline == 1 and not work.kills_leader:
        series.append(Series("Ringvote, library", "ringvote", replace(work, native=True), True))
    return series + [Series(peer, peer.lower(), work) for peer in peers]


# The work of the rows that `make bench-cost` counts too.
WORKS = {
    "put-1": Work("put", 1),
    "put-64": Work("put", 64),
    "put-512": Work("put", 512),
    "pipelined-put": Work("put", 64, pipeline=16),
    "bulk-put": Work("put", 1, pipeline=256),
    "get-64": Work("get", 64),
    "pipelined-get": Work("get", 64, pipeline=16),
    "pair": Work("pair", 64),
    "transfer": Work("transfer", 64),
    "hot-pipeline": Work("tally", 64),
    "hot-multi": Work("tally-multi", 64),
}

# The row that kills a node comes last, so that no other runs on a cluster that is recovering.
ROWS = [
    Row("put-1", "put, 1 client, p50", LATENCY, on_all(Work("put", 1)), {"Redis": 1.25}),
    Row("put-64", "put, 64 clients", RATE, on_all(Work("put", 64)), {"Redis": 1.25}),
    Row("put-512", "put, 512 clients", RATE, on_all(Work("put", 512)), {"Redis": 1.4}),
    Row("get-64", "strong get, 64 clients", RATE, on_all(Work("get", 64)), {"Redis": 0.85}),
    Row(
        "pipelined",
        "pipelined SET, 64 clients × 16",
        RATE,
        on_all(Work("put", 64, pipeline=16), peers=("Redis",)),
        {"Redis": 1},
    ),
    Row(
        "pair",
        "atomic put in two shards, 64 clients",
        RATE,
        on_all(Work("pair", 64)),
        {"etcd": 4, "Redis": 0.7},
    ),
    Row(
        "transfer",
        "WATCH transfer in two shards, 64 clients",
        RATE,
        on_all(Work("transfer", 64)),
        {"etcd": 5, "Redis": 0.6},
    ),
    Row(
        "hot-incr",
        "INCR, 64 clients",
        RATE,
        [
            Series("one hot key", "ringvote", Work("incr-hot", 64), is_judged=True),
            Series("scattered keys", "ringvote", Work("incr", 64)),
        ],
        {"scattered keys": 0.8},
    ),
    Row(
        "commit-latency",
        "uncontended commit, 1 client, p50",
        LATENCY,
        [
            Series("two shards", "ringvote", Work("pair", 1), is_judged=True),
            Series("one put", "ringvote", Work("put", 1)),
        ],
        {"one put": 1.5},
    ),
    Row(
        "shards",
        "put by shard count, 64 clients",
        RATE,
        [
            Series("256 shards", "ringvote-256", Work("put", 64), is_judged=True),
            Series("16 shards", "ringvote-16", Work("put", 64)),
        ],
        {"16 shards": 1 / 1.15},  # each put costs at most 15% more
    ),
    Row(
        "tls",
        "put with TLS on every connection, 64 clients",
        RATE,
        [
            Series("TLS", "ringvote-tls", Work("put", 64), is_judged=True),
            Series("plain", "ringvote", Work("put", 64)),
        ],
        {"plain": 0.75},
    ),
    Row(
        "failover",
        "longest stall after kill -9 of a leader",
        STALL,
        on_all(Work("put", 8, kills_leader=True), peers=("etcd",)),
        {"etcd": 0.4},
    ),
]
