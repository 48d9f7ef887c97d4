"""The same input goes to Debian's redis-server and to a cluster, and the replies must match."""

import contextlib
import os
import random

import pytest

from redis_commands import FAMILIES, FAMILY_OF_COMMAND, Commands, normalised
from resp_wire import Wire, encode, real_redis

SEEDS = range(int(os.environ.get("RESP_SEEDS", 1)))
BURSTS = 250


@pytest.fixture(scope="module")
def redis_path(tmp_path_factory):
    with real_redis(tmp_path_factory.mktemp("redis")) as path:
        yield path


@pytest.fixture
def connect(redis_path, shared_cluster):
    """Opens a connection to Redis and one to a node."""
    with contextlib.ExitStack() as stack:

        def open_pair(node="n1"):
            addresses = redis_path, ("127.0.0.1", shared_cluster.port_of(node))
            return [stack.enter_context(Wire(address)) for address in addresses]

        for wire in open_pair():
            assert wire.call("FLUSHALL") == b"+OK"
        yield open_pair


class Pair:
    """Two connections that must behave alike. Each family says what may differ."""

    def __init__(self, wires):
        self.wires = wires
        self.queued = []

    def compare(self, command, expected, actual):
        name = command[0]
        if expected == b"+QUEUED":
            self.queued.append(command)
        elif name in ("EXEC", "DISCARD") and b"'discard'" not in expected:
            queued, self.queued = self.queued, []
            if isinstance(expected, tuple) and expected[0] == actual[0]:
                for each in zip(queued, expected[1], actual[1]):
                    self.compare(*each)
                return
        else:
            expected, actual = normalised(command, expected), normalised(command, actual)
        assert actual == expected, f"{[repr(word)[:40] for word in command]}"

    def send(self, commands):
        expected, actual = (wire.pipeline(commands) for wire in self.wires)
        for each in zip(commands, expected, actual):
            self.compare(*each)


def without_watches(burst, pairs):
    """Unlike in Redis, SWAPDB also breaks a watch on a key that neither database has."""
    for pair in pairs:
        pair.send([["DISCARD"], ["UNWATCH"]])
    return [command for command in burst if command[0] != "WATCH"] + [["DISCARD"]]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_random_commands_on_two_connections_get_the_replies_of_redis(connect, family, seed):
    chance = random.Random(f"{family} {seed}")
    commands = Commands(chance, family)
    pairs = [Pair(connect("n1")), Pair(connect("n2"))]
    for wire in pairs[1].wires:
        assert wire.call("HELLO", 3)[0] == b"%7"

    for _ in range(BURSTS):
        burst = commands.burst()
        if any(command[0] == "SWAPDB" for command in burst):
            burst = without_watches(burst, pairs)
        chance.choice(pairs).send(burst)


def test_every_command_is_compared_or_has_a_reason_not_to_be(connect):
    names = {name.decode().upper() for _, name in connect()[1].call("COMMAND", "LIST")[1]}
    excused = {name for family in FAMILIES.values() for name in family.NOT_COMPARED}

    assert "GET" in names
    assert {name.split("|")[0] for name in names} - set(FAMILY_OF_COMMAND) == excused


def test_expiries_that_count_from_now_match(connect):
    script = """MULTI; SETEX a 100 v; TTL a; PSETEX b 7000 v; TTL b; SET a w KEEPTTL; TTL a;
        EXPIRE a 50 GT; EXPIRE a 50 LT; TTL a; GETEX a EX 900; TTL a; PEXPIRE b 3000; RENAME b c;
        TTL c; PTTL b; SET d v; PTTL d; EXEC"""
    Pair(connect()).send([line.split() for line in script.split(";")])


@pytest.mark.parametrize(
    "data",
    [
        b"*x\r\n",
        b"*99999999999\r\n",
        b"*1\r\n$-1\r\n",
        b"*1\r\n$16777217\r\n",
        b"*1\r\n:1\r\n",
        b"SET a 1\r\nGET a\r\n*2\r\n$3\r\nGET\r\n$x\r\n",
        b'SET a "b\r\n',
        b"SET a 'b'c\r\n",
        b"a" * 65537,
        b"*" + b"1" * 65536,
        b"*1\r\n$" + b"1" * 65536,
        b"\r\n*0\r\n*-1\r\n  set a \"\\x41\\n\\\"\\q\"\nECHO 'it\\'s \\n'\r\nGET a\r\nQUIT\r\n",
        b'ECHO a"b c"\r\nECHO ""\r\nMULTI\r\nRESET\r\nEXEC\r\n' + encode("QUIT"),
        b"POST / HTTP/1.1\r\nHost: x\r\n\r\nSET a 1\r\n",
    ],
    ids=lambda data: repr(data[:24]),
)
def test_inline_and_broken_input_is_treated_as_by_redis(connect, data):
    expected, actual = (wire.send_until_closed(data) for wire in connect())
    assert actual == expected
