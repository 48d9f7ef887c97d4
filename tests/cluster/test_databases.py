"""Sixteen databases on real processes, and the tools that must handle them all."""

import json

import pytest

from backups import FAR_FUTURE_MS
from divergence import values_read
from harness import Cluster, wait_until
from resp_wire import Wire

# The same names in each, and one that looks like a row of another database.
NAMES = [b"", b"key", b"\x01key", b"k" * 8192]
FIELDS = {b"%d" % n: b"." * 200 for n in range(3000)}
LIBRARY = "#!lua name=saved\nredis.register_function('seven', function() return 7 end)"


def contents(cluster):
    """By database and key: the value, and the expiry."""
    found = {}
    for database in range(16):
        client = cluster.redis(db=database)
        keys = list(client.scan_iter(count=3))
        assert len(keys) == client.dbsize()
        for key in keys:
            value = client.hgetall(key) if client.type(key) == b"hash" else client.get(key)
            found[database, key] = value, client.execute_command("PEXPIRETIME", key)
    return found


@pytest.fixture(scope="module")
def source():
    """Its databases 0, 1 and 15 have changed places since they were filled."""
    with Cluster() as cluster:
        cluster.up(shards=4)
        for database in (0, 1, 15):
            client = cluster.redis(db=database)
            client.mset({name: f"first in {database}" for name in NAMES})
            client.hset(f"hash{database}", mapping=FIELDS)
            client.pexpireat("key", FAR_FUTURE_MS + database)
        client.execute_command("FUNCTION", "LOAD", LIBRARY)
        assert client.swapdb(0, 1) and client.swapdb(1, 15)
        yield cluster


@pytest.mark.parametrize("out, back", [("backup -", "restore -"), ("export", "import")])
def test_every_database_comes_back_in_another_cluster(source, empty, out, back):
    saved = source.run(*out.split(), text=False).stdout
    assert (
        json.loads(empty.run(*back.split(), "--json", input=saved, text=False).stdout)["keys"] == 15
    )

    restored = contents(empty)
    assert restored == contents(source) and len(restored) == 15
    assert restored[15, b"key"] == (b"first in 0", FAR_FUTURE_MS)
    assert restored[1, b"hash15"] == (FIELDS, -1)
    if back.startswith("restore"):
        assert empty.run("call", "FCALL", "seven", 0).stdout == "7\n"


def test_a_restore_refuses_a_cluster_with_keys_in_any_database(source, empty):
    empty.run("put", "key", "kept", "--db", 7)
    saved = source.run("backup", "-", text=False).stdout
    assert b"holds 1 key" in empty.run("restore", "-", input=saved, text=False, expect=2).stderr


def test_one_database_is_exported_and_imported_into_another(source, empty):
    empty.run("import", "--db", 4, input=source.run("export", "--db", 1).stdout)
    assert contents(empty) == {(4, k): v for (d, k), v in contents(source).items() if d == 1}

    empty.redis().flushall()
    file = empty.scratch / "all.jsonl"
    file.write_text(source.run("export").stdout)
    assert "--db takes only one" in empty.run("import", "--db", 4, file, expect=2).stderr
    bad = '{"db": 16, "key": "a", "value": "1"}'
    assert (
        '"db" is not a whole number from 0 to 15' in empty.run("import", input=bad, expect=2).stderr
    )
    assert contents(empty) == {}


def test_the_cli_works_in_the_database_that_it_is_given(empty):
    empty.run("put", "a", "zero")
    empty.run("put", "a", "three", "--db", 3)
    empty.run("add", "n", 5, "--db", 3)
    assert empty.run("txn", "get a", "add n 1", "--db", 3).stdout == "a\tthree\nn\t6\n"
    assert empty.run("scan", "--values", "--db", 3).stdout == "a\tthree\nn\t6\n"
    empty.run("del", "a", "--db", 3)
    empty.run("get", "a", "--db", 3, expect=1)
    assert empty.run("scan", "--values").stdout == "a\tzero\n"
    assert "from 0 to 15" in empty.run("get", "a", "--db", 16, expect=2).stderr
    assert "no option" in empty.run("backup", "-", "--db", 3, expect=2).stderr

    empty.run("put", "t", "1", "--token", "first", "--db", 3)
    assert "token" in empty.run("put", "t", "1", "--token", "first", expect=2).stderr


def test_a_connection_and_its_watches_follow_select_and_reset(empty):
    with Wire(("127.0.0.1", empty.port_of())) as wire:
        lines = "SELECT 5;SET a five;WATCH a;CLIENT INFO;RESET;SET a zero;SELECT 5;WATCH a;SELECT 0"
        assert b" db=5 " in wire.pipeline([line.split() for line in lines.split(";")])[3][1]
        empty.redis(db=5).append("a", "!")
        assert wire.pipeline([["MULTI"], ["SELECT", 5], ["EXEC"], ["STRLEN", "a"]])[2:] == [
            (b"*-1", []),
            b":4",
        ]
    assert [empty.redis(db=number).get("a") for number in (0, 5)] == [b"zero", b"five!"]
    assert empty.redis(db=5).randomkey() == b"a" and empty.redis(db=6).randomkey() is None


def test_info_counts_the_keys_of_each_database(source):
    counts = {"keys": 5, "expires": 1}
    assert source.redis().info("keyspace") == {f"db{number}": counts for number in (0, 1, 15)}
    assert source.redis().pipeline().info("keyspace").execute() == [{"ringvote_keys": "unknown"}]


def test_a_version_does_not_survive_a_swap(empty):
    transaction = empty.redis().pipeline().set("a", "zero").select(1).set("a", "one").select(0)
    transaction.execute()
    version = empty.json("get", "a")["version"]
    assert empty.json("get", "a", "--db", 1)["version"] == version

    empty.redis().swapdb(0, 1)
    empty.run("put", "a", "lost update", "--if-version", version, expect=1)
    assert empty.json("get", "a")["version"] > version


def test_followers_read_through_a_swap_and_the_replicas_agree(source):
    assert values_read(source, "key", "quorum") == {"first in 1"}
    wait_until(lambda: values_read(source, "key", "stale") == {"first in 1"})
    source.wait_for_status(lambda status: sum(each["keys"] for each in status["shards"]) == 15)
    source.run("verify")
