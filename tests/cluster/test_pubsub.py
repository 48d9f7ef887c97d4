"""Messages, keyspace events and invalidations, across nodes and beside Debian's redis-server."""

import collections
import contextlib
import os
import random
import time

import pytest
import redis

from harness import PATIENCE_S, wait_until
from redis_commands import FAMILIES, Commands
from resp_wire import Wire, encode, real_redis

SEEDS = range(int(os.environ.get("RESP_SEEDS", 1)))
NODES = ["n1", "n2", "n3"]
CHANNELS = ["a", "b", "ab", "", b"\x00\xff\r\n"]
PATTERNS = ["a*", "?", "*b", "[^a]*", "a"]
MARK = (b"$4", b"mark")


@pytest.fixture(scope="module")
def redis_path(tmp_path_factory):
    with real_redis(tmp_path_factory.mktemp("redis")) as path:
        yield path


@pytest.fixture(scope="module")
def settled(shared_cluster):
    """A change of leader would disconnect the subscribers."""
    shared_cluster.wait_for_intended_leaders()
    return shared_cluster


def wire_to(cluster, node):
    return Wire(("127.0.0.1", cluster.port_of(node)))


@pytest.fixture
def connect(redis_path, settled):
    """Opens a connection to Redis and one to a node. Afterwards neither has subscribers."""
    with Wire(redis_path) as theirs, wire_to(settled, "n1") as ours:
        with contextlib.ExitStack() as stack:

            def open_pair(node, protocol=2):
                pair = [
                    stack.enter_context(each) for each in (Wire(redis_path), wire_to(settled, node))
                ]
                for wire in pair:
                    wire.call("HELLO", protocol)
                return pair

            yield open_pair

        for wire in theirs, ours:
            assert wire.call("CONFIG", "SET", "notify-keyspace-events", "") == b"+OK"
            assert wire.call("FLUSHALL") == b"+OK"
            for question in ["CHANNELS", "SHARDCHANNELS", "NUMPAT"]:
                wait_until(lambda: wire.call("PUBSUB", question) in [(b"*0", []), b":0"])


def all_output(wire, commands=()):
    """What the commands bring, and whatever was pushed before."""
    wire.socket.sendall(b"".join(encode(*each) for each in [*commands, ["PING", "mark"]]))
    ends = [MARK, (b"*2", [(b"$4", b"pong"), MARK])]
    output = [wire.read()]
    while output[-1] not in ends:
        output.append(wire.read())
    return output


def same_output(pair, commands=()):
    """Returns both outputs. A node may still be waiting for what another node has caused."""
    expected, actual = (all_output(wire, commands) for wire in pair)
    while len(actual) < len(expected):
        actual.insert(-1, pair[1].read())
    return expected, actual


def atoms(output):
    """For where Redis's order is that of a hash table."""
    if isinstance(output, list):
        return sum((atoms(each) for each in output), collections.Counter())
    if isinstance(output, tuple) and isinstance(output[1], list):
        return atoms([output[0], *output[1]])
    return collections.Counter([output])


