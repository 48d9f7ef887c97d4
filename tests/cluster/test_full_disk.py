"""A disk fills: with Ringvote's own data, or with another program's."""

import itertools
import os

import pytest
import redis

from disks import Disk
from harness import wait_until
from machines import KIB, MIB

pytestmark = pytest.mark.root

VALUE = os.urandom(128 * KIB)

# Together they outlast the checkpoint that a full disk starts.
REFUSALS_IN_A_ROW = 4


def try_set(client, key, value=VALUE):
    try:
        return client.set(key, value)
    except redis.ResponseError as error:
        assert "disk is full" in str(error)
        return False


def write_until_full(cluster, prefix):
    """Returns the keys that were written. A refusal may pass, when a checkpoint frees room."""
    client = cluster.redis()
    names = (f"{prefix}{number}" for number in itertools.count())
    keys = []
    counts = []

    def is_full_for_good():
        keys.extend(itertools.takewhile(lambda key: try_set(client, key), names))
        counts.append(len(keys))
        return counts.count(len(keys)) == REFUSALS_IN_A_ROW

    wait_until(is_full_for_good, interval=0.6)
    return keys


def assert_refuses_only_writes(cluster, node, keys):
    """Deletes three of the keys."""
    client = cluster.redis()
    assert f"disk is full on {node}" in cluster.status()["summary"]
    assert "disk is full" in cluster.log(f"{node}.workerd")
    assert "disk is full" in cluster.run("put", "refused", input=VALUE.hex(), expect=3).stderr
    with pytest.raises(redis.ResponseError, match="disk is full"):
        client.mset({f"refused{number}": VALUE for number in range(8)})

    assert client.exists("refused", *(f"refused{number}" for number in range(8))) == 0
    assert all(client.get(key) == VALUE for key in keys)
    assert client.delete(keys.pop()) == 1
    assert client.delete(keys.pop(), keys.pop()) == 2


def wait_for_writes(cluster):
    client = cluster.redis()
    wait_until(lambda: try_set(client, "again"), "writes to resume")


def test_a_single_node_that_fills_its_disk_takes_writes_again_after_deletes(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=64):
        cluster.up(nodes=1)
        keys = write_until_full(cluster, "key")
        print(f"{len(keys) * len(VALUE) // KIB} KiB of values fit")
        assert_refuses_only_writes(cluster, "n1", keys)

        assert cluster.redis().delete(*keys[::2]) == len(keys[::2])
        wait_for_writes(cluster)
        assert cluster.redis().mget(keys[1::2]) == [VALUE] * len(keys[1::2])


@pytest.mark.parametrize("nodes", [1, 3])
def test_a_disk_with_no_block_left_serves_reads_and_deletes_even_after_a_restart(
    custom_cluster, nodes
):
    cluster = custom_cluster
    node = f"n{nodes}"
    with Disk(cluster, [node], size_mib=64) as disk:
        cluster.up(nodes=nodes)
        keys = [f"early{number}" for number in range(6)]
        cluster.redis().mset(dict.fromkeys(keys, VALUE))

        disk.fill()
        keys += write_until_full(cluster, "late")
        assert_refuses_only_writes(cluster, node, keys)

        cluster.local("kill", node)
        cluster.local("start", node)
        cluster.wait_for_status(lambda s: all(x["leader"] and x["whole"] for x in s["shards"]))
        assert cluster.redis().delete(keys.pop()) == 1

        disk.make_room()
        wait_for_writes(cluster)
        assert cluster.redis().mget(keys) == [VALUE] * len(keys)


def test_the_largest_value_leaves_room_for_deletes_on_a_disk_that_filled_unnoticed(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=512) as disk:
        client = cluster.up(nodes=1).redis()
        client.set("doomed", VALUE)

        disk.fill()
        assert client.set("largest", bytes(16 * MIB))
        wait_until(lambda: not try_set(client, os.urandom(8)), "a refusal")
        assert client.delete("doomed") == 1
        assert client.strlen("largest") == 16 * MIB

        disk.make_room()
        wait_for_writes(cluster)


def test_overwrites_do_not_use_up_the_room_for_deletes(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=64) as disk:
        client = cluster.up(nodes=1, shards=1).redis()
        values = {f"key{number}": bytes(2 * KIB) for number in range(1000)}
        client.mset({"counter": 1, **values})

        disk.fill()
        with pytest.raises(redis.ResponseError, match="disk is full; nothing was written"):
            for _ in range(50):
                client.mset(values)
        assert client.incr("counter") == 2
        assert client.delete(*values) == len(values)


def test_a_write_that_outgrows_the_reserve_ends_with_an_error_that_names_the_disk(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=96) as disk:
        cluster.up(nodes=1, shards=1, request_timeout_ms=1000).run("put", "kept", "value")

        disk.fill()
        with pytest.raises(redis.ResponseError, match="UNKNOWN"):
            cluster.redis().set("huge", bytes(10 * MIB))
        cluster.wait_for_status(lambda status: status["nodes"][0]["disk_full"], "a full disk")
        with pytest.raises(redis.ResponseError, match="UNKNOWN.*disk is full on n1"):
            cluster.redis().delete("huge")
        assert cluster.run("get", "kept").stdout == "value"

        disk.make_room()
        wait_until(lambda: cluster.run("put", "again", 1, expect=(0, 3, 4)).returncode == 0, "room")
