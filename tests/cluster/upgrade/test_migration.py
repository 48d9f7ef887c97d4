"""Nodes go from the release to the present code one at a time, and die while they migrate."""

import itertools
import random
import shutil

import pytest

from backups import exported, filler, put_all
from builds import PRESENT, RELEASE, needs_release
from disks import Disk
from harness import wait_until
from workload import Workload

pytestmark = needs_release

# Each crash point of a migration, and the format that a death there leaves.
POINTS = {
    "before-migration": 1,
    "before-migration-commit": 1,
    "after-migration-commit": 2,
    "after-migration": 2,
}

# While the formats are mixed, each node reaches only some shards: its clients must not wait long.
TUNING = {"checkpoint_bytes": 65536, "request_timeout_ms": 400}

THREE = ["n1", "n2", "n3"]
FIVE = ["n1", "n2", "n3", "n4", "n5"]


def stores_of(cluster, node):
    return [name for name in cluster.ps() if name.startswith(f"{node}.") and "kvd" not in name]


def migrate_with_a_crash(cluster, node, point):
    cluster.local("kill", node)
    for daemon in stores_of(cluster, node):
        cluster.local("start", daemon, "--at", point, build=PRESENT)
        assert cluster.deaths_at(daemon, point) == 1
        assert cluster.format_of(daemon) == POINTS[point]
    cluster.local("start", node, build=PRESENT)


def upgrade_under_load(cluster, order, seed):
    cluster.up(nodes=len(order), shards=10, **TUNING)
    entries = filler(500, 1000)
    put_all(cluster, entries)
    points = itertools.cycle(random.Random(seed).sample(list(POINTS), len(POINTS)))

    with Workload(cluster, clients=4 * len(order), seed=seed) as load:
        load.wait_for_commits(50)
        for node in order:
            migrate_with_a_crash(cluster, node, next(points))
            load.wait_for_commits(3)

        cluster.build = PRESENT
        cluster.wait_healthy()
        load.wait_for_commits(50)

    cluster.drop_tuning("request_timeout_ms")
    for kvd in cluster.daemons("kvd"):
        cluster.local("kill", kvd)
    cluster.local("start", "all")

    cluster.wait_for_status(lambda s: s["healthy"] and s["in_doubt"] == 0, "nothing in doubt")
    load.check()
    assert exported(cluster, "filler") == entries
    cluster.run("verify")
    for node in order:
        for daemon in stores_of(cluster, node):
            assert cluster.format_of(daemon) == 2
            assert "damaged" not in cluster.log(daemon)


@pytest.mark.parametrize("order", ["n1 n3 n2", "n4 n1 n5 n3 n2"])
def test_upgrading_one_node_at_a_time_loses_nothing(mixed_cluster, order):
    upgrade_under_load(mixed_cluster(RELEASE), order.split(), seed=1)


def every_order():
    """Of five nodes, n4 and n5 differ only in their shards, so n4 always comes first."""
    fives = [
        order for order in itertools.permutations(FIVE) if order.index("n4") < order.index("n5")
    ]
    return [" ".join(order) for order in [*itertools.permutations(THREE), *fives]]


@pytest.mark.soak
@pytest.mark.parametrize("order", every_order())
def test_upgrading_in_any_order_loses_nothing(mixed_cluster, order):
    upgrade_under_load(mixed_cluster(RELEASE), order.split(), seed=order)


def test_the_release_opens_a_store_until_it_is_migrated_and_then_refuses_it(mixed_cluster):
    cluster = mixed_cluster(RELEASE).up(nodes=1, shards=2)
    cluster.run("put", "count", 0)

    for count, point in enumerate(["before-migration", "before-migration-commit"], start=1):
        cluster.local("kill", "all")
        for daemon in stores_of(cluster, "n1"):
            cluster.local("start", daemon, "--at", point, build=PRESENT)
        cluster.local("up")
        assert cluster.run("add", "count", 1).stdout == f"{count}\n"

    cluster.local("kill", "all")
    cluster.local("up", build=PRESENT)
    assert cluster.run("get", "count").stdout == "2"
    cluster.local("down")

    for daemon in cluster.ps():
        before = cluster.files_of(daemon)
        log = cluster.run_alone(daemon, RELEASE, expect=2)
        assert "format version 2" in log if "kvd" in daemon else "has format 2" in log
        assert cluster.files_of(daemon) == before
        assert "identity.next" not in before


