"""Votes that the release left in doubt, and the present CLI against the release's daemons."""

import pytest

from backups import exported, filler, put_all, unpack_backup
from builds import PRESENT, RELEASE, needs_release
from in_doubt import kill_in_doubt

pytestmark = needs_release


@pytest.mark.parametrize("outcome", ["commit", "abort"])
@pytest.mark.parametrize("with_coordinators", [False, True], ids=["workers", "everyone"])
def test_a_transaction_in_doubt_ends_as_its_votes_say(mixed_cluster, outcome, with_coordinators):
    cluster = mixed_cluster(RELEASE).up(shards=6)
    payer, payee, guard = cluster.keys_in_distinct_shards(3)
    cluster.run("txn", f"put {payer} 10", f"put {guard} commit")
    operations = [f"add {payer} -3", f"add {payee} 3", f"check {guard} = {outcome}"]
    cluster.wait_for_intended_leaders()
    kill_in_doubt(cluster, operations, "transfer", outcome)

    cluster.build = PRESENT
    for daemon in cluster.daemons("workerd") + cluster.daemons("kvd"):
        cluster.local("start", daemon)
    if with_coordinators:
        cluster.local("start", "all")

    # The read waits for the votes' locks.
    expected = [b"7", b"3"] if outcome == "commit" else [b"10", None]
    cluster.wait_for_status(lambda status: all(shard["leader"] for shard in status["shards"]))
    assert cluster.redis().mget(payer, payee) == expected

    cluster.local("start", "all")
    cluster.wait_healthy()
    cluster.run("txn", *operations, "--token", "transfer", expect=0 if outcome == "commit" else 1)
    assert cluster.redis().mget(payer, payee) == expected

    cluster.run("txn", f"add {payer} 1", f"add {payee} 1", f"del {guard}")
    cluster.wait_for_status(lambda s: s["in_doubt"] == s["outcomes"] == 0, "all to be forgotten")
    cluster.run("verify")


def test_the_present_cli_operates_a_cluster_of_the_release(mixed_cluster, tmp_path):
    cluster = mixed_cluster(RELEASE).up_with_logins("--shards", 4)
    cluster.build = PRESENT
    first, second = cluster.keys_in_distinct_shards(2)

    cluster.run("put", first, 1, "--ttl", 1000)
    for _ in range(2):
        cluster.run("txn", f"add {first} 1", f"put {second} b", "--token", "once")
    assert cluster.run("get", first).stdout == "2"
    assert cluster.run("scan").stdout.split() == sorted([first, second])
    cluster.run("del", first, second)

    entries = filler(200, 100)
    put_all(cluster, entries)
    assert exported(cluster) == entries
    cluster.run("backup", tmp_path / "backup")
    assert unpack_backup((tmp_path / "backup").read_bytes()) == entries
    cluster.run("del", *entries)
    cluster.run("restore", tmp_path / "backup")
    assert exported(cluster) == entries

    cluster.run("user", "add", "bob", "--role", "read", input="a password\n")
    cluster.run("node", "drain", "n2")
    cluster.run("node", "resume", "n2")
    cluster.wait_settled()
    cluster.run("txns")
    cluster.run("verify")
