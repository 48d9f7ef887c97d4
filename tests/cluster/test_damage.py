"""A store is damaged or lost. The coordinators are down, so that nothing is rebuilt meanwhile."""

import os
import shutil

import pytest

from harness import wait_until
from machines import KIB, flip_bit_in

# The mark lies amid a long value, in a page of its own. A leaf that it shared with other keys could
# be in a running checkpoint's memory, and be written back whole after the mark was damaged.
MARK = b"a value that has reached the data file"
CHECKPOINTED = b"<" * 6 * KIB + MARK + b">" * 6 * KIB
JOURNALED = b"a value that only the journal holds"
TUNING = {"checkpoint_bytes": "64KiB", "log_kept_bytes": "16KiB", "election_ms": 300}
PADDING = b"." * 200 * KIB

# Several election timeouts, in which a majority that could form would have.
NO_MAJORITY = ["--timeout", 1]


def store_of(cluster, node):
    return cluster.dir / node / "workerd"


def stop_coordinators(cluster):
    for node in cluster.nodes:
        cluster.local("kill", f"{node}.coordinatord")


def write_to_data_file(cluster, nodes):
    """A checkpoint may hold a write that is not yet applied, or be under way: two more follow."""
    assert cluster.redis().set("old", CHECKPOINTED)
    for number in range(3):
        marker = b"checkpoint number %d" % number
        assert cluster.redis().set("padding", marker + PADDING)
        for node in nodes:
            path = store_of(cluster, node) / "data.mdb"
            wait_until(lambda: marker in path.read_bytes(), "a checkpoint")


def wait_for_stale_read(cluster, key, value):
    """No replica may ever answer with anything but the value, or with none."""

    def read():
        result = cluster.run("get", key, "--read", "stale", text=False, expect=(0, 1, 3))
        assert result.stdout in (value, b"")
        return result.stdout

    wait_until(read, f"a replica to have {key}")


HARMS = {
    "bit in the data": lambda store: flip_bit_in(store / "data.mdb", MARK),
    "bit in the journal": lambda store: flip_bit_in(store / "journal.mdb", JOURNALED),
    "data cut short": lambda store: os.truncate(store / "data.mdb", 16 * KIB),
    "empty journal": lambda store: os.truncate(store / "journal.mdb", 0),
    "empty disk": shutil.rmtree,
}


def test_a_damaged_or_empty_store_is_detected_and_never_votes_as_its_old_self(custom_cluster):
    cluster = custom_cluster.up(shards=1, **TUNING)
    stop_coordinators(cluster)
    write_to_data_file(cluster, cluster.nodes)

    # Only n2 and n3 get this write. If n3 forgot it and then voted for n1, it would be lost.
    cluster.local("kill", "n1.workerd")
    assert cluster.redis().set("new", JOURNALED)
    for daemon in ("n2.workerd", "n3.workerd"):
        cluster.local("kill", daemon)
    cluster.local("start", "n1.workerd")

    # A blank daemon gets the map from a seed, and without one it could not even try to vote.
    config = cluster.config("n3")
    seed = cluster.address("n1", "workerd")
    config.write_text(config.read_text().replace("seeds = ", f"seeds = {seed}, "))

    store = store_of(cluster, "n3")
    intact = shutil.copytree(store, cluster.scratch / "intact")
    for name, harm in HARMS.items():
        harm(store)
        log_start = len(cluster.log("n3.workerd"))
        cluster.local("start", "n3.workerd")

        def has_logged(words, start=log_start):
            return words in cluster.log("n3.workerd")[start:]

        assert has_logged("is damaged") == (name != "empty disk"), name
        cluster.wait_for_status(lambda status: status["nodes"][2]["up"], "n3 to be heard")
        assert has_logged("does not vote"), name
        cluster.run("get", "new", *NO_MAJORITY, expect=3)
        wait_for_stale_read(cluster, "old", CHECKPOINTED)

        cluster.local("kill", "n3.workerd")
        shutil.rmtree(store)
        shutil.copytree(intact, store)

    # With its store whole, the same node does make a majority.
    cluster.local("start", "n3.workerd")
    assert cluster.redis().get("new") == JOURNALED


@pytest.mark.parametrize("harm", ["bit in the data", "data cut short"])
def test_damage_found_while_running_restarts_the_daemon_and_costs_no_read(custom_cluster, harm):
    cluster = custom_cluster.up(shards=1, **TUNING)
    stop_coordinators(cluster)
    write_to_data_file(cluster, cluster.nodes)
    leader = cluster.intended_order("old")[0]
    daemon = f"{leader}.workerd"
    pid = cluster.ps()[daemon]["pid"]

    def has_restarted():
        assert cluster.redis().get("old") == CHECKPOINTED
        return cluster.log(daemon).count("listens on") == 2

    HARMS[harm](store_of(cluster, leader))
    wait_until(has_restarted)
    assert "data.mdb is damaged" in cluster.log(daemon)
    assert (store_of(cluster, leader) / "damaged/first/data.mdb").exists()
    assert cluster.ps()[daemon]["pid"] == pid
    assert cluster.redis().set("after", 1)


def test_damage_is_not_copied_to_a_replica_that_catches_up(custom_cluster):
    cluster = custom_cluster.up(shards=1, **TUNING)
    stop_coordinators(cluster)
    leader, healthy, behind = cluster.intended_order("old")

    cluster.local("kill", f"{behind}.workerd")

    # Far more than the log keeps, so that the leader must read a snapshot from its file.
    write_to_data_file(cluster, [leader, healthy])
    flip_bit_in(store_of(cluster, leader) / "data.mdb", MARK)
    wait_until(lambda: cluster.locate("old")["leader"] == leader, "the intended leader")
    cluster.local("start", f"{behind}.workerd")
    wait_until(lambda: "is damaged" in cluster.log(f"{leader}.workerd"), "the leader to notice")

    # This needs both of the others, and then only the one that was behind is left to answer.
    assert cluster.redis().set("after", 1)
    for node in (leader, healthy):
        cluster.local("kill", f"{node}.workerd")
    wait_for_stale_read(cluster, "old", CHECKPOINTED)
    assert "damaged" not in cluster.log(f"{behind}.workerd")
