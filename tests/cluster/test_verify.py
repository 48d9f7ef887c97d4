"""`ringvote verify` and the background scrub."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from divergence import TRUE_VALUE, TUNING, alter, values_read
from harness import wait_until
from workload import Workload

# Enough for several slices, all before the key that the tests alter.
FILLER = {f"filler{number}": "x" * 1000 for number in range(1500)}
KEY = "victim"


def filled_shard(new_cluster, **options):
    """Returns a cluster with one shard, and that shard's nodes, the usual leader first."""
    cluster = new_cluster().up(shards=1, **TUNING, **options)
    cluster.redis().mset({**FILLER, KEY: TRUE_VALUE})
    cluster.run("verify")
    return cluster, cluster.intended_order(KEY)


def wait_until_rebuilt(cluster):
    wait_until(lambda: cluster.run("verify", expect=(0, 3)).returncode == 0, "a clean verify")
    cluster.wait_for_status(lambda status: status["healthy"] and status["settled"])
    assert len(cluster.locate(KEY)["replicas"]) == 3
    assert values_read(cluster, KEY, "stale") == {TRUE_VALUE}
    assert cluster.json("verify")["rows"] > len(FILLER)


def test_replicas_agree_under_load_and_one_that_is_down_is_named_as_unchecked(new_cluster):
    cluster = new_cluster().up(shards=4, log_kept_bytes=0)

    with Workload(cluster, nodes=["n1"]) as load:
        for _ in range(5):
            load.wait_for_commits()
            assert "All replicas agree in 4 of 4 shards" in cluster.run("verify").stdout

        cluster.local("kill", "n3.workerd")
        report = cluster.json("verify", expect=3)
        assert not report["agree"] and report["differences"] == []
        assert [(each["shard"], each["node"]) for each in report["unchecked"]] == [
            (shard, "n3") for shard in range(4)
        ]

        load.wait_for_commits(100)
        cluster.local("start", "n3.workerd")
        wait_until(lambda: cluster.run("verify", expect=(0, 3)).returncode == 0, "a clean verify")

    assert load.errors == []
    load.check()


@pytest.mark.parametrize("role", ["leader", "follower"])
def test_verify_names_an_altered_replica_and_it_is_rebuilt(new_cluster, role):
    cluster, nodes = filled_shard(new_cluster)
    victim = nodes[0 if role == "leader" else 1]
    alter(cluster, victim, KEY, "false")
    wait_until(lambda: cluster.locate(KEY)["leader"] == nodes[0], "the usual leader")

    (difference,) = cluster.json("verify", expect=1)["differences"]
    assert (difference["shard"], difference["node"], difference["rebuilding"]) == (0, victim, True)
    assert values_read(cluster, KEY, "stale") == {TRUE_VALUE}
    assert cluster.run("get", KEY).stdout == TRUE_VALUE
    wait_until_rebuilt(cluster)


def test_replicas_that_differ_with_no_majority_are_all_kept(new_cluster):
    cluster, nodes = filled_shard(new_cluster)
    alter(cluster, nodes[1], KEY, "false")
    cluster.local("kill", f"{nodes[2]}.workerd")

    for _ in range(2):
        report = cluster.run("verify", expect=1).stdout
        assert report.count("no majority agrees. It is left as it is") == 2
    assert values_read(cluster, KEY, "stale") == {TRUE_VALUE, "false"}


def test_the_scrub_finds_an_altered_replica_by_itself(new_cluster):
    cluster, nodes = filled_shard(new_cluster, scrub_rest_ms=200, scrub_bytes_per_s=16 << 20)
    alter(cluster, nodes[1], KEY, "false")

    wait_until(lambda: "deleting the replica" in cluster.log(f"{nodes[1]}.workerd"), "the scrub")
    assert f"the replica on {nodes[1]} differs" in cluster.log(f"{nodes[0]}.workerd")
    wait_until_rebuilt(cluster)


def test_comparing_quiet_shards_writes_nothing(new_cluster):
    cluster = new_cluster().up(shards=4)
    cluster.run("verify")

    def modification_times():
        """None if a file was renamed meanwhile."""
        with contextlib.suppress(FileNotFoundError):
            return {path: path.stat().st_mtime_ns for path in cluster.dir.glob("*/workerd/**/*")}

    def a_verify_that_leaves_the_files_alone():
        before = modification_times()
        cluster.run("verify")
        return before and modification_times() == before

    # The flushes of the founding may still be under way at first.
    wait_until(a_verify_that_leaves_the_files_alone)


def test_verify_finds_no_difference_while_shards_move_and_a_leader_dies(new_cluster):
    cluster = new_cluster().up(shards=8, log_kept_bytes=0)

    def verified_and_settled():
        is_clean = cluster.run("verify", expect=(0, 3)).returncode == 0
        return is_clean and cluster.status()["settled"]

    with Workload(cluster, nodes=["n1"], clients=2) as load, ThreadPoolExecutor(1) as pool:
        load.wait_for_commits()

        def disturb():
            cluster.local("add")
            cluster.local("kill", "n2.workerd")
            cluster.local("start", "n2.workerd")

        disturbance = pool.submit(disturb)
        wait_until(lambda: verified_and_settled() and disturbance.done(), "a calm", interval=0)
        disturbance.result()
    load.check()