def draw_command(chance):
    kind = chance.choice(["", "P", "S"])
    names = chance.choices(PATTERNS if kind == "P" else CHANNELS, k=chance.randint(1, 3))
    publish = [chance.choice(["PUBLISH", "SPUBLISH"]), chance.choice(CHANNELS), chance.random()]
    question = chance.choice(
        [
            ["NUMSUB", *names],
            ["SHARDNUMSUB", *names],
            ["NUMPAT"],
            ["CHANNELS", "a*"],
            ["SHARDCHANNELS"],
        ]
    )
    return chance.choice(
        [[kind + "SUBSCRIBE", *names]] * 4
        + [[kind + "UNSUBSCRIBE", *names], [kind + "UNSUBSCRIBE"]] * 2
        + [publish, ["PUBSUB", *question]] * 4
        + [["PING"], ["GET", "a"], ["SUBSCRIBE"], ["NOTHING"], ["CLIENT", "GETNAME"]]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_subscribers_on_three_nodes_get_what_those_of_redis_get(connect, seed):
    chance = random.Random(seed)
    pairs = [connect("n1"), connect("n2", 3), connect("n3"), connect("n3", 3)]
    publisher = connect("n2")
    messages = 0

    for _ in range(120):
        command = draw_command(chance)
        actor = chance.choice(pairs)
        expected, actual = same_output(actor, [command])
        assert atoms(actual) == atoms(expected), command
        assert actual == expected or command[0] in ("PUBSUB", "PUBLISH") or len(command) == 1

        burst = [["PUBLISH", name, chance.random()] for name in chance.choices(CHANNELS, k=2)]
        burst.insert(chance.randrange(3), ["SET", "a", 1])
        burst = [["MULTI"], *burst, ["EXEC"]] if chance.random() < 0.3 else burst
        assert publisher[1].pipeline(burst) == publisher[0].pipeline(burst)
        for pair in pairs:
            expected, actual = same_output(pair)
            assert sorted(actual, key=repr) == sorted(expected, key=repr)
            assert [each[1][-1] for each in actual] == [each[1][-1] for each in expected]
            messages += len(actual) - 1
    assert messages > 120


PUBLISHING_SCRIPTS = [
    "return redis.call('publish', 'a', 'alone')",
    "redis.call('set', KEYS[1], 1) return {redis.call('publish', 'a', 1), redis.call('get', 'b')}",
    "for i = 1, 5 do redis.call('incr', 'k' .. i) end return redis.call('spublish', 'a', 'far')",
    "return redis.call('publish', 'a' .. redis.call('incr', KEYS[1]), 'named by a key')",
    "local n = 0 for i = 1, 300 do n = n + redis.call('publish', 'a' .. i, i) end return n",
    "redis.call('publish', 'a', 'before the error') return redis.error_reply('ERR stop')",
    "return redis.call('get', KEYS[1])",
]


@pytest.mark.parametrize("in_multi", [False, True])
def test_scripts_publish_once_and_in_order_with_the_counts_of_redis(connect, in_multi):
    publisher, listener = connect("n1"), connect("n2")
    same_output(listener, [["SUBSCRIBE", "a"], ["PSUBSCRIBE", "a*"], ["SSUBSCRIBE", "a"]])
    calls = [["EVAL", script, 1, "a"] for script in PUBLISHING_SCRIPTS]
    calls.insert(2, ["PUBLISH", "a", "between"])

    bursts = [calls[:4], calls[4:]]
    for burst in bursts + [[call] for call in calls]:
        burst = [["MULTI"], *burst, ["EXEC"]] if in_multi else burst
        assert publisher[1].pipeline(burst) == publisher[0].pipeline(burst)
        expected, actual = same_output(listener)
        assert actual == expected


def test_a_script_that_passes_its_limit_of_memory_publishes_nothing(connect):
    publisher, listener = connect("n1")[1], connect("n2")[1]
    listener.call("SUBSCRIBE", "a")
    script = "redis.call('publish', 'a', 'lost') return string.rep('x', 2^30)"

    assert publisher.call("EVAL", script, 1, "a").startswith(b"-")
    assert publisher.call("PUBLISH", "a", "next") == b":1"
    assert listener.read()[1][2] == (b"$4", b"next")


def test_reset_ends_subscriptions_and_tracking(connect):
    script = "CLIENT TRACKING ON; SUBSCRIBE a; PSUBSCRIBE b; RESET; PUBLISH a 1; CLIENT GETREDIR"
    expected, actual = same_output(connect("n2"), [each.split() for each in script.split(";")])
    assert actual == expected


@pytest.mark.parametrize("value", ["KEA", "AKEmn", "Ex", "g$lshzxetdK", "nEg", "", "KEq"])
def test_the_setting_for_events_is_read_back_as_from_redis_on_any_node(connect, value):
    name = "notify-keyspace-events"
    expected, actual = (wire.call("CONFIG", "SET", name, value) for wire in connect("n1"))
    assert actual == expected

    theirs, ours = connect("n3")
    expected = theirs.call("CONFIG", "GET", name)[1][1][1]
    if value == "AKEmn":
        expected = b"AnKEm"  # Redis 7.0 forgets to show the "n"
    wait_until(lambda: ours.call("CONFIG", "GET", name)[1][1][1] == expected, expected)


def by_key(output):
    """Only the events of one key keep their order."""
    events = collections.defaultdict(list)
    for _, (_, _, (_, channel), (_, name)) in output[:-1]:
        events[channel].append(name)
    return events


def has_events_of_redis(command):
    """Redis has an event for each time that MSET names a key, and none if BITFIELD only grows one.
    Whether EXEC runs after a WATCH is not compared here."""
    if command[0] in ("MSET", "MSETNX"):
        return len(set(command[1::2])) == len(command[1::2])
    return command[0] != "WATCH" and not (command[0] == "BITFIELD" and "FAIL" in command)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("bursts", [8, pytest.param(200, marks=pytest.mark.soak)])
def test_random_commands_cause_the_keyspace_events_of_redis(connect, bursts, seed):
    writers, listeners = connect("n1"), connect("n2")
    for writer, listener in zip(writers, listeners):
        assert writer.call("CONFIG", "SET", "notify-keyspace-events", "KA") == b"+OK"
        listener.call("PSUBSCRIBE", "__keyspace@*")

    names = set()
    for family in FAMILIES:
        commands = Commands(random.Random(f"{family} {seed}"), family)
        for _ in range(bursts):
            burst = [each for each in commands.burst() if has_events_of_redis(each)]
            for writer in writers:
                writer.pipeline(burst + [["DISCARD"]])
            expected, actual = map(by_key, same_output(listeners))
            assert actual == expected, [[repr(word)[:20] for word in each] for each in burst]
            names.update(name for each in actual.values() for name in each)
    assert len(names) > (50 if bursts > 100 else 5), names


def test_a_key_that_nobody_reads_is_announced_when_it_expires(connect):
    writers, listeners = connect("n1"), connect("n3")
    script = "CONFIG SET notify-keyspace-events Exnm; SELECT 3; GET a; SET a 1 PX 20"

    for writer, listener in zip(writers, listeners):
        listener.call("PSUBSCRIBE", "__keyevent@3__:*")
        writer.pipeline([each.split() for each in script.split(";")])
    expected, actual = ([wire.read() for _ in range(3)] for wire in listeners)
    assert actual == expected
    assert actual[2][1][2:] == [(b"$22", b"__keyevent@3__:expired"), (b"$1", b"a")]


# Each line is a command of the client that tracks, or after ">" of one on another node.
TRACKING_SCRIPTS = {
    "default": """CLIENT TRACKING ON; GET a; >SET a 1; >SET a 2; MGET a b; HGET c f; >DEL a
        >HSET c f 1; >SET d 1; SET b 1; GET a; >PEXPIRE b 9000; >APPEND a x; EXISTS a; >RENAME a b
        SELECT 1; GET b; >DEL b; GET a; CLIENT TRACKING OFF; >SET a 1; CLIENT TRACKINGINFO""",
    "noloop": "CLIENT TRACKING ON NOLOOP; MGET a b; SET a 1; >SET b 1; CLIENT TRACKINGINFO",
    "optin": """CLIENT TRACKING ON OPTIN; GET a; CLIENT CACHING YES; CLIENT TRACKINGINFO; GET b
        GET c; >SET a 1; >SET c 1; >SET b 1; CLIENT CACHING YES; MULTI; GET a; GET b; EXEC; GET c
        >DEL c; >DEL a; >DEL b; CLIENT CACHING NO; CLIENT CACHING X; CLIENT TRACKING ON OPTOUT""",
    "script": """CLIENT TRACKING ON; EVAL return(redis.call('get',KEYS[1])) 1 a; >SET a 1
        EVAL_RO return(redis.call('get',KEYS[1])) 1 b; >EVAL redis.call('del','a','b') 0
        >EVAL redis.call('mset','a',1,'b',1) 0""",
    "optout": """CLIENT TRACKING ON OPTOUT; GET a; CLIENT CACHING NO; GET b; >SET b 1; >SET a 1
        CLIENT CACHING YES; CLIENT TRACKING ON BCAST; CLIENT GETREDIR""",
    "bcast": """CLIENT TRACKING ON BCAST PREFIX a NOLOOP; >SET b 1; >SET a 1; >SET ab 1; SET a 2
        MSET a1 1 a2 1 a3 1 b 1; RENAME b a4; >SET a4 1; CLIENT TRACKINGINFO
        CLIENT TRACKING ON BCAST PREFIX ab; CLIENT TRACKING ON BCAST PREFIX c PREFIX cd
        CLIENT TRACKING ON BCAST PREFIX d NOLOOP; >SET d 1""",
    "errors": """CLIENT CACHING YES; CLIENT TRACKING MAYBE; CLIENT TRACKING ON PREFIX a
        CLIENT TRACKING ON REDIRECT 999999; CLIENT TRACKING ON REDIRECT x; CLIENT TRACKING ON WHAT
        CLIENT TRACKING ON OPTIN OPTOUT; CLIENT TRACKING ON BCAST OPTIN; CLIENT GETREDIR""",
}


@pytest.mark.parametrize("mode", TRACKING_SCRIPTS)
def test_a_client_that_tracks_gets_the_invalidations_of_redis(connect, mode):
    tracker, other = connect("n1", 3), connect("n2")
    lines = [each.split() for each in TRACKING_SCRIPTS[mode].replace("\n", ";").split(";")]

    for command in lines:
        if command[0].startswith(">"):
            for wire in other:
                wire.call(command[0][1:], *command[1:])
            expected, actual = same_output(tracker)
        elif command[0] in ("MULTI", "GET"):
            expected, actual = ([wire.call(*command)] for wire in tracker)
        else:
            expected, actual = same_output(tracker, [command])
        assert sorted(actual, key=repr) == sorted(expected, key=repr), command


def test_invalidations_are_redirected_to_a_subscriber_until_it_is_gone(connect):
    outputs = []
    for tracker, listener, other in zip(connect("n1", 3), connect("n1"), connect("n2")):
        number = listener.call("CLIENT", "ID")
        listener.call("SUBSCRIBE", "__redis__:invalidate")
        tracker.pipeline([["CLIENT", "TRACKING", "ON", "REDIRECT", number[1:]], ["MGET", "a", "b"]])
        other.call("SET", "a", 1)
        outputs.append([listener.read()])
        assert tracker.call("CLIENT", "GETREDIR") == number

        listener.send_until_closed(encode("QUIT"))
        other.call("FLUSHALL")
        assert tracker.read() == (b">2", [(b"$21", b"tracking-redir-broken"), number])
    assert outputs[1] == outputs[0]


def test_a_subscriber_that_stops_reading_is_disconnected_and_holds_up_nobody(settled):
    publisher = settled.redis("n1")
    with wire_to(settled, "n2") as stuck, wire_to(settled, "n2") as reading:
        for wire in stuck, reading:
            wire.call("SUBSCRIBE", "flood")

        counts = []
        while len(counts) < 100 and 1 not in counts:
            counts.append(publisher.publish("flood", b"x" * 2**20))
            assert reading.read()[1][2][0] == b"$%d" % 2**20
        assert counts[:32] == [2] * 32 and counts[-1] == 1
        assert len(stuck.reader.read()) > 2**20


@pytest.mark.parametrize("victim", NODES)
def test_when_a_node_dies_a_subscriber_gets_every_message_or_is_disconnected(cluster, victim):
    cluster.wait_for_intended_leaders()
    here, there = (node for node in NODES if node != victim)
    publisher = cluster.redis(here)

    with wire_to(cluster, there) as subscriber:
        subscriber.call("SUBSCRIBE", "news")
        cluster.local("kill", victim)
        accepted = []
        deadline = time.monotonic() + PATIENCE_S
        for number in range(200):
            with contextlib.suppress(redis.ResponseError):
                publisher.publish("news", number)
                accepted.append(b"%d" % number)
            assert time.monotonic() < deadline
        assert len(accepted) >= 199

        received = []
        while accepted[-1] not in received and subscriber.reader.peek(1):
            received.append(subscriber.read()[1][2][1])
        assert received in (accepted, [])

    with wire_to(cluster, there) as subscriber:
        subscriber.call("SUBSCRIBE", "later")
        assert publisher.publish("later", "x") == 1
        assert subscriber.read()[1][2] == (b"$1", b"x")
