"""Requests to the daemons' HTTP ports."""

import contextlib
import http.client
import socket
from typing import NamedTuple

from harness import PATIENCE_S


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str


def endpoint(cluster, daemon):
    node, program = daemon.split(".")
    return "127.0.0.1", cluster.port_of(node, program, http=True)


def connect(cluster, daemon):
    return socket.create_connection(endpoint(cluster, daemon), timeout=PATIENCE_S)


def get(cluster, daemon, path, method="GET", tls=None, **headers):
    """`tls` is an SSLContext."""
    kind = http.client.HTTPSConnection if tls else http.client.HTTPConnection
    options = {"context": tls} if tls else {}

    with contextlib.closing(kind(*endpoint(cluster, daemon), timeout=PATIENCE_S, **options)) as c:
        c.request(method, path, headers=headers)
        response = c.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


def read_to_end(connection):
    """All that arrives until the daemon closes or resets the connection."""
    received = b""
    with contextlib.suppress(ConnectionError):
        while more := connection.recv(65536):
            received += more
    return received


def metrics(cluster, daemon, **options):
    """The value of each series, by its name and labels as they are written."""
    answer = get(cluster, daemon, "/metrics", **options)
    assert answer.status == 200, answer.text
    rows = [line.rsplit(" ", 1) for line in answer.text.splitlines() if not line.startswith("#")]
    return {series: float(value) for series, value in rows}


def total(cluster, program, series):
    """Over that daemon of each node."""
    return sum(metrics(cluster, f"{node}.{program}")[series] for node in cluster.nodes)
