"""Counts what Ringvote's daemons spend while a generator runs. Each meter is a context manager
that adds its counts, by process id and name, to a tally."""

import shutil
import struct
import subprocess
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from generator import BenchError

Tally = Counter[tuple[int, str]]

THREAD_COUNTS = struct.Struct("3Q40x")  # as in count_calls.c
PERF_EVENTS = {"instructions:u": "instructions", "raw_syscalls:sys_enter": "system calls"}


@contextmanager
def difference(read: Callable[[], Tally], tally: Tally) -> Iterator[None]:
    before = read()
    yield
    tally.update(read())
    tally.subtract(before)


def read_cpu(pids: list[int]) -> Tally:
    counts = Tally()
    for pid in pids:
        for thread in Path(f"/proc/{pid}/task").iterdir():
            counts[pid, "CPU µs"] += int((thread / "schedstat").read_text().split()[0]) // 1000
    return counts


def read_calls(pids: list[int], directory: Path) -> Tally:
    counts = Tally()
    for pid in pids:
        for thread in THREAD_COUNTS.iter_unpack((directory / str(pid)).read_bytes()):
            for name, count in zip(("allocations", "bytes copied", "flushes"), thread):
                counts[pid, name] += count
    return counts


def parse_perf(text: str) -> dict[str, int]:
    rows = [line.split(",") for line in text.splitlines()]
    return {
        row[2]: int(row[0])
        for row in rows
        if len(row) > 2 and row[2] in PERF_EVENTS and row[0].isdigit()
    }


def countable_events() -> list[str]:
    """A virtual machine may count no instructions, and system calls take root."""
    if shutil.which("perf") is None:
        return []

    def is_counted(event: str) -> bool:
        trial = ["perf", "stat", "-x,", "-e", event, "true"]
        return event in parse_perf(subprocess.run(trial, capture_output=True, text=True).stderr)

    return [event for event in PERF_EVENTS if is_counted(event)]


@contextmanager
def perf_stat(pids: list[int], events: list[str], tally: Tally) -> Iterator[None]:
    """Each perf counts for as long as its `cat` runs, and the echo shows that it has begun."""
    pipe = subprocess.PIPE
    with ExitStack() as stack:
        perfs = {}
        for pid in pids if events else []:
            command = ["perf", "stat", "-x,", "-e", ",".join(events), "-p", str(pid), "cat"]
            perf = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0)
            perfs[pid] = stack.enter_context(perf)
        for perf in perfs.values():
            assert perf.stdin is not None and perf.stdout is not None
            perf.stdin.write(b"\n")
            perf.stdout.readline()

        yield
        for pid, perf in perfs.items():
            for event, count in parse_perf(perf.communicate()[1].decode()).items():
                tally[pid, PERF_EVENTS[event]] += count


def callgrind_command(directory: Path) -> list[str]:
    return ["valgrind", "--tool=callgrind", "--quiet", f"--callgrind-out-file={directory}/%p"]


def tell_callgrind(pids: list[int], order: str) -> None:
    commands = [["vgdb", f"--pid={pid}", order] for pid in pids]
    quiet = subprocess.DEVNULL
    calls = [subprocess.Popen(command, stdout=quiet, stderr=quiet) for command in commands]
    if any([call.wait() for call in calls]):
        raise BenchError(f"vgdb could not make callgrind {order} its counts")


@contextmanager
def callgrind(profiles: dict[int, Path], directory: Path, tally: Tally) -> Iterator[None]:
    """For processes run by callgrind_command(directory). Keeps their profiles where told."""
    tell_callgrind([*profiles], "zero")
    yield
    tell_callgrind([*profiles], "dump")

    for pid, profile in profiles.items():
        (dump,) = directory.glob(f"{pid}.*")
        shutil.move(dump, profile)
        totals = [line for line in profile.read_text().splitlines() if line.startswith("totals:")]
        tally[pid, "instructions"] += int(totals[0].split()[1])
