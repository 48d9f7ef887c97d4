"""Measures Ringvote beside Redis, Valkey and etcd. Run it as: make bench BENCH='OPTION...'"""

import argparse
import json
import os
import resource
import shutil
import signal
import sys
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path

from chart import chart
from generator import VALUE_BYTES, BenchError, Setup
from parts import LONG_PARTS, PARTS, Finding
from results import Samples, compare, figure
from rows import OTHER_NAMES, ROWS, Row
from systems import SYSTEMS, Valkey
from tables import comparison_table, finding_table

EVERYTHING = [*(row.name for row in ROWS), *PARTS]
PRODUCTS = ["ringvote", "redis", "valkey", "etcd"]


@dataclass
class Harvest:
    """All that has been measured, so that a run that is cut short can still report it."""

    samples: Samples = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def complain(self, problem: str) -> None:
        self.problems.append(problem)
        tell(problem)


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def names_from(known: Collection[str]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        chosen = list(known) if text == "all" else text.lower().split(",")
        chosen = [each for name in chosen for each in OTHER_NAMES.get(name, [name])]
        for name in chosen:
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(known)}")
        return chosen

    return names


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench BENCH=", description=__doc__)
    add = parser.add_argument
    add(
        "--rows",
        type=names_from(EVERYTHING),
        default=[name for name in EVERYTHING if name not in LONG_PARTS],
        help=f"all, types, or some of {', '.join(EVERYTHING)} (default: all but the last two)",
    )
    add(
        "--systems",
        type=names_from(PRODUCTS),
        default=[name for name in PRODUCTS if name != "valkey" or shutil.which(Valkey.program)],
        help=f"{', '.join(PRODUCTS)} (default: all, but Valkey only if it is installed)",
    )
    add("--seconds", type=float, default=6, help="of each run (default: 6)")
    add("--long-seconds", type=float, default=600, help="of the endurance run (default: 600)")
    add("--rounds", type=int, default=3, help="default: 3")
    add("--keys", type=int, default=100_000, help="default: 100000")
    add("--no-library", action="store_true", help="drive Ringvote over RESP only")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a [tuning] entry")
    add("--strict", action="store_true", help="exit 1 for a missed target too")
    add("--build", type=Path, default=Path("build"), help="where the programs were built")
    add("--out", type=Path, help="for the results (default: bench in the build directory)")
    add("--scratch", type=Path, help="for the systems' data (default: as --out)")

    options = parser.parse_args()
    if not (options.seconds > 0 and options.long_seconds > 0 and options.rounds > 0):
        parser.error("--seconds, --long-seconds and --rounds must be above 0")
    if options.keys < 2:
        parser.error("--keys must be at least 2")
    options.out = options.out or options.build / "bench"
    return options


def run_system(
    name: str, rows: list[Row], setup: Setup, options: argparse.Namespace, harvest: Harvest
) -> None:
    runs = [
        (row, series)
        for row in rows
        for series in row.series
        if series.system == name and not (series.work.native and options.no_library)
    ]
    if not runs:
        return

    tell(f"  {name}: loading {setup.keys:,} keys")
    with SYSTEMS[name](setup) as system:
        system.load()
        for row, series in runs:
            sample = system.measure(series.work)
            harvest.samples.setdefault((row.name, series.label), []).append(sample)

            run = f"{row.name}, {series.label}"
            tell(f"    {run}: {figure(row.metric.of(sample), row.metric.unit)}")
            if sample.errors:
                harvest.complain(f"{run}: {sample.errors} errors, first: {sample.first_error}")


def run_rounds(setup: Setup, options: argparse.Namespace, harvest: Harvest) -> None:
    """Only one system runs at a time, and the order is reversed from one round to the next."""
    rows = [row for row in ROWS if row.name in options.rows]
    order = [name for name in SYSTEMS if name.split("-")[0] in options.systems]

    for number in range(1, options.rounds + 1 if rows else 0):
        tell(f"Round {number} of {options.rounds}")
        for name in order:
            try:
                run_system(name, rows, setup, options, harvest)
            except (BenchError, OSError) as error:
                harvest.complain(f"{name}: {error}")
        order.reverse()


def run_parts(setup: Setup, options: argparse.Namespace, harvest: Harvest) -> None:
    for name in PARTS:
        if name not in options.rows or "ringvote" not in options.systems:
            continue

        tell(f"Measuring {name}")
        try:
            for finding in PARTS[name](setup):
                harvest.findings.append(finding)
                if finding.errors:
                    harvest.complain(f"{finding.what}: {finding.errors} errors")
        except (BenchError, OSError) as error:
            harvest.complain(f"{name}: {error}")


def publish(harvest: Harvest, conditions: str, out: Path) -> bool:
    """Returns whether no target was missed."""
    comparisons = [each for row in ROWS if (each := compare(row, harvest.samples)).lines]
    sections = [
        conditions + "\n",
        comparison_table(comparisons),
        finding_table(harvest.findings),
        "".join(f"- **Problem:** {problem}\n" for problem in harvest.problems),
    ]
    markdown = "\n".join(section for section in sections if section)
    everything = {
        "conditions": conditions,
        "rows": [asdict(comparison) for comparison in comparisons],
        "findings": [{**asdict(finding), "met": finding.met} for finding in harvest.findings],
        "problems": harvest.problems,
    }

    (out / "results.md").write_text(markdown, encoding="utf-8")
    (out / "results.json").write_text(json.dumps(everything, indent=1) + "\n")
    (out / "results.svg").write_text(chart(comparisons, conditions), encoding="utf-8")
    print(markdown, flush=True)
    tell(f"Written to {out}: results.md, results.json and results.svg")

    verdicts = [line.met for comparison in comparisons for line in comparison.lines]
    return False not in verdicts + [finding.met for finding in harvest.findings]


def describe_conditions(options: argparse.Namespace) -> str:
    tuning = "".join(f" With {entry}." for entry in options.set)
    return (
        f"{options.keys:,} keys of {VALUE_BYTES} bytes; rounds: {options.rounds}, of "
        f"{options.seconds:g} s a run; {len(os.sched_getaffinity(0))} cores, with a load average "
        f"of {os.getloadavg()[0]:.1f} at the start.{tuning}"
    )


def main() -> int:
    os.environ["RINGVOTE_PROFILE"] = "none"  # the user's own would name another cluster
    options = parse_options()
    setup = Setup(
        build=options.build.resolve(),
        scratch=(options.scratch or options.out).resolve(),
        keys=options.keys,
        seconds=options.seconds,
        long_seconds=options.long_seconds,
        tuning=tuple(options.set),
    )
    for directory in (options.out, setup.scratch):
        directory.mkdir(parents=True, exist_ok=True)

    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    conditions = describe_conditions(options)
    harvest = Harvest()
    try:
        run_rounds(setup, options, harvest)
        run_parts(setup, options, harvest)
    except KeyboardInterrupt:
        harvest.complain("interrupted")

    if not (harvest.samples or harvest.findings or harvest.problems):
        harvest.complain("none of these rows runs on these systems")
    all_met = publish(harvest, conditions, options.out)
    return 1 if harvest.problems or (options.strict and not all_met) else 0


if __name__ == "__main__":
    sys.exit(main())
