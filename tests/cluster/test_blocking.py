"""Clients that wait in BLPOP, XREAD and the like, on real processes."""

import contextlib
import socket

import pytest

import web
from harness import wait_until
from resp_wire import Wire, encode

ENTRY = ["1-1", ["f", "v"]]
READ_GROUP = "XGROUP CREATE {a} g $ MKSTREAM; XREADGROUP GROUP g me BLOCK 0 STREAMS {a} >"
STREAM_GONE = "-UNBLOCKED the stream key no longer exists"
GROUP_GONE = "-NOGROUP the consumer group this client was blocked on no longer exists"


def plain(reply):
    """Without the heads of its strings and arrays."""
    if not isinstance(reply, tuple):
        return reply.decode()
    if reply[0] == b"*-1":
        return "*-1"
    return reply[1].decode() if isinstance(reply[1], bytes) else [plain(each) for each in reply[1]]


class Clients(contextlib.ExitStack):
    """Its `call` goes through n1."""

    def __init__(self, cluster):
        super().__init__()
        self.cluster = cluster
        self.observers = {node: cluster.redis(node) for node in cluster.nodes}
        self.wire = self.connect()

    def connect(self, node="n1"):
        return self.enter_context(Wire((self.cluster.host_of(node), self.cluster.port_of(node))))

    def call(self, text):
        return plain(self.wire.call(*text.split()))

    def count(self, node="n1"):
        return self.observers[node].info("clients")["blocked_clients"]

    def await_count(self, count, node="n1"):
        wait_until(lambda: self.count(node) == count, f"{count} blocked", interval=0.002)

    def block(self, text, node="n1", wire=None):
        """Semicolons part the commands of a pipeline."""
        wire = wire or self.connect(node)
        before = self.count(node)
        wire.socket.sendall(b"".join(encode(*each.split()) for each in text.split(";")))
        self.await_count(before + 1, node)
        return wire


@pytest.fixture
def clients(shared_cluster):
    with Clients(shared_cluster) as made:
        made.call("FLUSHALL")
        yield made
    for node in made.observers:
        made.await_count(0, node)


@pytest.fixture(scope="module")
def keys(shared_cluster):
    return dict(zip("abc", shared_cluster.keys_in_distinct_shards(3)))


