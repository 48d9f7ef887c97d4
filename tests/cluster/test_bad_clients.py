"""Clients stop reading, trickle bytes, use up the descriptors or send garbage."""

import contextlib
import random
import subprocess

import pytest

import frames
from harness import BIN, wait_until
from machines import DAEMONS, MIB, assert_memory_within
from workload import Workload

CLIENT_MEMORY_BYTES = 32 * MIB
MEMORY_LIMIT_BYTES = 256 * MIB
PROTOCOLS = ["resp", "native"]
READERS = [("resp", frames.STRONG), ("native", frames.STRONG), ("native", frames.QUORUM)]
DESCRIPTORS = 128


@pytest.fixture
def lone_node(custom_cluster):
    return custom_cluster.up(nodes=1, kvd={"client_memory_bytes": CLIENT_MEMORY_BYTES})


@contextlib.contextmanager
def connections(cluster, count, daemon="kvd"):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(frames.connect(cluster, daemon=daemon)) for _ in range(count)]


def send(connection, data):
    """The daemon is free to hang up."""
    with contextlib.suppress(ConnectionError):
        connection.sendall(data)


def assert_serves_others(cluster):
    assert cluster.redis().set("other", "resp")
    assert cluster.run("get", "other").stdout == "resp"


@pytest.mark.parametrize("protocol, read", READERS)
@pytest.mark.parametrize("clients", [12, pytest.param(200, marks=pytest.mark.soak)])
def test_clients_that_never_read_cost_bounded_memory(lone_node, protocol, read, clients):
    lone_node.redis().set("big", bytes(MIB))
    greeting, request = {
        "resp": (b"", b"GET big\r\n"),
        "native": (frames.hello(), frames.get_request(b"big", read)),
    }[protocol]

    with connections(lone_node, clients) as hoarders:
        for hoarder in hoarders:
            send(hoarder, greeting + request * 20)

        def one_was_closed():
            assert_serves_others(lone_node)
            return "client_memory_bytes" in lone_node.log("n1.kvd")

        wait_until(one_was_closed)

        # It takes its turn behind all that the others have asked for.
        result = lone_node.run("get", "big", "--timeout", 100, text=False)
        assert result.stdout == bytes(MIB)
        assert "dropping messages" not in lone_node.log("n1.workerd")
        assert_memory_within(lone_node, MEMORY_LIMIT_BYTES)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_requests_that_trickle_and_never_end_cost_bounded_memory(lone_node, protocol):
    """400 MiB arrive. Unfinished Redis commands have a limit of their own, of 256 MiB."""
    start = {
        "resp": b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n" % (16 * MIB),
        "native": frames.hello() + frames.header(frames.REQUEST, 16 * MIB),
    }[protocol]

    with connections(lone_node, 80) as tricklers:
        for position in range(len(start)):
            for trickler in tricklers:
                send(trickler, start[position : position + 1])
        assert_serves_others(lone_node)

        for _ in range(5):
            for trickler in tricklers:
                send(trickler, bytes(MIB))
            assert_serves_others(lone_node)
        assert_memory_within(lone_node, MEMORY_LIMIT_BYTES + 64 * MIB)
    assert lone_node.redis().get("k") is None


def restart_with_few_descriptors(cluster):
    cluster.local("kill", "n1")
    start = [BIN / "ringvote", "local", "start", "n1", "--dir", cluster.dir]
    subprocess.run(["prlimit", f"--nofile={DESCRIPTORS}", *start], check=True, capture_output=True)
    cluster.wait_healthy()


def test_connections_that_say_nothing_make_room_for_clients_and_links(lone_node):
    restart_with_few_descriptors(lone_node)

    with contextlib.ExitStack() as stack:
        for daemon in DAEMONS:
            stack.enter_context(connections(lone_node, 2 * DESCRIPTORS, daemon))
        assert_serves_others(lone_node)

        lone_node.local("kill", "n1.coordinatord")
        lone_node.local("start", "n1.coordinatord")
        lone_node.wait_healthy()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_clients_past_the_descriptors_are_told_so_and_earlier_ones_are_served(lone_node, protocol):
    restart_with_few_descriptors(lone_node)
    early = lone_node.redis()
    assert early.ping()

    with contextlib.ExitStack() as stack:
        for _ in range(DESCRIPTORS):
            latest = stack.enter_context(frames.connect(lone_node))
            latest.sendall({"resp": b"PING\r\n", "native": frames.hello()}[protocol])
            answer = latest.recv(4096)
        assert b"max number of clients" in answer

        # Its links need descriptors too.
        lone_node.local("kill", "n1.workerd")
        lone_node.local("start", "n1.workerd")
        assert early.set("early", 1)
    wait_until(lambda: lone_node.run("get", "early", expect=None).stdout == "1", "room for clients")


def garbage_for(daemon, rng):
    """Pairs of what is sent and of words in the answer."""
    noise = rng.randbytes(2000)
    yield bytes([frames.MAGIC, 1]) + noise, b"frame"
    yield frames.header(0xFFFF, 1), b"unknown message type"
    yield frames.frame(frames.HELLO, b"\xff" * 20), b"malformed"
    yield frames.frame(frames.RAFT, b""), b"before HELLO"

    if daemon != "kvd":
        yield b"GET / HTTP/1.1\r\n\r\n", b"not a Ringvote frame"
        yield frames.hello(), b"serves no clients"
        return

    yield frames.hello() + bytes(1) + noise, b"not a Ringvote frame"
    yield frames.hello() + frames.header(frames.REQUEST, 2**32 - 1), b"past the limit"
    yield frames.hello() + frames.get_request(b"key")[:-1] + b"x", b"wrong checksum"
    yield frames.hello() + frames.frame(frames.RAFT, b""), b"may not send"
    yield b"*1\r\n$99999999999\r\n", b"Protocol error"
    yield b"*99999999999\r\n", b"Protocol error"
    yield b"*1\r\n!" + noise, b"Protocol error"


def test_garbage_on_any_port_closes_that_connection_and_touches_nothing_else(shared_cluster):
    cluster = shared_cluster
    before = cluster.ps()
    rng = random.Random(1)

    with Workload(cluster) as load:
        for daemon in DAEMONS:
            for garbage, words in garbage_for(daemon, rng):
                with frames.connect(cluster, daemon=daemon) as connection:
                    connection.sendall(garbage)
                    assert words in connection.makefile("rb").read()
            load.wait_for_commits()

    assert not load.errors and cluster.ps() == before
    load.check()
