"""Large replies are fetched as fast as clients read them, and dropped once a client has them."""

import contextlib
import selectors
import socket

import pytest

import frames
from harness import PATIENCE_S, wait_until
from machines import MIB
from web import metrics

CLIENTS = 40
REQUESTS = 4


@pytest.fixture
def lone_node(custom_cluster):
    cluster = custom_cluster.up(nodes=1, kvd={"client_memory_bytes": 16 * MIB})
    cluster.redis().set("big", b"x" * MIB)
    return cluster


def connect_with_little_buffer(cluster):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32 * 1024)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
    connection.connect(("127.0.0.1", cluster.port_of()))
    return connection


@pytest.mark.parametrize("protocol", ["resp", "native"])
def test_clients_that_read_are_all_served_though_their_replies_pass_the_memory(lone_node, protocol):
    requests = {
        "resp": b"GET big\r\n" * REQUESTS,
        "native": frames.hello() + frames.get_request(b"big") * REQUESTS,
    }[protocol]

    with contextlib.ExitStack() as stack, selectors.DefaultSelector() as selector:
        missing = {}
        for _ in range(CLIENTS):
            client = stack.enter_context(connect_with_little_buffer(lone_node))
            client.sendall(requests)
            selector.register(client, selectors.EVENT_READ)
            missing[client] = REQUESTS * MIB

        while any(size > 0 for size in missing.values()):
            ready = selector.select(PATIENCE_S)
            assert ready, "a client got too little"
            for key, _ in ready:
                data = key.fileobj.recv(4096)
                assert data, "a client that reads was closed"
                missing[key.fileobj] -= len(data)
    assert "client_memory_bytes" not in lone_node.log("n1.kvd")


def test_the_cli_releases_a_large_reply_as_it_exits_unless_it_has_a_token(new_cluster):
    lone_node = new_cluster().up(nodes=1, shards=4)
    lone_node.redis().set("big", b"x" * MIB)

    def released():
        return metrics(lone_node, "n1.workerd")["ringvote_saved_replies_released_total"]

    with_token = ("txn", "--token", "mine", "get big", "add z 1")
    first_reply = lone_node.run(*with_token).stdout
    for _ in range(5):
        lone_node.run("txn", "get big", "add z 1")
    wait_until(lambda: released() == 5)

    assert lone_node.run(*with_token).stdout == first_reply
    assert lone_node.run("get", "z").stdout == "6"