@pytest.mark.parametrize(
    "waiting, waking, expected",
    [
        ("BLPOP {a} {b} {c} 0", "RPUSH {b} 1 2", ["{b}", "1"]),
        ("BRPOP {a} {a} 100.5", "RPUSH {a} 1 2", ["{a}", "2"]),
        ("BLMPOP 0 2 {a} {b} RIGHT COUNT 2", "RPUSH {b} 1 2 3", ["{b}", ["3", "2"]]),
        ("BLMOVE {a} {b} LEFT LEFT 0", "RPUSH {a} 1 2", "1"),
        ("BRPOPLPUSH {a} {a} 0", "RPUSH {a} 1 2", "2"),
        ("BZPOPMIN {a} {b} 0", "ZADD {b} 1 x 2 y", ["{b}", "x", "1"]),
        ("BZPOPMAX {a} 0", "ZADD {a} 1 x 2 y", ["{a}", "y", "2"]),
        ("BZMPOP 0 2 {a} {b} MAX", "ZADD {b} 1 x 2 y", ["{b}", [["y", "2"]]]),
        ("XREAD BLOCK 0 STREAMS {a} {b} $ $", "XADD {b} 1-1 f v", [["{b}", [ENTRY]]]),
        ("XREAD BLOCK 0 STREAMS {a} 1", "XADD {a} 0-5 f v; XADD {a} 1-1 f v", [["{a}", [ENTRY]]]),
        ("XREAD BLOCK 0 STREAMS {a} {b} 0 0", "SET {a} x; XADD {b} 1-1 f v", [["{b}", [ENTRY]]]),
        ("XADD {a} 1 x y; XREAD BLOCK 0 STREAMS {a} $", "XADD {a} 1-1 f v", [["{a}", [ENTRY]]]),
        (READ_GROUP, "XADD {a} 1-1 f v", [["{a}", [ENTRY]]]),
        (READ_GROUP, "DEL {a}", STREAM_GONE),
        (READ_GROUP, "SET {a} x", STREAM_GONE),
        (READ_GROUP, "PEXPIRE {a} 1", STREAM_GONE),
        (READ_GROUP, "FLUSHDB", STREAM_GONE),
        (READ_GROUP, "SWAPDB 0 1", STREAM_GONE),
        (READ_GROUP, "XGROUP DESTROY {a} g", GROUP_GONE),
        ("BLPOP {a} 0", "RPUSH {b} 1; RENAME {b} {a}", ["{a}", "1"]),
        ("BLPOP {a} 0", "RPUSH {b} 1; COPY {b} {a}", ["{a}", "1"]),
        ("BZPOPMIN {a} 0", "ZADD {b} 1 x; ZUNIONSTORE {a} 1 {b}", ["{a}", "x", "1"]),
        ("BLPOP {a} 0", "SELECT 1; RPUSH {a} 1; MOVE {a} 0", ["{a}", "1"]),
        ("BLPOP {a} 0", "SELECT 1; RPUSH {a} 1; SWAPDB 0 1", ["{a}", "1"]),
        ("BLPOP {a} 0", "SELECT 1; RPUSH {a} 1; SELECT 0; RPUSH {a} 2", ["{a}", "2"]),
        ("BLPOP {a} 0", "MULTI; RPUSH {a} 1; DEL {a}; EXEC; FLUSHALL; RPUSH {a} 2", ["{a}", "2"]),
        ("BLPOP {a} {b} 0", "SET {a} x; RPUSH {b} 1", ["{b}", "1"]),
        ("BLPOP {a} {b} 0", "MULTI; RPUSH {b} 1; RPUSH {a} 2; EXEC", ["{a}", "2"]),
        (
            "BLMOVE {a} {b} LEFT LEFT 0",
            "SET {b} x; RPUSH {a} 1",
            "-WRONGTYPE Operation against a key holding the wrong kind of value",
        ),
    ],
)
def test_a_waiter_is_served_by_whatever_fills_its_key(clients, keys, waiting, waking, expected):
    wire = clients.block(waiting.format(**keys), "n2")
    for command in waking.format(**keys).split(";"):
        assert not str(clients.call(command)).startswith("-")
    replies = [plain(wire.read()) for _ in waiting.split(";")]
    assert repr(replies[-1]) == repr(expected).format(**keys)


def test_waiters_on_all_nodes_are_served_in_order_and_only_they_are_woken(clients):
    wires = [clients.block("BLPOP jobs 0", f"n{1 + i % 3}") for i in range(12)]
    before = web.total(clients.cluster, "workerd", "ringvote_wake_ups_total")

    clients.call("RPUSH jobs 0")
    assert plain(wires[0].read()) == ["jobs", "0"]
    clients.call("RPUSH jobs 1 2 3 4 5 6 7")
    assert [plain(wire.read())[1] for wire in wires[1:8]] == list("1234567")

    # One that is slow to take its turn is woken again, but a herd would make 68.
    assert 8 <= web.total(clients.cluster, "workerd", "ringvote_wake_ups_total") - before < 20
    assert web.total(clients.cluster, "kvd", "ringvote_blocked_clients") == 4


def test_an_entry_goes_to_every_reader_and_to_the_first_consumer_of_each_group(clients):
    readers = [clients.block("XREAD BLOCK 0 STREAMS log $", node) for node in ("n1", "n2", "n3")]
    consumers = []
    for group, node in [("g", "n3"), ("h", "n2"), ("g", "n1")]:
        clients.call(f"XGROUP CREATE log {group} $ MKSTREAM")
        consumers.append(clients.block(f"XREADGROUP GROUP {group} c BLOCK 0 STREAMS log >", node))

    clients.call("XADD log 1-1 f v")
    assert [plain(wire.read()) for wire in readers + consumers[:2]] == [[["log", [ENTRY]]]] * 5
    clients.call("XGROUP SETID log g 0")
    assert plain(consumers[2].read()) == [["log", [ENTRY]]]


