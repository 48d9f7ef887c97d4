"""The modes of reading, and the write quorum."""

import pytest
import redis

from bank import Bank
from divergence import TRUE_VALUE, TUNING, alter, values_read
from harness import wait_until


def test_quorum_stale_and_readonly_reads_spread_over_the_replicas(new_cluster):
    cluster = new_cluster().up(shards=1, **TUNING)
    cluster.run("put", "key", TRUE_VALUE)
    cluster.run("verify")

    # A follower with a value of its own shows which reads it has served.
    _, *followers = cluster.intended_order("key")
    alter(cluster, followers[0], "key", "mine")
    cluster.wait_for_intended_leaders()

    assert values_read(cluster, "key", "strong") == {TRUE_VALUE}
    for mode in ("quorum", "stale"):
        wait_until(lambda: values_read(cluster, "key", mode) == {TRUE_VALUE, "mine"}, mode)

    client = cluster.redis(single_connection_client=True, decode_responses=True)
    client.execute_command("READONLY")
    assert {client.get("key") for _ in range(9)} == {TRUE_VALUE, "mine"}
    client.execute_command("READWRITE")
    assert {client.get("key") for _ in range(9)} == {TRUE_VALUE}


def test_quorum_reads_are_current_past_a_paused_replica_and_fail_in_a_minority(new_cluster):
    cluster = new_cluster().up(shards=1)
    leader, *followers = cluster.intended_order("key")
    cluster.run("put", "key", "old")

    cluster.local("pause", f"{followers[0]}.workerd")
    cluster.run("put", "key", "new")
    assert values_read(cluster, "key", "quorum", times=3) == {"new"}
    cluster.local("resume", f"{followers[0]}.workerd")
    assert values_read(cluster, "key", "quorum") == {"new"}

    cluster.run("verify")
    cluster.wait_for_intended_leaders()

    # The leader last, or the other two could elect the one that stays.
    for node in (followers[0], leader):
        cluster.local("pause", f"{node}.workerd")
    for _ in range(3):
        cluster.run("get", "key", "--read", "quorum", "--timeout", 0.3, expect=3)
    assert values_read(cluster, "key", "stale", times=3) == {"new"}


def test_a_quorum_read_does_not_return_a_key_that_has_expired(new_cluster):
    cluster = new_cluster().up(shards=1)
    cluster.redis().set("key", "value", px=200)

    def read():
        return cluster.run("get", "key", "--read", "quorum", expect=(0, 1)).returncode

    wait_until(lambda: read() == 1, "the expiry", interval=0)
    assert [read() for _ in range(6)] == [1] * 6


def test_without_the_write_quorum_writes_are_not_applied_and_reads_go_on(new_cluster):
    cluster = new_cluster().up(shards=4)
    keys = cluster.keys_in_distinct_shards(2)
    client = cluster.redis()
    cluster.run("cluster", "set", "--write-quorum", 3)
    client.mset(dict.fromkeys(keys, "old"))

    cluster.local("kill", "n3")
    cluster.wait_for_status(lambda status: all(shard["leader"] for shard in status["shards"]))
    for words in (["put", keys[0], "new"], ["txn", *(f"put {key} new" for key in keys)]):
        cluster.wait_for_refusal("no write quorum: n3 has not answered", *words, "--timeout", 0.5)
    for _ in range(20):
        with pytest.raises(redis.ResponseError, match="nothing was written.*no write quorum"):
            client.set(keys[0], "new")

    assert client.mget(keys) == [b"old", b"old"]
    assert values_read(cluster, keys[0], "quorum", times=3) == {"old"}

    cluster.local("start", "n3")
    cluster.wait_healthy()
    assert client.mget(keys) == [b"old", b"old"]
    cluster.run("put", keys[0], "new")


def test_transactions_that_lose_the_write_quorum_midway_still_free_their_locks(new_cluster):
    cluster = new_cluster().up(shards=4)
    cluster.run("cluster", "set", "--write-quorum", 3)

    with Bank(cluster, accounts=4, clients=2, tolerate_errors=True) as bank:
        bank.wait_for_transfers(10)
        cluster.local("pause", "n3.workerd")
        cluster.wait_for_status(lambda status: not status["healthy"])
        assert sum(map(int, cluster.redis().mget(bank.accounts))) == bank.expected_total
        cluster.local("resume", "n3.workerd")
