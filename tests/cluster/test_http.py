"""The limits of the HTTP ports, and their answers to bad requests."""

import contextlib
import json
import os
import random
import resource
import socket
import time
from pathlib import Path

import pytest

import web
from harness import Cluster, wait_until

CONNECTIONS_MAX = 64
KVD, COORDINATOR = "n1.kvd", "n1.coordinatord"


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        yield cluster.up(nodes=1, shards=4)


def exchange(cluster, request, daemon=KVD):
    with web.connect(cluster, daemon) as connection:
        with contextlib.suppress(ConnectionError):
            connection.sendall(request)
        return web.read_to_end(connection)


def assert_answers(cluster, daemon=KVD):
    assert web.get(cluster, daemon, "/metrics").status == 200


def test_local_up_and_ps_name_the_ports(cluster):
    for name, row in cluster.ps().items():
        assert row["http"] == "%s:%d" % web.endpoint(cluster, name)
    assert f"http://{cluster.ps()[COORDINATOR]['http']}/" in cluster.local("up").stdout


def test_a_taken_http_port_stops_the_start_and_is_named(new_cluster):
    cluster = new_cluster()
    with socket.create_server(web.endpoint(cluster, KVD)):
        refusal = cluster.local("up", "--nodes", 1, "--port", cluster.port, expect=2).stderr
    assert f"{web.endpoint(cluster, KVD)[1]}: the port is in use" in refusal


def test_only_known_paths_are_served_and_only_for_reading(cluster):
    assert web.get(cluster, KVD, "/").status == 404
    assert web.get(cluster, COORDINATOR, "/../ringvote.conf").status == 404
    for method in ("POST", "PUT", "DELETE"):
        assert web.get(cluster, COORDINATOR, "/", method).status == 405

    page = web.get(cluster, COORDINATOR, "/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    head = exchange(cluster, b"HEAD / HTTP/1.0\r\n\r\n", COORDINATOR)
    assert head.endswith(b"\r\n\r\n") and b"Content-Length: %d\r\n" % len(page.text) in head


def test_the_page_locates_any_key_as_the_command_does(cluster):
    for key, query in {"a b+c": "a%20b+c", "{é}&x=1": "%7B%C3%A9%7D%26x%3D1", "": ""}.items():
        answer = web.get(cluster, COORDINATOR, f"/locate.json?{query}")
        assert json.loads(answer.text)["shard"] == cluster.locate(key)["shard"]


def test_without_logins_a_foreign_host_is_refused(cluster):
    for host in ("localhost:1", "LOCALHOST", "127.0.0.1", "[::1]:7650"):
        assert web.get(cluster, COORDINATOR, "/status.json", Host=host).status == 200
    for host in ("ring.example", "localhost.example", "127.0.0.1.example:7650", ""):
        for path in ("/", "/status.json", "/metrics"):
            assert web.get(cluster, COORDINATOR, path, Host=host).status == 403


BAD_REQUESTS = {
    "noise": random.Random(1).randbytes(4000) + b"\r\n\r\n",
    "a long path": b"GET /" + b"a" * 100_000,
    "many headers": b"GET /metrics HTTP/1.1\r\n" + b"X: y\r\n" * 10_000,
    "a body": b"GET /metrics HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n",
    "a long chunk size": b"GET / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" + b"0" * 200_000,
    "no path": b"GET http://localhost HTTP/1.0\r\n\r\n",
    "an unknown method": b"BREW /metrics HTTP/1.0\r\n\r\n",
}


@pytest.mark.parametrize("kind", BAD_REQUESTS)
def test_a_bad_request_ends_only_its_own_connection(cluster, kind):
    assert b"200 OK" not in exchange(cluster, BAD_REQUESTS[kind])
    assert_answers(cluster)


def test_pipelined_requests_are_each_answered(cluster):
    request = b"GET /status.json HTTP/1.1\r\nHost: localhost\r\n"
    requests = (request + b"\r\n") * 2 + request + b"Connection: close\r\n\r\n"
    assert exchange(cluster, requests, COORDINATOR).count(b"200 OK") == 3


def test_a_client_that_asks_and_never_reads_is_dropped(cluster):
    with web.connect(cluster, KVD) as connection, pytest.raises(ConnectionError):
        while True:
            connection.sendall(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
    assert_answers(cluster)


def test_idle_connections_make_room_for_new_ones(cluster):
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(web.connect(cluster, KVD)) for _ in range(3 * CONNECTIONS_MAX)]
        assert_answers(cluster)

        descriptors = Path(f"/proc/{cluster.ps()[KVD]['pid']}/fd")
        assert len(os.listdir(descriptors)) < 2 * CONNECTIONS_MAX
        assert web.read_to_end(idle[0]) == b""


def test_clients_that_leave_before_the_survey_ends_do_no_harm(cluster):
    cluster.local("pause", "n1.workerd")
    for _ in range(3 * CONNECTIONS_MAX):
        with web.connect(cluster, COORDINATOR) as connection:
            connection.sendall(b"GET /status.json HTTP/1.1\r\nHost: localhost\r\n\r\n")
    cluster.local("resume", "n1.workerd")

    def is_healthy():
        answer = web.get(cluster, COORDINATOR, "/status.json")
        return answer.status == 200 and json.loads(answer.text)["healthy"]

    wait_until(is_healthy)


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    user_ticks, system_ticks = map(int, fields[11:13])
    return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")


def test_a_daemon_without_descriptors_rests_and_then_answers(cluster):
    pid = cluster.ps()[KVD]["pid"]
    soft, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, hard))

    with web.connect(cluster, KVD) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        before = processor_seconds(pid)
        time.sleep(1)
        used = processor_seconds(pid) - before
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (soft, hard))
        assert b"200 OK" in web.read_to_end(connection)
    assert used < 0.25


@pytest.mark.soak
def test_a_request_that_trickles_runs_out_of_time(cluster):
    def is_dropped():
        try:
            connection.sendall(b"a")
        except ConnectionError:
            return True

    with web.connect(cluster, KVD) as connection:
        connection.sendall(b"GET /")
        wait_until(is_dropped, interval=0.5)
