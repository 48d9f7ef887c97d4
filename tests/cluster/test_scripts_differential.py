"""The same scripts go to Debian's redis-server and to a cluster, and the replies must match."""

import os
import random
from pathlib import Path

import pytest

from redis_commands import FAMILIES, Commands, normalised
from resp_wire import Wire, real_redis

# One a line; in a line that starts with a shebang, \n ends that.
SCRIPTS = Path(__file__).with_name("scripts_for_redis.txt").read_text().splitlines()

HEAD = "#!lua name=l\n"
REGISTRATIONS = """
    (); (1,2); ('a',2); ('a'); ('a-b',function() end); {function_name='a'}; {x=1}; {1}; {flags=1};
    {callback=function() end}; {function_name={}}; {description={}}; {callback=1}; {flags={'x'}};
    ('a',function() end) redis.register_function('a',function() end)"""
BAD_LIBRARIES = [
    *["x", "#!lua", "#!lua\nx", "#!js name=a\n", "#!lua name=a name=b\n", "#!lua name=a x\n"],
    *["#!lua name=a-b\n", '#!lua "a\n'],
    *[HEAD + body for body in ["(", "return 1", "error('x')", "redis.call('ping')", "x=1"]],
    *[f"{HEAD}redis.register_function{each.strip()}" for each in REGISTRATIONS.split(";")],
]


@pytest.fixture(scope="module")
def redis_path(tmp_path_factory):
    with real_redis(tmp_path_factory.mktemp("redis")) as path:
        yield path


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def wires(request, redis_path, one_node):
    with Wire(redis_path) as redis, Wire(("127.0.0.1", one_node.port_of())) as ours:
        for wire in redis, ours:
            wire.pipeline([["HELLO", request.param], ["FLUSHALL"], ["FUNCTION", "FLUSH"]])
        yield redis, ours


def differences(wires, commands):
    replies = zip(commands, *([wire.call(*each) for each in commands] for wire in wires))
    return [(command, redis, ours) for command, redis, ours in replies if ours != redis]


def test_good_and_bad_scripts_get_the_replies_of_redis(wires):
    keys = [each.split() for each in ["SET s x", "HSET h a 1", "ZADD z 1.5 a", "SADD e a"]]
    sources = [each.replace("\\n", "\n") if each.startswith("#!") else each for each in SCRIPTS]

    assert not differences(wires, keys + [["EVAL", source, 0] for source in sources])


PATTERN_PARTS = (
    "a b . %a %d %S %z %% % [ab] [^a] [a-c] []] [%d-] [ ( ) () * + - ? ^ $ %1 %2 %b() %f[%a]"
)
FORMAT_PARTS = "b B h H i3 I2 l f d x s c2 Bc0 < > !4 !"
MATCH_ALL_WAYS = """
    local text, pattern = ARGV[1], ARGV[2]
    return cjson.encode{{pcall(string.find, text, pattern, ARGV[3])},
        {pcall(string.match, text, pattern)}, {pcall(string.gsub, text, pattern, '<%1>')},
        {pcall(string.gmatch(text, pattern))}}"""
PACK_AND_UNPACK = """
    local packed = struct.pack(ARGV[1], unpack(ARGV, 2))
    return {packed, cmsgpack.pack(pcall(struct.unpack, ARGV[1], packed))}"""


def test_random_patterns_and_formats_give_what_they_give_in_redis(wires):
    chance = random.Random(0)

    def some(parts, most):
        return "".join(chance.choices(parts.split(), k=chance.randint(0, most)))

    commands = []
    for _ in range(int(os.environ.get("RESP_SEEDS", 1)) * 150):
        text, start = some("a a b c 1 ( ) ] -", 9), chance.randint(-4, 11)
        commands.append(["EVAL", MATCH_ALL_WAYS, 0, text, some(PATTERN_PARTS, 6), start])
        numbers = chance.choices([0, 2, -1, 300, -70000, 2.5, 2**40], k=4)
        commands.append(["EVAL", PACK_AND_UNPACK, 0, some(FORMAT_PARTS, 5), *numbers])

    assert not differences(wires, commands)


def test_bad_libraries_and_arguments_get_the_errors_of_redis(wires):
    lines = """SCRIPT FLUSH x; SCRIPT LOAD (; SCRIPT x; FUNCTION KILL; FUNCTION FLUSH x;
        FUNCTION FLUSH a b; FUNCTION DELETE x; FCALL x -1; FUNCTION LIST x; FUNCTION LOAD x y;
        FUNCTION LIST LIBRARYNAME; FUNCTION RESTORE x; FUNCTION RESTORE x y; EVALSHA a -1;
        FUNCTION RESTORE x y z; EVAL_RO #!lua 0"""
    commands = [line.split() for line in lines.split(";")]

    assert not differences(wires, commands + [["FUNCTION", "LOAD", c] for c in BAD_LIBRARIES])


@pytest.mark.parametrize(
    "callback",
    ["error('x')", "return KEYS", "return redis.call('set', 'a', 1)", "return {keys, arguments}"],
)
def test_a_function_is_called_and_listed_as_in_redis(wires, callback):
    library = f"""{HEAD}redis.register_function{{function_name = 'f', description = 'Does it',
        flags = {{'allow-oom', 'no-writes'}},
        callback = function(keys, arguments) {callback} end}}"""
    loads = [["FUNCTION", "LOAD", each] for each in (library, library, library.replace("=l", "=m"))]
    lines = """FCALL f 1 a b; FCALL_RO F 0; FCALL f x; FCALL f 1; FUNCTION STATS; FUNCTION LIST;
        FUNCTION LIST WITHCODE LIBRARYNAME L*; FUNCTION LIST LIBRARYNAME x; FUNCTION DELETE l;
        FCALL f 0"""

    assert not differences(wires, loads + [line.split() for line in lines.split(";")])


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"scripts", "connection"}))
def test_the_commands_of_each_type_do_the_same_inside_a_script(wires, family):
    """The keys are not declared. With setresp(3), a reply comes out as it went in."""
    script = "redis.setresp(3) return redis.pcall(unpack(ARGV))"
    commands = Commands(random.Random(family), family)
    not_compared = """CLIENT CLUSTER COMMAND INFO PUBSUB RANDOMKEY ROLE SCAN SELECT SENTINEL SWAPDB
        TIME WAIT""".split()

    for command in (each for _ in range(25) for each in commands.burst()):
        if command[0] not in not_compared:
            expected = wires[0].call("EVAL", script, 0, *command)
            if b"not allowed" not in expected:
                actual = wires[1].call("EVAL", script, 0, *command)
                assert normalised(command, actual) == normalised(command, expected), command
