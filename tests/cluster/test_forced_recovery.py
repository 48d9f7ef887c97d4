"""A majority is gone for good, and `ringvote recover` goes on from what is left."""

import pytest

from harness import wait_until
from test_crash_points import deaths_at
from test_ring import assert_holds, fill, nodes_of

SHARDS = 6


def kill(cluster, *names):
    for name in names:
        cluster.local("kill", name)


def test_one_node_of_three_recovers_and_the_lost_two_cannot_come_back(new_cluster):
    cluster = new_cluster().up(shards=SHARDS, replicas=3)
    cluster.run("cluster", "set", "--write-quorum", 3)
    values = fill(cluster)
    cluster.run("cluster", "set", "--write-quorum", "majority")
    assert "n2 is still up" in cluster.run("recover", "--lost", "n2,n3", "--yes", expect=2).stderr

    kill(cluster, "n1.workerd")
    lost_version = cluster.json("put", "late", "only n2 and n3 have this")["version"]
    kill(cluster, "n2", "n3")
    cluster.local("start", "n1.workerd")
    cluster.wait_for_status(lambda status: nodes_of(status)["n1"]["up"], "n1")

    assert "--lost" in cluster.run("recover", expect=2).stderr
    assert "no node named" in cluster.run("recover", "--lost", "n2,n9", expect=2).stderr
    assert "n3.workerd does not" in cluster.run("recover", "--lost", "n2", "--yes", expect=2).stderr
    report = cluster.run("recover", "--lost", "n2,n3", input="recover\n", expect=1).stdout
    assert report.count("goes on from n1") == SHARDS + 1 and "only in part" in report
    cluster.run("get", "key0", "--timeout", 0.3, expect=3)

    assert cluster.json("recover", "--lost", "n2,n3", "--yes")["recovered"]
    assert_holds(cluster, "n1", values)
    cluster.run("get", "late", expect=1)
    assert cluster.json("put", "late", "anew")["version"] > lost_version + 2**40

    kill(cluster, "n1")
    cluster.local("start", "n1")
    cluster.wait_healthy()
    assert "already" in cluster.run("recover", "--lost", "n2,n3", "--yes").stdout

    # Between them they hold a majority of every old group.
    cluster.local("start", "all")
    through_n2 = ["--servers", cluster.address("n2"), "--timeout", 0.3]
    wait_until(lambda: "removed" in cluster.run("get", "late", *through_n2, expect=None).stderr)
    assert list(nodes_of(cluster.status())) == ["n1"]

    for node in ("n2", "n3"):
        cluster.run("node", "add", node)
    cluster.wait_for_status(lambda status: len(status["nodes"]) == 3, "both to join")
    assert [node["replicas"] for node in cluster.wait_settled()["nodes"]] == [SHARDS] * 3
    kill(cluster, "n1")
    assert_holds(cluster, "n2", {**values, "late": b"anew"})


def test_other_shards_serve_and_a_shard_with_no_copy_left_starts_empty(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=4, replicas=1)
    keys = {cluster.locate(key)["leader"]: key for key in cluster.keys_in_distinct_shards(4)}
    cluster.redis().mset(dict.fromkeys(keys.values(), "kept"))

    kill(cluster, "n4")
    assert cluster.run("get", keys["n1"]).stdout == "kept"
    cluster.run("get", keys["n4"], "--timeout", 0.3, expect=3)

    assert cluster.run("recover", "--lost", "n4", "--yes").stdout.count("ALL ITS KEYS") == 1
    assert cluster.redis().mget([keys[node] for node in cluster.nodes]) == [b"kept"] * 3 + [None]
    cluster.run("put", keys["n4"], "anew")
    cluster.wait_settled()


def test_the_survivor_with_the_latest_log_is_chosen(new_cluster):
    cluster = new_cluster().up(nodes=5, shards=2, replicas=5)
    cluster.run("cluster", "set", "--write-quorum", 4)
    kill(cluster, "n1.workerd")
    values = fill(cluster)

    # n2 restarts too, or as a leader it could still bring n1 up to date.
    kill(cluster, "n3", "n4", "n5", "n2.workerd")
    for node in ("n1", "n2"):
        cluster.local("start", f"{node}.workerd")
    cluster.wait_for_status(lambda status: sum(n["up"] for n in status["nodes"]) == 2, "both")

    groups = cluster.json("recover", "--lost", "n3,n4,n5", "--yes")["groups"]

    assert [group["survivor"] for group in groups if group["shard"] is not None] == ["n2", "n2"]
    assert [node["replicas"] for node in cluster.wait_settled()["nodes"]] == [2, 2]
    assert_holds(cluster, "n1", values)


@pytest.mark.parametrize(
    "point, kept", [("before-send-vote-commit", None), ("after-send-vote-commit", b"1")]
)
def test_a_transaction_whose_vote_is_lost_does_not_stay_in_doubt(new_cluster, point, kept):
    cluster = new_cluster().up(nodes=4, shards=4, replicas=1)
    keys = {cluster.locate(key)["leader"]: key for key in cluster.keys_in_distinct_shards(4)}
    coordinators = [f"{node}.coordinatord" for node in ("n1", "n2", "n3")]
    cluster.local("kill", "n4.workerd", "--at", point)
    for coordinator in coordinators:
        cluster.local("kill", coordinator, "--at", "on-receive-ack")

    cluster.run("txn", f"add {keys['n1']} 1", f"add {keys['n4']} 1", "--timeout", 2, expect=None)
    wait_until(lambda: deaths_at(cluster, "n4.workerd", point), "n4 to vote")
    if kept:
        wait_until(lambda: any(deaths_at(cluster, c, "on-receive-ack") for c in coordinators))
    kill(cluster, "n4", *coordinators)
    for coordinator in coordinators:
        cluster.local("start", coordinator)
    cluster.wait_for_status(lambda status: status["directory"]["whole"], "the coordinators")

    cluster.run("recover", "--lost", "n4", "--yes")

    cluster.wait_for_status(lambda status: status["in_doubt"] + status["outcomes"] == 0, "its end")
    wait_until(lambda: all(each["ended"] for each in cluster.json("txns")["transactions"]))
    assert cluster.redis().mget(keys["n1"], keys["n4"]) == [kept, None]
    logs = "".join(cluster.log(f"{node}.workerd") for node in cluster.nodes)
    assert ("but not in all others" in logs) == (kept is not None)
