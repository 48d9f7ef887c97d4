"""Hashes on real processes, and everything that must handle any collection."""

import json
import os

import pytest
import redis

from backups import FAR_FUTURE_MS
from harness import Cluster

LONG = b"n" * 8192
HASHES = {
    b"small": {b"field": b"value", b"": b"", b"\xff\0": b"\xfe"},
    b"many": {b"%d" % n: b"v%d" % n + b"." * 200 for n in range(12_000)},
    b"k" * 8192: {LONG + b"%d" % n: os.urandom(100_000) for n in range(8)},
    b"wide": {b"w" * 3_000_000: b"x" * 3_000_000, LONG: b"1"},
}
STRINGS = {b"a": b"first", b"many2": b"between", b"z": b"last"}

# A stream is exported as its rows, whatever they are.
ROWS = {
    "key": "stream",
    "type": "stream",
    "size": 7,
    "state_base64": "AAEC",
    "elements": [{"name": "a", "value": "1", "expiry_ms": 5}, {"name": "b", "value": "2"}],
}


@pytest.fixture(scope="module")
def source():
    with Cluster() as cluster:
        client = cluster.up(shards=4).redis()
        for key, fields in HASHES.items():
            assert client.hset(key, mapping=fields) == len(fields)
        client.mset(STRINGS)
        client.pexpireat("many", FAR_FUTURE_MS)
        cluster.run("import", input=json.dumps(ROWS))
        yield cluster


def assert_has_everything(cluster):
    client = cluster.redis()
    assert sorted(client.keys()) == sorted([*HASHES, *STRINGS, b"stream"])
    for key, fields in HASHES.items():
        assert client.hlen(key) == len(fields) and client.hgetall(key) == fields
    assert client.mget(*STRINGS, "small") == [*STRINGS.values(), None]
    assert client.execute_command("PEXPIRETIME", "many") == FAR_FUTURE_MS
    assert json.loads(cluster.run("export", "stream").stdout) == ROWS


@pytest.mark.parametrize("out, back", [("backup -", "restore -"), ("export", "import")])
def test_collections_come_back_whole_in_a_cluster_of_another_size(source, new_cluster, out, back):
    target = new_cluster().up(nodes=1, shards=3)
    saved = source.run(*out.split(), text=False).stdout
    said = target.run(*back.split(), "--json", input=saved, text=False).stdout
    assert json.loads(said)["keys"] == len(HASHES) + len(STRINGS) + 1
    assert_has_everything(target)


def test_a_large_hash_is_copied_and_renamed_across_shards_and_the_replicas_agree(source):
    client = source.redis()
    first, second, third = source.keys_in_distinct_shards(3)
    assert client.copy("many", first) and client.rename(first, second)
    assert (
        client.pipeline().hdel(second, 0).rename(second, third).hlen(third).execute()[2] == 11_999
    )
    assert client.hgetall(third) == {f: v for f, v in HASHES[b"many"].items() if f != b"0"}
    assert client.execute_command("PEXPIRETIME", third) == FAR_FUTURE_MS
    source.run("verify")
    assert client.delete(first, second, third) == 1
    assert_has_everything(source)


def test_hscan_goes_on_through_any_node_and_gives_each_field_once(source):
    clients, cursor, seen = [source.redis(node) for node in source.nodes], 0, []
    while cursor or not seen:
        cursor, page = clients[len(seen) // 500 % 3].hscan("many", cursor, count=500)
        assert cursor < 2**53 and len(page) <= 500
        seen += page.items()
    assert sorted(seen) == sorted(HASHES[b"many"].items())


@pytest.mark.parametrize("count", [5, -5, 2000, -2000, 13_000, -13_000])
def test_hrandfield_repeats_fields_only_for_a_negative_count(source, count):
    fields = source.redis().hrandfield("many", count)
    assert set(fields) <= set(HASHES[b"many"])
    assert len(fields) == -count if count < 0 else len(set(fields)) == min(count, 12_000)


def test_a_count_that_could_never_be_answered_is_refused(source):
    with pytest.raises(redis.ResponseError, match="limit"):
        source.redis().hrandfield("small", -(2**60))


@pytest.mark.parametrize("route", [1, 2, 3])
def test_a_refusal_for_a_limit_reaches_the_client_and_fails_its_multi(source, route):
    client = source.redis()
    key, other = source.keys_in_distinct_shards(2)
    client.zadd(key, {"a": 1})
    transaction = client.pipeline().zrandmember(key, -600_000).delete(key)
    if route == 2:
        transaction.set(other, 1)
    elif route == 3:
        transaction.zunionstore(other, [key])
    with pytest.raises(redis.ResponseError, match="is 500000: ask for fewer.*nothing was written"):
        transaction.execute()
    assert client.exists(key, other) == 1
    client.delete(key)


def test_scans_and_native_commands_say_what_a_key_is(source):
    assert set(source.redis().scan_iter(_type="HASH")) == set(HASHES)
    assert "holds a hash" in source.run("get", "small", expect=1).stderr
    assert "holds a stream" in source.run("txn", input="put a 1\nadd stream 1\n", expect=1).stderr
    assert source.run("scan", "many", "--values").stdout == "many\t\thash\nmany2\tbetween\n"


@pytest.mark.parametrize(
    "fields, words",
    [
        ({"type": "string"}, "does not name a collection"),
        ({"type": "stream"}, 'needs its "size"'),
        ({"elements": {"f": "v"}}, "not an array"),
        ({"elements": [{"name": "f"}]}, "element 1"),
        ({"continues": True}, "does not hold the collection"),
    ],
)
def test_a_bad_line_for_a_collection_is_refused(source, fields, words):
    line = json.dumps({"key": "a", "type": "hash", "elements": [], **fields})
    refused = source.run("import", input=line, expect=None)
    assert refused.returncode != 0 and words in refused.stderr
    assert source.redis().get("a") == STRINGS[b"a"]
