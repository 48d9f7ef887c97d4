"""Backups and restores of quiet clusters: the file, the refusals, versions and users."""

import os
import stat
import time

import pytest
import redis

import frames
from backups import (
    FAR_FUTURE_MS,
    PREAMBLE,
    exported,
    filler,
    pack_backup,
    put_all,
    running,
    shown_on_terminal,
    unpack_backup,
)
from harness import PATIENCE_S, Cluster, run_program, wait_until
from test_users import add_user, by_password, start

NEW_PASSWORD = "a password from after the backup"
ENTRIES = {
    b"": (b"the empty key", 0),
    b"empty": (b"", 0),
    b"\xff\0binary": (bytes(range(256)), 0),
    b"k" * 8192: (b"the longest key", FAR_FUTURE_MS),
    b"large": (os.urandom(2_200_000), FAR_FUTURE_MS + 1),
    **filler(3000, 500),
}


@pytest.fixture(scope="module")
def source():
    with Cluster() as cluster:
        put_all(cluster.up(shards=4), ENTRIES)
        yield cluster


@pytest.fixture(scope="module")
def backup(source):
    path = source.scratch / "whole.backup"
    assert source.json("backup", path)["keys"] == len(ENTRIES)
    return path


def one_node(new_cluster, shards=3, **tuning):
    return new_cluster().up(nodes=1, shards=shards, **tuning)


def test_a_backup_is_private_is_as_documented_and_is_checked_with_no_cluster(backup):
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert unpack_backup(backup.read_bytes()) == ENTRIES
    checked = run_program("ringvote", "backup", "--check", backup, env={"RINGVOTE_USER": "nobody"})
    assert f"{len(ENTRIES)} keys" in checked.stdout


def test_a_backup_restores_through_a_pipe_into_a_cluster_of_another_size(source, new_cluster):
    target = one_node(new_cluster, shards=7)
    piped = source.run("backup", "-", text=False).stdout
    target.run("restore", "-", input=piped, text=False)
    assert exported(target) == ENTRIES
    assert not target.wait_healthy()["restoring"]


def test_damage_and_data_are_refused_before_anything_changes(backup, new_cluster):
    target = one_node(new_cluster)
    whole, path = backup.read_bytes(), target.scratch / "damaged"
    flipped = bytearray(whole)
    flipped[-100] ^= 1
    newer = PREAMBLE[:-1] + b"\2" + whole[len(PREAMBLE) :]

    for damaged, cause in [
        (b"", "cut short"),
        (whole[:-24], "cut short"),
        (bytes(flipped), "checksum"),
        (whole + b"\0", "more follows"),
        (newer, "format 2"),
        (b'{"key": "k", "value": "not a backup"}', "does not start as a backup"),
    ]:
        path.write_bytes(damaged)
        assert cause in target.run("backup", "--check", path, expect=1).stderr
        assert cause in target.run("restore", path, expect=2).stderr
        target.run("restore", "-", input=damaged, text=False, expect=2)

    path.write_bytes(pack_backup({b"k": (b"v", 0)}, users=frames.field(2, frames.field(1, b"eve"))))
    assert "users cannot be restored" in target.run("restore", path, expect=2).stderr

    target.run("put", "mine", "kept")
    assert "holds 1 key" in target.run("restore", backup, expect=2).stderr
    target.run("restore", "--abandon", expect=1)
    assert exported(target) == {b"mine": (b"kept", 0)}
    assert target.json("put", "mine", "as no restore has begun")["version"] < 2**40


def interrupt_restore(target, backup, lets_it_fail):
    target.local("kill", "n1.workerd", "--at", "after-checkpoint")
    with running(target, "restore", backup) as process:
        wait_until(lambda: target.ps()["n1.workerd"]["pid"] is None, "the worker's death")
        if lets_it_fail:
            _, errors = process.communicate(timeout=PATIENCE_S)
            assert process.returncode == 4 and b"run this command again" in errors
    target.local("kill", "all")
    target.local("start", "all")
    return target.wait_for_status(
        lambda status: status["restoring"] and all(shard["leader"] for shard in status["shards"]),
        "leaders, and the map of the restore",
    )


@pytest.mark.parametrize("way_out", ["restore", pytest.param("abandon", marks=pytest.mark.soak)])
def test_a_half_restored_cluster_says_so_and_serves_nothing(new_cluster, way_out):
    target = one_node(new_cluster, shards=1, checkpoint_bytes=1 << 20)
    first, second = target.scratch / "first", target.scratch / "second"
    first.write_bytes(pack_backup(filler(6000, 1000)))
    second.write_bytes(pack_backup({b"other": (b"value", 0), b"expired": (b"value", 1)}))

    status = interrupt_restore(target, first, lets_it_fail=way_out == "abandon")
    assert not status["healthy"] and 0 < status["keys"] < 6000
    assert "restore is unfinished" in target.run("status", expect=1).stdout
    target.run("get", "filler0", "--read", "stale", "--timeout", 0.5, expect=3)
    target.run("backup", target.scratch / "partial", "--timeout", 0.5, expect=3)
    with pytest.raises(redis.RedisError, match="restore"):
        target.redis().set("filler0", "mine")

    target.run("restore", second if way_out == "restore" else "--abandon")
    assert exported(target) == ({b"other": (b"value", 0)} if way_out == "restore" else {})
    target.wait_healthy()


