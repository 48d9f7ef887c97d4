"""`ringvote status`, `locate` and `txns`."""

from harness import wait_until


def first_sentence(cluster, expect):
    return cluster.run("status", expect=expect).stdout.splitlines()[0]


def test_a_new_cluster_is_well_and_its_leaders_are_spread_evenly(shared_cluster):
    assert first_sentence(shared_cluster, 0).startswith("All is well")

    status = shared_cluster.wait_for_status(
        lambda status: sorted(node["leads"] for node in status["nodes"]) == [21, 21, 22]
    )
    assert [(node["name"], node["up"], node["replicas"]) for node in status["nodes"]] == [
        (name, True, 64) for name in shared_cluster.nodes
    ]
    assert [shard["id"] for shard in status["shards"]] == list(range(64))


def test_locate_agrees_with_status_and_follows_hash_tags(shared_cluster):
    place = shared_cluster.locate("user1")
    assert shared_cluster.locate("{user1}.cart")["shard"] == place["shard"]
    assert place["leader"] in place["replicas"]
    assert place["replicas"] == shared_cluster.status()["shards"][place["shard"]]["replicas"]
    assert shared_cluster.run("locate", "user1").stdout.startswith(f"shard {place['shard']}: ")


def test_txns_shows_a_recent_commit_with_its_shards(shared_cluster):
    keys = shared_cluster.keys_in_distinct_shards(2)
    shards = sorted(shared_cluster.locate(key)["shard"] for key in keys)
    shared_cluster.run("txn", *(f"put {key} 1" for key in keys))

    def committed():
        rows = shared_cluster.json("txns")["transactions"]
        return [row for row in rows if row["state"] == "COMMIT" and row["ended"]]

    (row,) = wait_until(committed)
    assert sorted(shard["id"] for shard in row["shards"]) == shards
    assert row["id"] in shared_cluster.run("txns").stdout


def test_txns_says_why_a_transaction_was_aborted(shared_cluster):
    first, second = shared_cluster.keys_in_distinct_shards(2, "absent")
    shared_cluster.run("txn", f"check {first} exists", f"put {second} 1", expect=1)

    (row,) = [row for row in shared_cluster.json("txns")["transactions"] if row["state"] == "ABORT"]
    assert (row["reason"], row["retry"]) == ("failed", False)
    shard = shared_cluster.locate(first)["shard"]
    assert f"(shard {shard}: the condition does not hold)" in shared_cluster.run("txns").stdout


def test_txns_lists_a_commit_whose_coordinator_died_and_explains_its_retries(cluster):
    keys = cluster.keys_in_distinct_shards(2)
    cluster.local("kill", "n1.coordinatord", "--at", "before-send-global-commit")
    cluster.run("txn", "--servers", cluster.address("n1"), *(f"add {key} 1" for key in keys))

    def ended_rows():
        rows = cluster.json("txns")["transactions"]
        return rows if all(row["ended"] for row in rows) else None

    rows = wait_until(ended_rows)
    (commit,) = [row for row in rows if row["state"] == "COMMIT"]
    assert commit["coordinator"] == "n1" and commit["finished_by"] in cluster.nodes
    retries = [row for row in rows if row is not commit]
    assert all(row["retry"] for row in retries) and retries[-1]["reason"] == "repeated"

    # The coordinator finds it in its journal, but the shards may have forgotten it by then.
    cluster.local("start", "n1.coordinatord")
    cluster.wait_healthy()
    assert [row["state"] for row in wait_until(ended_rows) if row["id"] == commit["id"]] == [
        "COMMIT"
    ]


def test_status_says_what_is_down_and_what_that_costs(cluster):
    for node in cluster.nodes:
        cluster.local("kill", f"{node}.coordinatord")
    assert "transactions across shards cannot run" in first_sentence(cluster, 1)

    cluster.local("kill", "n3")
    status = cluster.wait_for_status(lambda status: all(s["leader"] for s in status["shards"]))
    assert [node["up"] for node in status["nodes"]] == [True, True, False]

    cluster.local("kill", "n2")
    sentence = first_sentence(cluster, 1)
    assert "no majority" in sentence and "n2 and n3" in sentence

    cluster.local("kill", "n1")
    assert cluster.address() in cluster.run("status", "--timeout", 0.2, expect=3).stderr

    cluster.local("start", "all")
    cluster.wait_healthy()
