"""A build that poses as a later version (see later/) rolls through a cluster."""

import shutil

import pytest

import frames
from backups import exported, filler, put_all
from builds import LATER, PRESENT
from harness import wait_until
from workload import Workload

NOW, NEXT = 2, 3
MESSAGE_SIGN = "received the later version's message"
RAISED = f"has raised the cluster to version {NEXT}"

# Rows soon reach the tree, and a node that was away needs snapshots.
TUNING = {"checkpoint_bytes": 65536, "log_kept_bytes": 65536}


def versions(status):
    return [status["version"], *(node["version"] for node in status["nodes"])]


def wait_for_versions(cluster, expected):
    cluster.wait_for_status(lambda s: s["healthy"] and versions(s) == expected, f"{expected}")


class Roll:
    """Replaces one node's build at a time, as the runbook says, while the others have clients."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.loads = []

    def load(self, nodes):
        self.loads.append(Workload(self.cluster, nodes, prefix=f"load{len(self.loads)}"))
        return self.loads[-1]

    def to(self, build, *nodes):
        cluster = self.cluster
        for node in nodes:
            with self.load([other for other in cluster.nodes if other != node]) as load:
                load.wait_for_commits()
                cluster.run("node", "drain", node)
                cluster.stop(node)
                load.wait_for_commits()
                cluster.local("start", node, build=build)
                cluster.wait_healthy()
                cluster.run("node", "resume", node)
                cluster.wait_for_intended_leaders()
                load.wait_for_commits()

    def check(self):
        for load in self.loads:
            assert load.errors == []
            load.check()
        self.cluster.run("verify")


def assert_refused(cluster, daemon, words):
    log = cluster.run_alone(daemon, PRESENT, expect=2)
    assert words in log.splitlines()[-1], log


@pytest.mark.parametrize("nodes", [3, pytest.param(5, marks=pytest.mark.soak)])
def test_a_later_version_rolls_in_rolls_back_and_is_made_final(mixed_cluster, nodes):
    cluster = mixed_cluster(PRESENT).up(nodes=nodes, shards=nodes * 2, **TUNING)
    roll = Roll(cluster)
    assert versions(cluster.status()) == [NOW] * (nodes + 1)

    roll.to(LATER, *cluster.nodes[:-1])
    wait_for_versions(cluster, [NOW, *[NEXT] * (nodes - 1), NOW])
    refusal = cluster.run("cluster", "upgrade", "--force", expect=2).stderr
    assert f"n{nodes}.kvd supports only version {NOW}, not {NEXT}" in refusal
    cluster.run("verify")

    roll.to(LATER, cluster.nodes[-1])
    wait_for_versions(cluster, [NOW, *[NEXT] * nodes])
    assert "ringvote cluster upgrade" in cluster.run("status").stdout

    roll.to(PRESENT, *cluster.nodes)
    wait_for_versions(cluster, [NOW] * (nodes + 1))
    assert f"already at version {NOW}" in cluster.run("cluster", "upgrade").stdout
    roll.to(LATER, *reversed(cluster.nodes))
    wait_for_versions(cluster, [NOW, *[NEXT] * nodes])
    for daemon in cluster.ps():
        assert MESSAGE_SIGN not in cluster.log(daemon)
        assert "kvd" in daemon or cluster.format_of(daemon) == NOW

    with roll.load(cluster.nodes) as load:
        load.wait_for_commits()
        answer = cluster.json("cluster", "upgrade")
        assert (answer["previous_version"], answer["version"]) == (NOW, NEXT)
        for daemon in cluster.ps():
            wait_until(lambda: MESSAGE_SIGN in cluster.log(daemon), f"{daemon} to get the message")
        load.wait_for_commits(50)
    wait_for_versions(cluster, [NEXT] * (nodes + 1))
    assert "ringvote cluster upgrade" not in cluster.run("status").stdout

    cluster.stop("n2")
    for daemon in ("n2.workerd", "n2.coordinatord"):
        before = cluster.files_of(daemon)
        assert_refused(cluster, daemon, f"the store has format {NEXT}")
        assert cluster.files_of(daemon) == before
    assert_refused(cluster, "n2.kvd", RAISED)

    cluster.local("start", "n2", build=LATER)
    cluster.wait_healthy()
    roll.check()


def test_an_older_build_that_missed_the_raise_is_refused(mixed_cluster):
    cluster = mixed_cluster(PRESENT).up(shards=3, **TUNING)
    cluster.local("down")
    cluster.build = LATER
    cluster.local("up")
    wait_for_versions(cluster, [NOW, NEXT, NEXT, NEXT])

    # n1's worker dials nobody but the seeds, and its coordinator only workers.
    cluster.stop("n1")
    cluster.wait_for_refusal("n1.kvd is down", "cluster", "upgrade", expect=2)
    assert cluster.status()["version"] == NOW
    cluster.run("cluster", "upgrade", "--force")
    entries = filler(300, 1000)
    put_all(cluster, entries)

    for daemon in ("n1.kvd", "n1.workerd", "n1.coordinatord"):
        assert_refused(cluster, daemon, RAISED)
    assert cluster.format_of("n1.workerd") == NOW
    assert "install a newer release on n1" in cluster.log("n2.workerd")

    # It dies while it follows the raise, and then gets the later rows in snapshots.
    cluster.local("start", "n1.workerd", "--at", "before-migration-commit")
    wait_until(lambda: cluster.ps()["n1.workerd"]["pid"] is None, "the crash point")
    assert cluster.deaths_at("n1.workerd", "before-migration-commit") == 1
    cluster.local("start", "n1")
    wait_for_versions(cluster, [NEXT] * 4)
    assert cluster.format_of("n1.workerd") == NEXT
    assert exported(cluster) == entries
    cluster.run("verify")


def test_a_new_cluster_starts_at_its_founders_version_and_admits_no_older_node(mixed_cluster):
    cluster = mixed_cluster(LATER).up(nodes=1, shards=2)
    node = cluster.add()
    wait_for_versions(cluster, [NEXT] * 3)

    cluster.stop(node)
    for daemon in (f"{node}.kvd", f"{node}.workerd"):
        shutil.rmtree(cluster.home(daemon))
        assert_refused(cluster, daemon, RAISED)


def test_rows_of_an_unknown_space_in_the_tree_stop_a_daemon(mixed_cluster):
    cluster = mixed_cluster(LATER).up(nodes=1, shards=2, **TUNING)
    for _ in range(5):
        put_all(cluster, filler(300, 1000))
    cluster.local("down")

    path = cluster.home("n1.workerd") / "identity"
    text = path.read_bytes().split(b"checksum ")[0]
    text = text.replace(b"format %d" % NEXT, b"format %d" % NOW)
    path.write_bytes(text + b"checksum %08x\n" % frames.checksum(text))

    assert_refused(cluster, "n1.workerd", "a row with the unknown space")
    assert not (cluster.home("n1.workerd") / "damaged").exists()


@pytest.mark.parametrize("source, values", [("the log", 1), ("a snapshot", 300)])
def test_a_row_of_an_unknown_space_from_a_leader_stops_a_daemon(mixed_cluster, source, values):
    """The other nodes break the rule, and write such rows before the raise."""
    tuning = TUNING if source == "a snapshot" else {}
    cluster = mixed_cluster(PRESENT).up(shards=1, **tuning)
    cluster.local("down")
    for node in ("n1", "n2"):
        cluster.local("start", node, build=LATER, env={"RINGVOTE_LATER_IMPATIENT": "1"})

    # Until a leader has given up on a silent member, it keeps that member's entries.
    cluster.wait_for_status(lambda status: status["shards"][0]["leader"], "a leader")
    for _ in range(5):
        put_all(cluster, filler(values, 1000))

    for _ in range(2):
        assert_refused(
            cluster, "n3.workerd", f"{source} of group 0 has a row with the unknown space"
        )

    cluster.local("start", "n3", build=LATER)
    cluster.wait_healthy()
    cluster.run("verify")
