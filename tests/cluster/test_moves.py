"""Moves meet prepared transactions, and leaders that are cut off."""

import pytest

from harness import wait_until
from machines import CustomCluster
from network import Network
from test_ring import assert_holds, fill, nodes_of


def test_a_vote_and_its_locks_move_with_their_shard(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=4, replicas=1)
    keys = {cluster.locate(key)["leader"]: key for key in cluster.keys_in_distinct_shards(4)}
    moving, stuck = keys["n4"], keys["n3"]
    shard = cluster.locate(moving)["shard"]

    # n3's vote is durable but never sent, so the transaction must commit, and cannot yet.
    cluster.local("kill", "n3.workerd", "--at", "before-send-vote-commit")
    cluster.run("txn", f"put {moving} new", f"put {stuck} new", "--timeout", 0.5, expect=4)
    cluster.wait_for_status(lambda status: status["in_doubt"] == 1, "the vote")
    wait_until(lambda: cluster.ps()["n3.workerd"]["pid"] is None, "n3 to vote")

    cluster.run("node", "set", "n1", "--weight", 2, "--force")

    def has_begun():
        """A command whose time ran out may or may not have made its change."""
        cluster.run("node", "remove", "n4", "--force", "--timeout", 0.5, expect=(0, 3, 4))
        return nodes_of(cluster.status()).get("n4", {}).get("state") != "active"

    wait_until(has_begun)
    status = cluster.wait_for_status(
        lambda status: status["shards"][shard]["settled"]
        and status["shards"][shard]["leader"] not in (None, "n4"),
        "the move",
    )
    cluster.local("kill", "n4")
    assert status["in_doubt"] == 1
    cluster.run("get", moving, "--timeout", 0.5, expect=3)

    cluster.local("start", "n3.workerd")
    assert cluster.redis().mget(moving, stuck) == [b"new", b"new"]
    cluster.wait_for_status(lambda status: status["in_doubt"] == 0, "the outcome")


@pytest.mark.root
def test_a_leader_that_is_cut_off_cannot_change_the_membership():
    with Network(["n1", "n2", "n3"]) as network, CustomCluster() as cluster:
        cluster.hosts = network.hosts

        # Long enough for the leaders to be asked while they still believe that they lead.
        cluster.configure(shards=3, election_ms=1500)
        for node in cluster.nodes:
            with network.on(node):
                cluster.local("start", node)
        cluster.wait_for_status(lambda status: status["directory"]["leader"] == "n1", "n1 to lead")
        cluster.wait_healthy()

        with network.cut(["n1"], ["n2", "n3"]):
            alone = ["--servers", cluster.address("n1"), "--timeout", 0.5]
            cluster.run("cluster", "set", "--replicas", 1, "--force", *alone, expect=4)

            others = ["--servers", cluster.address("n2")]
            wait_until(
                lambda: cluster.json("status", *others, expect=(0, 1))["directory"]["leader"],
                "a new leader",
            )
            cluster.run("put", "written", "by the majority", *others)
            cluster.run("get", "written", *alone, expect=3)

        status = cluster.wait_settled()
        assert status["replicas"] == 3
        assert [node["replicas"] for node in nodes_of(status).values()] == [3, 3, 3]
        assert_holds(cluster, "n1", {**fill(cluster), "written": b"by the majority"})
