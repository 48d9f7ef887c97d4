"""Export and import have lists, sets and sorted sets as users know them."""

import json
import math

import pytest

from backups import FAR_FUTURE_MS


@pytest.fixture
def client(shared_cluster):
    client = shared_cluster.redis()
    client.flushall()
    return client


def export(cluster):
    return [json.loads(line) for line in cluster.run("export").stdout.splitlines()]


def import_lines(cluster, *lines, expect=0):
    return cluster.run("import", input="\n".join(map(json.dumps, lines)), expect=expect)


def test_small_collections_are_readable_lines(shared_cluster, client):
    client.rpush("list", "b", "a", b"\xff")
    client.sadd("set", "x")
    client.zadd("zset", {"high": math.inf, "tenth": 0.1, "odd": 0.1 + 0.2, "low": -(2**60)})
    client.pexpireat("zset", FAR_FUTURE_MS)

    lines = export(shared_cluster)
    assert [line["elements"] for line in lines] == [
        [{"value": "b"}, {"value": "a"}, {"value_base64": "/w=="}],
        [{"name": "x"}],
        [
            {"name": "low", "score": -(2**60)},
            {"name": "tenth", "score": 0.1},
            {"name": "odd", "score": 0.1 + 0.2},
            {"name": "high", "score": "inf"},
        ],
    ]

    client.rpush("list", "replaced")
    client.set("zset", "replaced")
    import_lines(shared_cluster, *lines)
    assert export(shared_cluster) == lines
    assert client.execute_command("PEXPIRETIME", "zset") == FAR_FUTURE_MS


def test_large_ones_take_several_reads_and_a_repeated_line_does_no_harm(shared_cluster, client):
    values = [b"%d" % n + b"." * 900 for n in range(3000)]
    client.rpush("list", *values)
    client.zadd("zset", {value: n // 7 for n, value in enumerate(values)})
    ranked = client.zrange("zset", 0, -1, withscores=True)

    lines = export(shared_cluster)
    client.flushall()
    import_lines(shared_cluster, *lines[:9], *lines[5:], *lines[-3:])
    assert client.lrange("list", 0, -1) == values
    assert client.zrange("zset", 0, -1, withscores=True) == ranked


def test_lines_may_be_written_by_hand(shared_cluster, client):
    scores = [{"name": "a", "score": 9}, {"Name": "b", "Score": "2.5"}, {"name": "a", "score": 1}]
    import_lines(
        shared_cluster,
        {"key": "z", "type": "zset", "elements": scores},
        {"key": "l", "type": "list", "elements": [{"value": 1}]},
        {"key": "l", "type": "list", "elements": [{"value": 2}], "continues": True},
        {"key": "nothing", "type": "zset", "elements": []},
    )
    assert client.zrange("z", 0, -1, withscores=True) == [(b"a", 1), (b"b", 2.5)]
    assert client.lrange("l", 0, -1) == [b"1", b"2"]
    assert not client.exists("nothing")


@pytest.mark.parametrize(
    "fields, words",
    [
        ({"type": "zset", "elements": [{"name": "a", "score": "nan"}]}, "is not a number"),
        ({"type": "zset", "elements": [{"name": "a"}]}, "is not a number"),
        ({"type": "zset", "elements": [{"name": "a", "value": "1"}]}, '"name" and "score"'),
        ({"type": "set", "elements": [{"name": "a", "value": "1"}]}, "no other field"),
        ({"elements": ["a"]}, "element 1"),
        ({"start": 1}, "that continues"),
        ({"start": 2, "continues": True}, "does not hold the collection"),
    ],
)
def test_a_bad_line_is_refused(shared_cluster, client, fields, words):
    client.rpush("k", "old")
    line = {"key": "k", "type": "list", "elements": [{"value": "new"}], **fields}
    refused = import_lines(shared_cluster, line, expect=None)
    assert refused.returncode != 0 and words in refused.stderr
    assert client.lrange("k", 0, -1) == [b"old"]
