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


RESP_PEERS = ("Redis", "Valkey")


def on_all(work: Work, peers: tuple[str, ...] = ("Redis", "Valkey", "etcd")) -> list[Series]:
    series = [Series("Ringvote, RESP", "ringvote", work, is_judged=True)]
    if work.pipeline == 1 and not work.kills_leader and peers != RESP_PEERS:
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


def shared_row(name: str, title: str, **targets: float) -> Row:
    return Row(name, title, RATE, on_all(WORKS[name]), targets)


def resp_row(name: str, title: str, **targets: float) -> Row:
    return Row(name, title, RATE, on_all(WORKS[name], RESP_PEERS), targets)


def type_row(workload: str) -> Row:
    """On systems of their own, so that the collections weigh on no other row."""
    command, _, hot = workload.partition("-")
    series = [
        Series("Ringvote, RESP", "ringvote-types", Work(workload, 64), is_judged=True),
        Series("SET", "ringvote-types", Work("put-hot" if hot else "put", 64)),
        Series("Redis", "redis-types", Work(workload, 64)),
    ]
    title = f"{command.upper()} on {'one key' if hot else 'scattered keys'}, 64 clients"
    return Row(workload, title, RATE, series, {"SET": 0.7})


TYPE_ROWS = [
    type_row(command + suffix)
    for command in ("hset", "lpush", "sadd", "zadd", "xadd")
    for suffix in ("", "-hot")
]


def script_row(name: str, title: str, peer: Series, target: float) -> Row:
    judged = Series("Ringvote, RESP", "ringvote-types", Work(name, 64), is_judged=True)
    return Row(name, f"{title}, 64 clients", RATE, [judged, peer], {peer.label: target})


def queue_row(name: str, title: str, target: float) -> Row:
    peer = Series("Redis", "redis-types", Work(name, 64))
    return script_row(name, f"a job's add, take and finish, {title}", peer, target)


SCRIPT_ROWS = [
    script_row("limit", "a rate limiter", Series("SET", "ringvote-types", Work("put", 64)), 0.7),
    queue_row("queue-tagged", "with a hash tag", 0.7),
    queue_row("queue", "without a hash tag", 0.3),
]

# The row that kills a node comes last, so that no other runs on a cluster that is recovering.
ROWS = [
    shared_row("put-1", "put, 1 client", Redis=0.9),
    shared_row("put-64", "put, 64 clients", Redis=1.25),
    shared_row("put-512", "put, 512 clients", Redis=1.3),
    resp_row("pipelined-put", "pipelined put, 64 clients × 16", Redis=0.8),
    resp_row("bulk-put", "bulk put, 1 client × 256", Redis=0.9),
    shared_row("get-64", "strong get, 64 clients", Redis=0.5),
    resp_row("pipelined-get", "pipelined get, 64 clients × 16", Redis=0.5),
    shared_row("pair", "atomic put in two shards, 64 clients", Redis=1, etcd=4),
    shared_row("transfer", "WATCH transfer in two shards, 64 clients", Redis=0.7, etcd=6),
    resp_row("hot-pipeline", "SET and INCR of a hot key in a pipeline, 64 clients", Redis=0.5),
    resp_row("hot-multi", "SET and INCR of a hot key in MULTI, 64 clients", Redis=0.5),
    *TYPE_ROWS,
    *SCRIPT_ROWS,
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

OTHER_NAMES = {
    "pipelined": ["pipelined-put"],
    "types": [row.name for row in TYPE_ROWS],
    "scripts": [row.name for row in SCRIPT_ROWS],
}