def test_no_version_from_before_a_restore_comes_again_even_after_a_forced_recovery(new_cluster):
    first, second = one_node(new_cluster, shards=1), new_cluster().up(shards=1, replicas=1)
    older, path = first.scratch / "older", first.scratch / "backup"
    older.write_bytes(pack_backup({b"key": (b"value", 0)}))
    first.run("restore", older)
    first.run("backup", path)
    after_backup = first.json("put", "key", "later")["version"]

    second.run("restore", path)
    restored = second.json("get", "key")["version"]
    assert after_backup + 2**44 < restored < 2**53
    second.run("put", "key", "mine", "--if-version", after_backup, expect=1)
    second.run("put", "key", "mine", "--if-version", restored)

    lost = second.locate("key")["leader"]
    second.local("kill", lost)
    second.run("recover", "--lost", lost, "--yes")
    assert second.json("put", "key", "anew")["version"] > restored + 2**43


def test_users_come_back_and_the_administrator_who_restores_stays(new_cluster):
    first = start(new_cluster(), "--login", "--nodes", 1)
    second = start(new_cluster(), "--login", "--nodes", 1)
    first.node_count = second.node_count = 1
    path = first.scratch / "backup"
    add_user(first, "shop", "write", "--prefix", "order:")
    first.run("put", "order:1", "paid")

    shop = by_password("shop")
    assert "admin" in first.run("backup", path, env=shop, expect=2).stderr
    assert not path.exists()
    assert first.json("backup", path)["users"] == 2
    first.run("restore", path, env=shop, expect=2)

    assert "user admin of its own" in second.run("restore", path).stderr
    assert second.run("get", "order:1", env=shop).stdout == "paid"
    second.run("put", "other", "x", env=shop, expect=2)
    second.run("user", "remove", "shop")


def test_a_restore_undoes_no_removal_of_a_user_and_no_change_of_a_password(new_cluster):
    cluster = start(new_cluster(), "--login", "--nodes", 1)
    cluster.node_count = 1
    path = cluster.scratch / "backup"
    for name in ("removed", "replaced", "changed"):
        add_user(cluster, name, "write")
    cluster.run("put", "key", "value")
    cluster.run("backup", path)

    cluster.run("del", "key")
    cluster.run("user", "remove", "removed")
    cluster.run("user", "remove", "replaced")
    add_user(cluster, "replaced", "read", password=NEW_PASSWORD)
    cluster.run("user", "passwd", "changed", input=NEW_PASSWORD)

    result = cluster.run("restore", path)
    for name in ("removed", "replaced", "changed"):
        cluster.run("get", "key", env=by_password(name), expect=2)
    assert cluster.run("get", "key", env=by_password("changed", NEW_PASSWORD)).stdout == "value"
    assert "1 key and 3 users" in result.stdout
    assert 'user "removed" is not restored' in result.stderr
    assert "user replaced of its own" in result.stderr
    assert "user changed keeps its present password" in result.stderr


def test_a_restore_of_only_the_keys_adds_no_user_and_counts_none_that_has_expired(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=2)
    path = cluster.scratch / "backup"
    user = frames.field(1, b"ann") + frames.field(2, b"i" * 16) + frames.field(3, 1)
    entries = {b"alive": (b"value", FAR_FUTURE_MS), b"expired": (b"value", 1)}
    path.write_bytes(pack_backup(entries, users=frames.field(2, user)))

    summary = cluster.json("restore", path, "--keys-only")
    assert (summary["keys"], summary["expired"], summary["users"]) == (1, 1, 0)
    assert cluster.json("user", "list")["users"] == []

    cluster.run("del", "alive")
    output = cluster.run("restore", path).stdout
    assert "Restored 1 key and 1 user" in output and "Left out 1 key that had expired" in output


def test_a_backup_that_fails_leaves_the_old_file_and_no_other(source, new_cluster, tmp_path):
    path = tmp_path / "backup"
    path.write_text("the old one")
    new_cluster().run("backup", path, "--timeout", 0.2, expect=3)
    assert "No space" in source.run("backup", "/dev/full", expect=2).stderr
    assert "No such file" in source.run("backup", tmp_path / "missing/backup", expect=2).stderr
    assert os.listdir(tmp_path) == ["backup"] and path.read_text() == "the old one"

    with running(source, "backup", "-") as process:
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 2

    source.run("backup", path)
    assert os.listdir(tmp_path) == ["backup"] and unpack_backup(path.read_bytes()) == ENTRIES


def test_a_backup_outlives_its_kvd_but_not_a_worker_with_pins(new_cluster):
    cluster = new_cluster().up(shards=3)
    entries = filler(3000, 1000)
    put_all(cluster, entries)
    cluster.wait_settled()

    # With its output unread, a backup stops in its first page.
    with running(cluster, "backup", "-", "--servers", cluster.address("n1")) as process:
        start_of_file = process.stdout.read(1)
        cluster.redis().flushall()
        cluster.local("kill", "n1.kvd")
        rest, _ = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0 and unpack_backup(start_of_file + rest) == entries

    put_all(cluster, entries)
    with running(cluster, "backup", "-") as process:
        start_of_file = process.stdout.read(1)
        cluster.local("kill", "all")
        cluster.local("start", "all")
        rest, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 3 and b"No backup was made" in errors
    cluster.run("backup", "--check", "-", input=start_of_file + rest, text=False, expect=1)


def test_long_commands_show_progress_on_a_terminal_only(source, new_cluster):
    target = one_node(new_cluster)
    path, lines = target.scratch / "backup", target.scratch / "lines"
    lines.write_text('{"key": "k", "value": "v"}\n')

    assert "Backing up: " in shown_on_terminal(source, "backup", path)
    assert "Restoring: " in shown_on_terminal(target, "restore", path)
    assert "Importing: " in shown_on_terminal(target, "import", lines)
    assert "Exporting: " in shown_on_terminal(target, "export", "filler1")
    assert source.run("backup", path).stderr == ""
    assert abs(source.json("backup", "--check", path)["taken_ms"] / 1000 - time.time()) < PATIENCE_S
