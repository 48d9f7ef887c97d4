"""DUMP and RESTORE carry values between Ringvote and Debian's redis-server, either way."""

import random
import struct

import pytest

from backups import FAR_FUTURE_MS
from redis_commands import normalised
from resp_wire import Wire, real_redis

NUMBERS = [sign * (2**bits + step) for bits in range(63) for step in (-1, 0) for sign in (1, -1)]
NOISE = random.Random(1).randbytes(100_000)

# The lengths at which an item's header grows, and its size after it.
TEXTS = [NOISE[:n] for n in (0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_378, 16_379, 16_384)]
SCORES = [0, 1, -7, 2**40, 0.1, 1e300, "inf", "-inf"]


def pairs(names, values):
    return [word for pair in zip(names, values) for word in pair]


ENTRIES = [["XADD", f"{n // 3 + 1}-{n % 3 * 500}", "f", n, "g" * (n % 2), "v"] for n in range(250)]
GROUPS = [
    ["XGROUP CREATE", "idle", "$"],
    ["XGROUP CREATE", "g", 0],
    ["XGROUP CREATECONSUMER", "g", "lazy"],
    ["XCLAIM", "g", "b", 0, "1-0", "2-0", "FORCE", "TIME", 1000, "RETRYCOUNT", 70],
    ["XCLAIM", "g", "a", 0, "1-500", "9-0", "FORCE", "LASTID", "9-0"],
    ["XDEL", "2-0", "40-500"],
]

# Each takes another of Redis's encodings. A value is the commands that make it, without their key.
VALUES = {
    "empty string": [["SET", ""]],
    **{f"integer {n}": [["SET", n]] for n in (-128, 300, -(2**31), 2**40)},
    "compressed string": [["SET", b"abc" * 9000 + NOISE[:5000] * 3]],
    "large string": [["SET", NOISE]],
    "list": [["RPUSH", *NUMBERS, *TEXTS, *["again"] * 3000]],
    **{f"intset {bits}": [["SADD", 1, -(2**bits)]] for bits in (15, 31, 63)},
    "set": [["SADD", *TEXTS, 7]],
    "packed hash": [["HSET", *pairs(NUMBERS[::3], NUMBERS[::-1]), "f", "v"]],
    "hash": [["HSET", *pairs(TEXTS, NUMBERS), "f", NOISE]],
    "packed sorted set": [["ZADD", *pairs(SCORES, NUMBERS[::9])]],
    "sorted set": [["ZADD", *pairs(SCORES * 40, [*TEXTS, *NUMBERS])]],
    "empty stream": [["XADD", "MAXLEN", 0, "5-5", "f", "v"]],
    "stream": [*ENTRIES, ["XADD", f"{2**64 - 1}-7", *pairs(TEXTS, NUMBERS)], *GROUPS],
}

READS = {
    b"+string": [["GET", "k"]],
    b"+list": [["LRANGE", "k", 0, -1]],
    b"+set": [["SMEMBERS", "k"]],
    b"+hash": [["HGETALL", "k"]],
    b"+zset": [["ZRANGE", "k", 0, -1, "WITHSCORES"]],
    b"+stream": [["XRANGE", "k", "-", "+"], ["XINFO", "GROUPS", "k"]],
    b"+none": [],
}


@pytest.fixture(scope="module")
def wires(tmp_path_factory, one_node):
    with real_redis(tmp_path_factory.mktemp("redis")) as path, Wire(path) as redis:
        with Wire(("127.0.0.1", one_node.port_of("n1"))) as ours:
            # So that Redis checks every byte of a payload.
            assert redis.call("CONFIG", "SET", "sanitize-dump-payload", "yes") == b"+OK"
            yield redis, ours


@pytest.fixture
def servers(wires):
    for wire in wires:
        wire.call("DEL", "k")
    return wires


def both(servers, *command):
    expected, actual = (normalised(command, wire.call(*command)) for wire in servers)
    assert actual == expected, command[:3]
    return actual


def assert_alike(servers):
    for command in [*READS[both(servers, "TYPE", "k")], ["PEXPIRETIME", "k"]]:
        both(servers, *command)


def sealed(value, version=10):
    payload, crc = value + struct.pack("<H", version), 0
    for byte in payload:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x95AC9329AC4BC9B5 if crc & 1 else 0)
    return payload + struct.pack("<Q", crc)


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("maker", [0, 1], ids=["from redis", "to redis"])
def test_a_restored_value_equals_the_one_that_was_dumped(servers, maker, name):
    for command, *rest in VALUES[name]:
        words = [*command.split(), "k", *rest]
        assert servers[maker].call(*words)[:1] != b"-", words[:4]

    payload = servers[maker].call("DUMP", "k")[1]
    assert servers[1 - maker].call("RESTORE", "k", 0, payload) == b"+OK"
    assert_alike(servers)


def test_a_stream_comes_back_to_redis_with_all_its_deliveries_and_times(servers):
    redis, ours = servers
    redis.pipeline([[*command.split(), "k", *rest] for command, *rest in VALUES["stream"]])

    def description():
        items = redis.call("XINFO", "STREAM", "k", "FULL", "COUNT", 0)[1]
        return [pair for pair in zip(items[::2], items[1::2]) if b"radix" not in pair[0][1]]

    before = description()
    assert ours.call("RESTORE", "k", 0, redis.call("DUMP", "k")[1]) == b"+OK"
    assert redis.call("RESTORE", "k", 0, ours.call("DUMP", "k")[1], "REPLACE") == b"+OK"
    assert description() == before
    both(servers, "XREADGROUP", "GROUP", "g", "a", "STREAMS", "k", 0)
    both(servers, "XREADGROUP", "GROUP", "g", "a", "COUNT", 3, "STREAMS", "k", ">")
    both(servers, "XPENDING", "k", "g")


