"""A bare RESP connection that shows replies as they are sent, and a real Redis to compare."""

import contextlib
import socket
import subprocess

from harness import PATIENCE_S, wait_until


def encode(*words):
    parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


class Wire:
    """A reply is its first line, or that and the body or the elements that follow it."""

    def __init__(self, address):
        is_path = isinstance(address, str)
        self.socket = socket.socket(socket.AF_UNIX if is_path else socket.AF_INET)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(address)
        self.reader = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.reader.close()
        self.socket.close()

    def read(self):
        line = self.reader.readline()
        assert line.endswith(b"\r\n"), f"the connection ended after {line!r}"
        line, kind = line[:-2], line[:1]

        if kind in b"$=" and int(line[1:]) >= 0:
            return line, self.reader.read(int(line[1:]) + 2)[:-2]
        if kind in b"*~%>":
            return line, [self.read() for _ in range(int(line[1:]) * (2 if kind == b"%" else 1))]
        return line

    def pipeline(self, commands):
        self.socket.sendall(b"".join(encode(*command) for command in commands))
        return [self.read() for _ in commands]

    def call(self, *words):
        return self.pipeline([words])[0]

    def send_until_closed(self, data):
        self.socket.sendall(data)
        return self.reader.read()


@contextlib.contextmanager
def real_redis(directory):
    """Yields the path of its socket. It has the same limit on values, and sorts by bytes."""
    path = directory / "redis.sock"
    options = ["--port", "0", "--unixsocket", path, "--save", "", "--dir", directory]
    options += ["--proto-max-bulk-len", "16mb"]
    options += ["--hz", "500"]  # or a blocked command takes up to 100 ms to time out

    def answers():
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(path)) == 0

    with subprocess.Popen(
        ["env", "LC_ALL=C", "redis-server", *options], stdout=subprocess.DEVNULL
    ) as server:
        try:
            wait_until(answers)
            yield str(path)
        finally:
            server.kill()