@pytest.mark.soak
def test_a_reader_of_one_stream_at_many_ids_is_served(clients):
    ids = range(30000, 0, -1)
    wire = clients.block(f"XREAD BLOCK 0 STREAMS {'log ' * len(ids)} {' '.join(map(str, ids))}")
    clients.call("XADD log 1-1 f v")
    assert plain(wire.read()) == [["log", [ENTRY]]]


def test_a_client_does_not_take_its_own_push_from_one_that_waits(clients):
    first = clients.block("BLPOP jobs 0", "n2")
    clients.block("RPUSH jobs 1; BLPOP jobs 0")
    assert plain(first.read()) == ["jobs", "1"]


def test_a_pipeline_waits_behind_its_blocked_command(clients):
    wire = clients.block("SELECT 2; SET k before; BLPOP jobs 0; SET k after; BLPOP jobs 0.001")
    clients.call("SELECT 2")
    assert clients.call("GET k") == "before"
    clients.call("RPUSH jobs 1")
    assert [plain(wire.read()) for _ in range(5)] == ["+OK", "+OK", ["jobs", "1"], "+OK", "*-1"]


@pytest.mark.parametrize("behind", [b"", encode("SET", "k", "v" * 200000)], ids=["alone", "piped"])
def test_nothing_is_taken_for_a_client_that_has_gone(clients, behind):
    gone = clients.block("BLPOP jobs 0")
    staying = clients.block("BLPOP jobs 0", "n2")
    gone.socket.sendall(behind)
    gone.socket.shutdown(socket.SHUT_WR)
    assert gone.reader.read() == b""

    clients.call("RPUSH jobs 1 2")
    assert plain(staying.read()) == ["jobs", "1"]
    assert clients.call("LRANGE jobs 0 -1") == ["2"] and clients.call("EXISTS k") == ":0"


@pytest.mark.parametrize(
    "reason, expected", [("", "*-1"), ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK")]
)
def test_client_unblock_ends_a_wait(clients, reason, expected):
    wire = clients.connect()
    number = int(wire.call("CLIENT", "ID")[1:])
    assert clients.call(f"CLIENT UNBLOCK {number}") == ":0"

    clients.block("BLMOVE jobs done LEFT LEFT 0", wire=wire)
    assert f"id={number} addr=" in next(
        line for line in clients.call("CLIENT LIST").splitlines() if "flags=b" in line
    )
    assert clients.call(f"CLIENT UNBLOCK {number} {reason}") == ":1"
    assert plain(wire.read()) == expected
    assert wire.pipeline([["RPUSH", "jobs", 1], ["LLEN", "jobs"]]) == [b":1", b":1"]


@pytest.mark.parametrize("out, back", [("backup -", "restore -"), ("export", "import")])
def test_a_restore_or_an_import_wakes_a_waiter(empty, out, back):
    with Clients(empty) as clients:
        clients.call("RPUSH jobs 1")
        saved = empty.run(*out.split(), text=False).stdout
        clients.call("DEL jobs")

        wire = clients.block("BLPOP jobs 0")
        empty.run(*back.split(), input=saved, text=False)
        assert plain(wire.read()) == ["jobs", "1"]


@pytest.mark.soak
def test_waiters_keep_their_order_through_a_failover_and_a_move(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=4)
    with Clients(cluster) as clients:
        leader = cluster.locate("jobs")["leader"]
        others = [node for node in cluster.nodes if node != leader]
        wires = [clients.block("BLPOP jobs 0", others[-i % 3]) for i in range(8)]
        stranded = clients.block("BLPOP jobs 0", leader)
        clients.wire = clients.connect(others[1])

        cluster.local("kill", f"{leader}.workerd")
        clients.call("RPUSH jobs 0 1 2 3")
        assert [plain(wire.read())[1] for wire in wires[:4]] == list("0123")

        cluster.local("start", f"{leader}.workerd")
        cluster.wait_for_intended_leaders()
        cluster.run("node", "remove", leader)
        assert b"removed from the cluster" in stranded.read()
        clients.call("RPUSH jobs 4 5 6 7")
        assert [plain(wire.read())[1] for wire in wires[4:]] == list("4567")