def test_redis_migrates_a_key_into_a_node(servers, one_node):
    redis, ours = servers
    redis.call("HSET", "k", "f", "v")
    assert redis.call("MIGRATE", "127.0.0.1", one_node.port_of("n1"), "k", 0, 60_000) == b"+OK"
    assert ours.call("HGET", "k", "f") == (b"$1", b"v")


@pytest.mark.soak
def test_a_collection_too_large_for_one_reply_is_refused_unread(servers):
    servers[1].pipeline([["RPUSH", "k", *["x"] * 50_000]] * 5)
    assert b"use ringvote export" in servers[1].call("DUMP", "k")


def ziplist(*items):
    """As a string. Each item is encoded already."""
    body, last = b"", 0
    for item in items:
        entry = (bytes([last]) if last < 254 else b"\xfe" + struct.pack("<I", last)) + item
        body, last = body + entry, len(entry)
    whole = struct.pack("<IIH", len(body) + 11, len(body) + 10 - last, len(items)) + body + b"\xff"
    return b"\x80" + struct.pack(">I", len(whole)) + whole


OLD_NUMBERS = [b"\xf1", b"\xfd", b"\xfe\x80", b"\xc0\x01\x80", b"\xf0\x01\x02\x83"]
OLD_NUMBERS += [b"\xd0\x01\x02\x03\x84", b"\xe0" + bytes(7) + b"\x81"]
OLD_NODE = b"\x10" + struct.pack(">QQ", 7, 0) + b"\x1d" + struct.pack("<IH", 29, 10)
OLD_NODE += (
    b"\x01\x01\x00\x01\x01\x01\x81f\x02\x00\x01\x02\x01\x00\x01\x00\x01\x81v\x02\x04\x01\xff"
)
OLD_TEXTS = [b"\x02hi", b"\x41\x2c" + NOISE[:300], b"\x80\x00\x00\x40\x00" + NOISE[:16384]]


@pytest.mark.parametrize(
    "value",
    [
        b"\x0e\x02" + ziplist(*OLD_TEXTS) + ziplist(*OLD_NUMBERS),
        b"\x0d" + ziplist(*OLD_TEXTS, *OLD_NUMBERS),
        b"\x0c" + ziplist(b"\x01a", b"\x04-inf", b"\xf3", b"\xfe\x80", b"\x01c", b"\x030.5"),
        b"\x12\x01\x01\x05plain",
        b"\x0f\x01" + OLD_NODE + b"\x01\x07\x00\x00",
    ],
    ids=["list", "hash", "sorted set", "plain node", "stream"],
)
def test_the_forms_that_redis_7_no_longer_or_seldom_writes_are_read_alike(servers, value):
    assert both(servers, "RESTORE", "k", 0, sealed(value, version=9)) == b"+OK"
    assert_alike(servers)


GOOD = sealed(b"\x00\x03new")
NAN = struct.pack("<d", float("nan"))


@pytest.mark.parametrize(
    "arguments",
    [
        [0, GOOD],
        [0, GOOD, "replace", "IDLETIME", 5],
        [0, GOOD, "REPLACE", "FREQ", 255],
        [FAR_FUTURE_MS, GOOD, "REPLACE", "ABSTTL"],
        [1, GOOD, "REPLACE", "ABSTTL"],
        [-1, GOOD, "REPLACE"],
        ["x", GOOD, "REPLACE"],
        [0, GOOD, "IDLETIME", -1],
        [0, GOOD, "FREQ", 256],
        [0, GOOD, "FREQ", 1, "IDLETIME", 1],
        [0, GOOD, "IDLETIME"],
        [0, b"", "REPLACE"],
        [0, GOOD.replace(b"new", b"now"), "REPLACE"],
        [0, sealed(b"\x00\x03new", version=11), "REPLACE"],
        [0, GOOD[:-1], "REPLACE"],
        [0, sealed(b"\x63\x03new"), "REPLACE"],
        [0, sealed(b"\x02\x00"), "REPLACE"],
        [0, sealed(b"\x02\x3f\x01a\x3f"), "REPLACE"],
        [0, sealed(b"\x05\x01\x01a" + NAN), "REPLACE"],
        [0, sealed(b"\x00\xc3\x02\x20\x40\x07"), "REPLACE"],
    ],
    ids=lambda arguments: " ".join(repr(word)[:12] for word in arguments),
)
def test_options_and_bad_payloads_have_the_effect_that_they_have_in_redis(servers, arguments):
    both(servers, "RPUSH", "k", "old")
    both(servers, "RESTORE", "k", *arguments)
    assert_alike(servers)


def test_a_time_to_live_counts_from_now(servers):
    replies = servers[1].pipeline(
        [["MULTI"], ["RESTORE", "k", 9000, GOOD], ["PTTL", "k"], ["EXEC"]]
    )
    assert replies[-1] == (b"*2", [b"+OK", b":9000"])
    assert both(servers, "DUMP", "absent") == b"$-1"


@pytest.mark.parametrize("name", ["integer 300", "empty string", "large string", "list", "set"])
def test_object_encoding_is_that_of_redis_for_strings_and_large_collections(servers, name):
    assert both(servers, "OBJECT", "ENCODING", "k") == b"$-1"
    assert both(servers, "OBJECT", "IDLETIME", "k") == b"$-1"
    both(servers, VALUES[name][0][0], "k", *VALUES[name][0][1:])
    both(servers, "OBJECT", "ENCODING", "k")
    assert servers[1].call("OBJECT", "REFCOUNT", "k") == b":1"
    assert b"not tracked" in servers[1].call("OBJECT", "IDLETIME", "k")
