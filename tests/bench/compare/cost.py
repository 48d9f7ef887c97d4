"""Counts what one operation costs each kind of daemon. Run it as: make bench-cost COST='ROW...'"""

import argparse
import os
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import meters
from generator import BenchError, Setup, Work
from meters import Tally
from results import figure
from rows import WORKS
from systems import PATIENCE_S, Ringvote
from tables import table

KINDS = ["kvd", "coordinatord", "workerd"]
COLUMNS = ["instructions", "allocations", "bytes copied", "system calls", "flushes", "CPU µs"]

# Daemons under callgrind run some 30 times slower, and must not take each other for dead.
CALLGRIND_TUNING = (
    "heartbeat_ms=1000",
    "lease_ms=4000",
    "election_ms=5000",
    "request_timeout_ms=60000",
)
CALLGRIND_WARM_UP_S = 1
CALLGRIND_TIMES_LONGER = 2

# By kind of daemon and column, for one operation.
Costs = dict[tuple[str, str], float]


class MeteredRingvote(Ringvote):
    """A cluster whose daemons run with count_calls.c, or under callgrind."""

    def _start(self) -> None:
        self.counts = self.dir / "counts"
        self.counts.mkdir()
        self.environment = {
            "LD_PRELOAD": str(self.setup.build / "tests/count-calls.so"),
            "RINGVOTE_COUNTS": str(self.counts),
        }
        super()._start()
        self.names = {daemon["pid"]: daemon["name"] for daemon in self.daemons()}

    def restart_under_callgrind(self) -> None:
        commands = {
            name: Path(f"/proc/{pid}/cmdline").read_text().split("\0")[:-1]
            for pid, name in self.names.items()
        }
        self.local("down")
        self.names = {
            self._spawn(name, meters.callgrind_command(self.counts) + command).pid: name
            for name, command in commands.items()
        }
        self._wait_until(self._is_healthy, "Ringvote to be healthy under callgrind")

    def _is_healthy(self) -> bool:
        try:
            return bool(self.status()["healthy"])
        except BenchError:
            return False

    def _command(self, work: Work) -> list[str]:
        return [*super()._command(work), f"--timeout={PATIENCE_S}"]

    def drive(self, work: Work, seconds: float) -> int:
        """Returns the number of operations."""
        with self.begin(work, seconds) as generator:
            sample = generator.sample()
        if sample.errors or not sample.operations:
            raise BenchError(f"{work.workload}: {sample.errors} errors: {sample.first_error}")
        return sample.operations

    def per_operation(self, tally: Tally, operations: int) -> Costs:
        costs: Costs = {}
        for (pid, column), count in tally.items():
            for kind in (self.names[pid].split(".")[1], "all"):
                costs[kind, column] = costs.get((kind, column), 0) + count / operations
        return costs


def count_at_full_speed(setup: Setup, rows: list[str], events: list[str]) -> dict[str, Costs]:
    costs = {}
    with MeteredRingvote(setup) as cluster:
        cluster.drive(cluster.load_work, setup.seconds)
        pids = [*cluster.names]

        for row in rows:
            tally = Tally()
            with (
                meters.perf_stat(pids, events, tally),
                meters.difference(lambda: meters.read_cpu(pids), tally),
                meters.difference(lambda: meters.read_calls(pids, cluster.counts), tally),
            ):
                operations = cluster.drive(WORKS[row], setup.seconds)
            costs[row] = cluster.per_operation(tally, operations)
            print(f"{row}: {operations:,} operations", file=sys.stderr)
    return costs


def count_under_callgrind(setup: Setup, rows: list[str], out: Path) -> dict[str, Costs]:
    costs = {}
    with MeteredRingvote(replace(setup, tuning=CALLGRIND_TUNING + setup.tuning)) as cluster:
        cluster.drive(cluster.load_work, setup.seconds)
        cluster.restart_under_callgrind()

        for row in rows:
            cluster.drive(WORKS[row], CALLGRIND_WARM_UP_S)
            tally = Tally()
            profiles = {pid: out / f"{row}.{name}" for pid, name in cluster.names.items()}
            with meters.callgrind(profiles, cluster.counts, tally):
                operations = cluster.drive(WORKS[row], CALLGRIND_TIMES_LONGER * setup.seconds)
            costs[row] = cluster.per_operation(tally, operations)
            print(f"{row}: {operations:,} operations under callgrind", file=sys.stderr)

    print(f"Profiles for callgrind_annotate are in {out}", file=sys.stderr)
    return costs


def cost_table(costs: dict[str, Costs]) -> str:
    return table(
        ["Per operation", "Daemons", *COLUMNS],
        [
            [row if kind == KINDS[0] else "", kind]
            + [figure(each[kind, column]) if (kind, column) in each else "" for column in COLUMNS]
            for row, each in costs.items()
            for kind in [*KINDS, "all"]
        ],
    )


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench-cost COST=", description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"{', '.join(WORKS)} (default: all)")
    add("--seconds", type=float, default=2, help="of each run (default: 2)")
    add("--keys", type=int, default=20_000, help="default: 20000")
    add("--no-callgrind", action="store_true", help="count no instructions unless perf can")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a [tuning] entry")
    add("--build", type=Path, default=Path("build"), help="where the programs were built")

    options = parser.parse_args()
    options.rows = [row.lower() for row in options.rows] or [*WORKS]
    for row in options.rows:
        if row not in WORKS:
            parser.error(f"{row!r} is not one of {', '.join(WORKS)}")
    if not (options.seconds > 0 and options.keys >= 2):
        parser.error("--seconds must be above 0, and --keys at least 2")
    return options


def main() -> int:
    os.environ["RINGVOTE_PROFILE"] = "none"  # the user's own would name another cluster
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    options = parse_options()
    build = options.build.resolve()
    out = build / "bench/cost"
    out.mkdir(parents=True, exist_ok=True)
    setup = Setup(build, out, options.keys, options.seconds, 0, tuple(options.set))

    events = meters.countable_events()
    if "raw_syscalls:sys_enter" not in events:
        print("System calls are not counted: that takes perf, run by root.", file=sys.stderr)
    needs_callgrind = "instructions:u" not in events and not options.no_callgrind
    if needs_callgrind and shutil.which("valgrind") is None:
        sys.exit("This machine counts no instructions: install valgrind, or pass --no-callgrind.")

    costs: dict[str, Costs] = {}
    try:
        costs = count_at_full_speed(setup, options.rows, events)
        if needs_callgrind:
            for row, instructions in count_under_callgrind(setup, options.rows, out).items():
                costs[row].update(instructions)
    except (BenchError, OSError, KeyboardInterrupt) as error:
        print(f"bench-cost: {str(error) or 'interrupted'}", file=sys.stderr)
        return 1
    finally:
        print(cost_table(costs), end="")
    return 0


if __name__ == "__main__":
    sys.exit(main())
