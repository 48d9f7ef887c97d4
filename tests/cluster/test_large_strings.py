"""A string that is stored in chunks is a plain string to everything that handles keys."""

import base64
import json
import random

import pytest

import web
from backups import FAR_FUTURE_MS
from harness import Cluster

SET = random.Random(1).randbytes(300_000)
VALUES = {
    b"set": SET,
    b"edited": SET[:4060] + b"0123456789" + SET[4070:] + b"end",
    b"with a gap": bytes(20_000) + b"x" + bytes(79_999) + b"y",
}


@pytest.fixture(scope="module")
def source():
    with Cluster() as cluster:
        client = cluster.up(shards=4).redis()
        client.mset({"set": SET, "edited": SET})
        client.setrange("edited", 4060, "0123456789")
        client.append("edited", "end")
        client.pexpireat("edited", FAR_FUTURE_MS)
        client.setrange("with a gap", 20_000, "x")
        client.setrange("with a gap", 100_000, "y")
        yield cluster


def assert_has_everything(cluster):
    client = cluster.redis()
    assert set(client.scan_iter(_type="string")) == set(VALUES)
    assert client.mget(*VALUES) == list(VALUES.values())
    assert client.execute_command("PEXPIRETIME", "edited") == FAR_FUTURE_MS


def test_the_native_protocol_gets_whole_values_with_checksums_that_match(source):
    assert base64.b64decode(source.json("get", "edited")["value_base64"]) == VALUES[b"edited"]
    exported = json.loads(source.run("export", "set").stdout)
    assert base64.b64decode(exported["value_base64"]) == SET
    source.run("verify")


@pytest.mark.parametrize("out, back", [("backup -", "restore -"), ("export", "import")])
def test_they_come_back_whole_in_another_cluster(source, empty, out, back):
    empty.run(*back.split(), input=source.run(*out.split(), text=False).stdout, text=False)
    assert_has_everything(empty)


def test_they_are_edited_on_each_route(source):
    client = source.redis()
    first, second, third = source.keys_in_distinct_shards(3)
    assert client.copy("edited", first) and client.copy("with a gap", second)

    client.pipeline().append(first, "2").setrange(second, 0, "2").execute()
    client.pipeline().append(first, "3").rename(first, third).append(third, "!").execute()
    assert client.getdel(third) == VALUES[b"edited"] + b"23!"
    assert client.getdel(second) == b"2" + VALUES[b"with a gap"][1:]
    assert_has_everything(source)


def test_a_leader_examines_only_the_chunks_that_a_command_touches(source):
    def examined():
        return web.total(source, "workerd", "ringvote_examined_bytes_total")

    client = source.redis()
    before = examined()
    assert client.setrange("edited", 4060, "0123456789") == len(VALUES[b"edited"])
    assert client.getrange("edited", -3, -1) == b"end"
    assert client.pexpireat("edited", FAR_FUTURE_MS)
    assert 0 < examined() - before < 20_000
