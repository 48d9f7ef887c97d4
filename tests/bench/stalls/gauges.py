"""Watches a cluster while a load runs: elections, UNKNOWN replies, delays, heaps and files."""

import contextlib
import itertools
import multiprocessing
import os
import re
import time
from dataclasses import dataclass, field
from pathlib import Path

from resp_wire import Wire
from web import total

MIB = 1 << 20
PAUSE_S = 0.005
SMALL_KEYS = 256
DELAY_MAX_S = 0.5


@dataclass
class Reading:
    """What one case showed. `misses` has a phrase for each target that it did not meet."""

    seconds: float = 0
    elections: int = 0
    unknown: int = 0
    worst_delay_s: float = 0
    heap_mib: dict = field(default_factory=dict)  # the highest of any node, by program
    file_mib: float = 0  # the largest of any worker
    notes: list = field(default_factory=list)
    misses: list = field(default_factory=list)

    def require(self, holds, miss):
        if not holds:
            self.misses.append(miss)

    def compare(self, ratio, most):
        """`ratio` is the time taken over that of the same commands sent one by one."""
        self.notes.append(f"{ratio:.2f} x the time of one by one")
        self.require(ratio <= most, f"over {most} x the time of one by one")

    def require_heap(self, program, most_mib):
        self.require(self.heap_mib[program] <= most_mib, f"{program} took over {most_mib} MiB")


def connect(cluster, number=0):
    """To the nodes in turn."""
    return Wire(("127.0.0.1", cluster.port_of(cluster.nodes[number % len(cluster.nodes)])))


def heap_mib(pid):
    """Resident anonymous memory: all but the files, which LMDB maps."""
    return int(re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def make_small_requests(cluster, stopping):
    """Returns the worst delay, and the number of wrong replies."""
    worst_s, wrong = 0, 0
    with connect(cluster) as wire:
        for number in itertools.count():
            key = f"small{number % SMALL_KEYS}"
            for command, right in ((("SET", key, "x"), b"+OK"), (("GET", key), (b"$1", b"x"))):
                started = time.monotonic()
                wrong += wire.call(*command) != right
                worst_s = max(worst_s, time.monotonic() - started)
            if stopping.wait(PAUSE_S):
                return worst_s, wrong


def sample_heaps(daemons, stopping):
    peaks = {}
    while True:
        for name, row in daemons.items():
            program = name.split(".")[1]
            peaks[program] = max(peaks.get(program, 0), heap_mib(row["pid"]))
        if stopping.wait(4 * PAUSE_S):
            return peaks


@contextlib.contextmanager
def in_background(function, argument):
    """In a process of its own, which the load's threads cannot hold up. Yields a list, which
    afterwards holds the result."""
    context = multiprocessing.get_context("fork")
    stopping, (ours, theirs), result = context.Event(), context.Pipe(), []
    process = context.Process(target=lambda: theirs.send(function(argument, stopping)))
    process.start()
    theirs.close()
    try:
        yield result
    finally:
        stopping.set()
        result.append(ours.recv())
        process.join()


def count_events(cluster):
    elections = sum(
        total(cluster, program, "ringvote_elections_won_total")
        for program in ("workerd", "coordinatord")
    )
    return elections, total(cluster, "kvd", 'ringvote_replies_total{status="unknown"}')


@contextlib.contextmanager
def watched(cluster):
    """Yields a Reading, which is complete once the block has ended."""
    reading = Reading()
    cluster.wait_for_intended_leaders()
    before = count_events(cluster)

    with in_background(sample_heaps, cluster.ps()) as heaps:
        with in_background(make_small_requests, cluster) as small:
            started = time.monotonic()
            yield reading
            reading.seconds = time.monotonic() - started

    reading.elections, reading.unknown = (int(b - a) for a, b in zip(before, count_events(cluster)))
    reading.heap_mib = heaps[0]
    reading.worst_delay_s, wrong = small[0]
    reading.file_mib = max(map(os.path.getsize, cluster.dir.glob("*/workerd/*.mdb"))) / MIB

    reading.require(reading.elections == 0, "elections")
    reading.require(reading.unknown == 0, "UNKNOWN replies")
    reading.require(wrong == 0, f"{wrong} small requests failed")
    reading.require(reading.worst_delay_s <= DELAY_MAX_S, "a small request waited too long")