def test_a_store_that_the_release_never_finished_making_counts_as_blank(mixed_cluster):
    cluster = mixed_cluster(RELEASE).up(shards=3)
    cluster.run("put", "key", "value")
    cluster.local("kill", "all")
    home = cluster.home("n2.workerd")
    (home / "identity").rename(home / "identity.new")

    cluster.build = PRESENT
    cluster.local("start", "all")
    cluster.wait_settled()
    assert "migrated" not in cluster.log("n2.workerd") and cluster.format_of("n2.workerd") == 2
    assert cluster.run("get", "key").stdout == "value"
    cluster.run("verify")


def test_a_damaged_store_of_the_release_is_set_aside_unmigrated(mixed_cluster):
    cluster = mixed_cluster(RELEASE).up(shards=3)
    cluster.run("put", "key", "value")
    cluster.local("kill", "all")
    home = cluster.home("n2.workerd")
    (home / "journal.mdb").write_bytes(b"")

    cluster.build = PRESENT
    cluster.local("start", "all")
    cluster.wait_settled()
    assert "\nformat 1\n" in (home / "damaged/first/identity").read_text()
    assert cluster.run("get", "key").stdout == "value"
    cluster.run("verify")


@pytest.mark.root
def test_a_store_is_migrated_on_a_disk_with_no_free_block(mixed_cluster):
    cluster = mixed_cluster(RELEASE)
    cluster.data = {}

    with Disk(cluster, ["n1"], size_mib=64) as disk:
        cluster.up(nodes=1, shards=2).run("put", "key", "value")
        cluster.local("down")
        shutil.move(cluster.home("n1.workerd"), disk.path / "workerd")
        cluster.home("n1.workerd").symlink_to(disk.path / "workerd")
        disk.fill()

        cluster.build = PRESENT
        cluster.local("start", "all")
        assert cluster.format_of("n1.workerd") == 2
        assert cluster.run("get", "key").stdout == "value"


def test_nodes_of_the_two_formats_say_what_to_do(mixed_cluster):
    cluster = mixed_cluster(RELEASE).up(shards=3)
    cluster.build = PRESENT
    advice = '"Upgrading from 1.0.0" in the runbook'

    def upgrade(node):
        cluster.stop(node)
        cluster.local("start", node)

    def versions_by(node):
        status = cluster.status_by(node)
        return [status["version"], *(each["version"] for each in status["nodes"])]

    assert versions_by("n1") == [1, 1, 1, 1]
    assert "n1 still runs Ringvote 1" in upgrade_refusal(cluster, "n1")

    # n1 is alone, without a directory to record anything.
    upgrade("n1")
    wait_until(lambda: versions_by("n1") == [2, 2, 1, 1], "n1 to meet the others")
    text = cluster.run("status", "--servers", cluster.address("n1"), expect=1).stdout
    assert "n2 and n3 still run Ringvote 1" in text.splitlines()[0] and advice in text
    assert "3 of 3 shards have no majority" in text and "recover" not in text
    assert [each["code"] for each in cluster.status_by("n1")["findings"]] == ["old_version"]
    for daemon in ("n1.kvd", "n1.workerd", "n1.coordinatord"):
        wait_until(lambda: advice in cluster.log(daemon), f"the advice in the log of {daemon}")
    wait_until(lambda: advice in cluster.log("n2.kvd"), "the advice in the release's log")
    assert advice in cluster.run("status", "--servers", cluster.address("n2"), expect=1).stdout

    upgrade("n2")
    wait_until(lambda: cluster.status_by("n1")["directory"]["leader"], "a directory")
    assert "n3 still runs Ringvote 1" in cluster.status_by("n2")["summary"]
    assert "n3." in upgrade_refusal(cluster, "n1")

    upgrade("n3")
    cluster.wait_healthy()
    assert versions_by("n3") == [2, 2, 2, 2]
    assert "already at version 2" in cluster.run("cluster", "upgrade").stdout


def upgrade_refusal(cluster, node):
    return cluster.run("cluster", "upgrade", "--servers", cluster.address(node), expect=2).stderr
