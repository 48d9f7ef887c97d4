"""Blocks of ports that no other test, in this run or a concurrent one, will use."""

import random
import socket
from pathlib import Path

BLOCK_SIZE = 300
LOWEST_PORT = 10000


def first_ephemeral_port() -> int:
    return int(Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()[0])


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def claim(first: int) -> socket.socket | None:
    """An abstract socket is a lock that all users share and that ends with its process."""
    lock = socket.socket(socket.AF_UNIX)
    try:
        lock.bind(f"\0ringvote-test-ports-{first}")
        if all(is_free(port) for port in range(first, first + BLOCK_SIZE)):
            return lock
    except OSError:
        pass
    lock.close()
    return None


class PortBlock:
    """Lies below the ephemeral range, where no outgoing connection can take a port by chance."""

    def __init__(self) -> None:
        starts = list(range(LOWEST_PORT, first_ephemeral_port() - BLOCK_SIZE, BLOCK_SIZE))
        random.SystemRandom().shuffle(starts)

        for self.first in starts:
            if lock := claim(self.first):
                self._lock = lock
                return
        raise RuntimeError(f"no {BLOCK_SIZE} free ports from {LOWEST_PORT} to the ephemeral range")

    def release(self) -> None:
        self._lock.close()
