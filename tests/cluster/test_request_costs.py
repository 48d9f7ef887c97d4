"""What large pipelines, transactions and commands on all keys cost a cluster, by its own counts."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis

import web
from test_request_results import KIB, run_pipeline

MIB = 1024 * KIB


@pytest.fixture
def cluster(shared_cluster):
    """Empty, and with no handover still to come, which would count as an election."""
    shared_cluster.wait_for_intended_leaders()
    shared_cluster.redis().flushall()
    return shared_cluster


def sizes(small, full):
    return [small, pytest.param(full, marks=pytest.mark.soak)]


def counts(cluster):
    workers = [web.metrics(cluster, f"{node}.workerd") for node in cluster.nodes]
    pids = [row["pid"] for name, row in cluster.ps().items() if name.endswith("workerd")]
    io = [dict(map(str.split, Path(f"/proc/{pid}/io").read_text().splitlines())) for pid in pids]
    return {
        "elections": sum(each["ringvote_elections_won_total"] for each in workers),
        "yes votes": sum(each['ringvote_votes_total{vote="commit"}'] for each in workers),
        "rounds": web.total(cluster, "kvd", "ringvote_requests_total"),
        "bytes stored": sum(int(each["wchar:"]) for each in io),
    }


@contextlib.contextmanager
def counting(cluster):
    """Yields what the counts have grown by, once the block has ended."""
    before, growth = counts(cluster), {}
    yield growth
    growth.update({name: count - before[name] for name, count in counts(cluster).items()})


@pytest.mark.parametrize("key_count", sizes(8, 300))
def test_a_pipeline_of_small_commands_that_write_much_runs_as_they_would_one_by_one(
    cluster, key_count
):
    client = cluster.redis()
    keys = [f"large{i}" for i in range(key_count)]
    commands = [("SETRANGE", key, MIB, "y") for key in keys]
    assert client.mset(dict.fromkeys(keys, "x"))

    with counting(cluster) as cost:
        assert run_pipeline(client, commands) == [MIB + 1] * key_count
    assert cost["elections"] == 0
    assert cost["yes votes"] <= key_count // 2
    assert [client.getrange(key, MIB - 1, -1) for key in keys] == [b"\0y"] * key_count


@pytest.mark.parametrize("key_count", [5, 40])
def test_a_transaction_that_would_write_past_the_limit_is_refused_and_writes_nothing(
    cluster, key_count
):
    client = cluster.redis()
    commands = [("SETBIT", f"k{i}", 2**27 - 1, 1) for i in range(key_count)]

    with counting(cluster) as cost, pytest.raises(redis.ResponseError, match="limit of 64 MiB"):
        run_pipeline(client, commands, transaction=True)
    assert cost["elections"] == 0
    assert client.dbsize() == 0


@pytest.mark.parametrize("read_count", sizes(150, 345))
def test_what_a_pipeline_only_reads_is_not_replicated_with_its_writes(new_cluster, read_count):
    cluster = new_cluster().up(shards=16)
    cluster.wait_for_intended_leaders()
    client, value = cluster.redis(), b"v" * (200 * KIB)
    with counting(cluster) as loading:
        assert all(client.set(f"read{i}", value) for i in range(4))
    assert loading["bytes stored"] >= 4 * len(value)

    commands = [("GET", f"read{i % 4}") for i in range(read_count)]
    for i in range(100):
        commands.insert(i * len(commands) // 100, ("SET", f"written{i}", i))
    with counting(cluster) as cost:
        replies = run_pipeline(client, commands)
    assert replies == [value if command[0] == "GET" else True for command in commands]
    assert cost["elections"] == 0
    assert cost["bytes stored"] < read_count * len(value) * 2


@pytest.mark.parametrize("key_count", sizes(100, 1000))
def test_a_pattern_that_is_slow_to_match_meets_only_a_few_keys_in_each_request(cluster, key_count):
    client = cluster.redis()
    keys = [f"{{one shard}}{i:05}".ljust(8 * KIB - 3, "z") + "zzy" for i in range(key_count)]
    match = keys[0][:-1] + "z"
    client.mset(dict.fromkeys([*keys, match], 1))

    with counting(cluster) as quick:
        assert client.keys("*zzz") == [match.encode()]
    with counting(cluster) as slow:
        assert client.keys("*" + "?" * 4000 + "zzz") == [match.encode()]
    assert slow["rounds"] >= quick["rounds"] + key_count / 4
    assert slow["elections"] == 0


def test_dbsize_asks_all_shards_in_one_round(cluster):
    client = cluster.redis()
    client.mset({f"counted{i}": 1 for i in range(500)})

    with counting(cluster) as cost:
        assert client.dbsize() == 500
    assert cost["rounds"] == 1


def test_transactions_on_a_hot_key_meet_at_one_coordinator_and_are_combined(cluster):
    clients = [cluster.redis(node) for node in cluster.nodes for _ in range(4)]

    def count_hits(number):
        commands = [("SET", f"own{number}", 1), ("INCR", "hits")]
        return [run_pipeline(clients[number], commands, transaction=True)[1] for _ in range(50)]

    def at_coordinators(series):
        return [web.metrics(cluster, f"{node}.coordinatord")[series] for node in cluster.nodes]

    before = at_coordinators("ringvote_requests_total")
    with ThreadPoolExecutor(len(clients)) as pool:
        hits = sum(pool.map(count_hits, range(len(clients))), [])
    requests = [new - old for new, old in zip(at_coordinators("ringvote_requests_total"), before)]

    assert sorted(hits) == list(range(1, len(hits) + 1))
    assert max(requests) > sum(requests) / 2
    assert max(at_coordinators("ringvote_combined_requests_total")) > 0
