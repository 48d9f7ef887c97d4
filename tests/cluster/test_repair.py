"""A cluster that heals by itself: dead nodes, lost and damaged disks, and deaths during a move."""

import re
import shutil

import pytest

from harness import wait_until
from test_ring import (
    SHARDS,
    assert_holds,
    assert_replicas_agree,
    fill,
    nodes_of,
    wait_until_dropped,
)


def wait_rebuilt(cluster, epoch_before):
    cluster.wait_for_status(lambda status: status["epoch"] > epoch_before, "a new plan")
    cluster.wait_settled()


def test_a_dead_node_is_replaced_and_takes_its_share_again_when_it_returns(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=SHARDS, repair_after_ms=1500)
    values = fill(cluster)

    cluster.local("kill", "n4")
    cluster.wait_for_status(
        lambda status: status["settled"] and nodes_of(status)["n4"]["replicas"] == 0, "the repair"
    )
    assert nodes_of(cluster.status())["n4"]["state"] == "failed"
    cluster.wait_for_status(lambda status: "ringvote node remove" in status["summary"], "advice")

    # Shards that were on both nodes would have no majority now, had they not been rebuilt.
    cluster.local("kill", "n3.workerd")
    assert_holds(cluster, "n1", values)
    values = fill(cluster, size=20)

    cluster.local("start", "all")
    wait_until_dropped(cluster, "n4", SHARDS * 3 // 4)
    assert [node["replicas"] for node in cluster.wait_settled()["nodes"]] == [SHARDS * 3 // 4] * 4
    assert_holds(cluster, "n4", values)
    assert_replicas_agree(cluster)


def test_a_node_with_an_empty_disk_does_not_vote_as_its_old_self_and_is_rebuilt(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    cluster.local("kill", "n3.workerd")
    values = fill(cluster)
    epoch = cluster.status()["epoch"]

    # Only n1 has the values now. If n2 voted, it and n3 would be a majority without them.
    cluster.local("kill", "n1.workerd")
    cluster.local("kill", "n2.workerd")
    shutil.rmtree(cluster.dir / "n2" / "workerd")
    cluster.local("start", "n2.workerd")
    cluster.local("start", "n3.workerd")
    cluster.wait_for_status(lambda status: status["epoch"] > epoch, "the new store")
    cluster.run("get", "key0", "--timeout", "1.5", expect=3)

    cluster.local("start", "n1.workerd")
    cluster.wait_settled()
    cluster.local("kill", "n1.workerd")
    assert_holds(cluster, "n2", values)


def test_the_only_seed_finds_the_cluster_again_after_it_lost_everything(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    values = fill(cluster)
    seed = cluster.address("n1", "coordinatord")

    cluster.local("kill", "all")
    for config in cluster.dir.glob("n*/ringvote.conf"):
        text, count = re.subn(r"(?m)^seeds = .*", f"seeds = {seed}", config.read_text())
        assert count == 1
        config.write_text(text)
    for daemon in ("kvd", "workerd", "coordinatord"):
        shutil.rmtree(cluster.dir / "n1" / daemon)
    cluster.local("start", "all")

    cluster.wait_settled()
    cluster.local("kill", "n2.workerd")
    assert_holds(cluster, "n1", values)


def flip_bits(path):
    content = path.read_bytes()
    assert b"0" * 90 in content
    path.write_bytes(content.replace(b"0" * 90, b"1" + b"0" * 89))


def cut_short(path):
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b"0" * 90)])


def make_empty(path):
    path.write_bytes(b"")


@pytest.mark.parametrize(
    "damage",
    [flip_bits, *(pytest.param(f, marks=pytest.mark.soak) for f in (cut_short, make_empty))],
)
def test_a_damaged_store_is_never_served_and_is_rebuilt_by_itself(new_cluster, damage):
    cluster = new_cluster().up(shards=SHARDS)
    values = fill(cluster, size=100)

    # Only a majority had to store them, and n2 must have some to lose.
    cluster.run("verify")
    epoch = cluster.wait_healthy()["epoch"]

    cluster.local("kill", "n2.workerd")
    files = [path for path in (cluster.dir / "n2" / "workerd").rglob("*") if path.is_file()]
    holders = [path for path in files if b"0" * 90 in path.read_bytes()]
    assert holders
    for path in holders:
        damage(path)
    cluster.local("start", "n2.workerd")

    def damage_is_found():
        assert_holds(cluster, "n2", values)
        return "damaged" in cluster.log("n2.workerd")

    wait_until(damage_is_found)
    wait_rebuilt(cluster, epoch)
    assert_replicas_agree(cluster)
    cluster.local("kill", "n1.workerd")
    assert_holds(cluster, "n2", values)


@pytest.mark.parametrize("victim", ["source", "target", "planner"])
def test_a_move_resumes_after_a_death_and_every_key_stays_readable(new_cluster, victim):
    cluster = new_cluster().up(
        shards=4, log_kept_bytes=0, snapshot_chunk_bytes=8192, snapshot_bytes_per_s=50_000
    )
    values = fill(cluster, count=200, size=1000)

    # At that rate a shard takes a second to move.
    status = cluster.wait_settled()
    cluster.add()
    moving = next(shard["id"] for shard in cluster.status()["shards"] if "n4" in shard["target"])
    source = status["shards"][moving]["leader"]
    daemon = {
        "source": f"{source}.workerd",
        "target": "n4.workerd",
        "planner": f"{status['directory']['leader']}.coordinatord",
    }[victim]
    cluster.local("kill", daemon)
    assert_holds(cluster, "n1", values)
    cluster.local("start", daemon)

    assert [node["replicas"] for node in cluster.wait_settled()["nodes"]] == [3] * 4
    assert_holds(cluster, "n4", values)
    assert_replicas_agree(cluster)
