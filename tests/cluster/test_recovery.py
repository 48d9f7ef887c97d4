"""Acknowledged writes outlast kill -9, and a node that was away catches up."""

import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

import web
from harness import wait_until

BATCH = 1000


def write_many(client, count):
    for first in range(0, count, BATCH):
        pipeline = client.pipeline(transaction=False)
        for number in range(first, first + BATCH):
            pipeline.set(f"key{number}", number)
        assert all(pipeline.execute())


def test_a_kvd_that_lost_its_map_serves_with_no_coordinator_up(cluster):
    cluster.run("put", "kept", "yes")
    for daemon in ("n1.coordinatord", "n2.coordinatord", "n3.coordinatord", "n2.kvd"):
        cluster.local("kill", daemon)
    shutil.rmtree(cluster.dir / "n2" / "kvd")

    cluster.local("start", "n2.kvd")
    assert cluster.redis("n2").get("kept") == b"yes"


def test_every_acknowledged_write_is_there_after_all_daemons_are_killed(new_cluster):
    cluster = new_cluster().up(checkpoint_bytes="16KiB")
    acknowledged = {}

    def write_until_killed(node):
        client = cluster.redis(node)
        for number in itertools.count():
            keys = [f"{node}-{number}-{part}" for part in range(1 + number % 3)]
            pairs = {key: key.encode() * 10 for key in keys}
            try:
                client.mset(pairs)
            except redis.RedisError:
                return
            acknowledged.update(pairs)

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write_until_killed, node) for node in cluster.nodes]
        try:
            wait_until(lambda: len(acknowledged) >= 600, "600 writes")
            assert not any(writer.done() for writer in writers)
        finally:
            cluster.local("kill", "all")

    cluster.local("start", "all")
    cluster.wait_healthy()
    assert cluster.redis().mget(list(acknowledged)) == list(acknowledged.values())


@pytest.mark.parametrize("victim", ["n1", "n2", "n3"])
def test_reads_and_writes_go_on_with_any_one_node_killed(new_cluster, victim):
    cluster = new_cluster().up(shards=6)
    keys = cluster.keys_in_distinct_shards(6)
    client = cluster.redis("n2" if victim == "n1" else "n1")
    client.mset(dict.fromkeys(keys, 1))

    cluster.local("kill", victim)
    assert [client.incr(key) for key in keys] == [2] * 6
    assert client.mget(keys) == [b"2"] * 6
    assert client.mset(dict.fromkeys(keys, 3))


@pytest.mark.parametrize("writes", [10_000, pytest.param(200_000, marks=pytest.mark.soak)])
def test_a_node_that_missed_more_than_the_log_keeps_catches_up(new_cluster, writes):
    cluster = new_cluster().up(shards=8, log_kept_bytes="16KiB", checkpoint_bytes="64KiB")
    cluster.local("kill", "n3")
    write_many(cluster.redis(), writes)

    # Its death at this point shows that it needed a snapshot, and must cost it nothing.
    cluster.local("start", "n3", "--at", "after-journal-snapshot")
    wait_until(lambda: cluster.ps()["n3.workerd"]["pid"] is None, "a snapshot")
    cluster.local("start", "n3")

    # Once n3 leads shards again, their keys are read from its own copy.
    cluster.wait_for_status(lambda status: status["healthy"] and status["nodes"][2]["leads"] > 0)
    cluster.local("kill", "n1")
    client = cluster.redis("n3")
    for first in range(0, writes, BATCH):
        numbers = range(first, first + BATCH)
        assert client.mget(f"key{n}" for n in numbers) == [b"%d" % n for n in numbers]
    assert client.set("after", 1)


@pytest.mark.soak
def test_a_coordinator_keeps_its_journal_short(new_cluster):
    cluster = new_cluster().up(nodes=1)
    metrics = {"ringvote_checkpoints_total": 0}

    while metrics["ringvote_checkpoints_total"] < 2:
        cluster.run(
            "bench", "pair", "--seconds=3", "--clients=256", "--keys=20000", "--value-size=8"
        )
        metrics = web.metrics(cluster, "n1.coordinatord")
        assert metrics["ringvote_journal_bytes"] < 20 << 20
