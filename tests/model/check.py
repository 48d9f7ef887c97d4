"""Runs Spin on the commit models, and checks that each property holds or breaks as it should."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

MODELS = Path(__file__).resolve().parent
DEPTH_MAX = 100_000
MEMORY_MAX_MIB = 4096
SAFE = ("agreement", "unanimity", "once")


class Case(NamedTuple):
    model: str
    switch: str = ""
    holds: tuple = ()
    breaks: tuple = ()


PROTOCOLS = [
    Case("classic_2pc", "COORDINATOR_SURVIVES", holds=("not_blocking",), breaks=("never_commits",)),
    Case("classic_2pc", holds=SAFE, breaks=("not_blocking",)),
    Case("classic_3pc", "NO_PARTITION", holds=(*SAFE, "not_blocking"), breaks=("never_commits",)),
    Case("classic_3pc", breaks=("agreement",)),
    Case("ringvote", holds=(*SAFE, "not_blocking", "nothing_kept"), breaks=("never_commits",)),
]

# Each switch takes one rule out of our protocol.
TRAPS = [
    Case("ringvote", switch, breaks=(broken,))
    for switch, broken in {
        "ABORT_ON_TIMEOUT": "agreement",
        "NO_BEFORE_REPLICATED": "agreement",
        "YES_BEFORE_REPLICATED": "agreement",
        "ACK_BEFORE_REPLICATED": "agreement",
        "CHECK_ONLY_SHARD_KEEPS_NO_VOTE": "agreement",
        "FORGET_BEFORE_ALL_ACKS": "agreement",
        "NO_FENCE": "once",
        "TOO_OLD_BEFORE_REPLICATED": "agreement",
        "TOO_OLD_WHILE_IN_INIT": "agreement",
        "TOO_OLD_OVERRIDES_OUTCOME": "agreement",
        "TOO_OLD_REPORTED_AS_ABORTED": "agreement",
        "TOO_OLD_IGNORED": "not_blocking",
        "FAILOVER_LOSES_VOTE": "agreement",
        "FAILOVER_LOSES_FENCE": "once",
        "NO_TERMINATION": "not_blocking",
        "NO_TAKEOVER": "nothing_kept",
    }.items()
]


def run(command, directory):
    done = subprocess.run(command, cwd=directory, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build(case, options, directory):
    for model in MODELS.glob("*.pml"):
        shutil.copy(model, directory)

    defines = [f"-DSHARDS={options.shards}", f"-DUNREPLICATED_MAX={options.unreplicated}"]
    defines += [f"-D{case.switch}"] if case.switch else []
    run(["spin", *defines, "-a", f"{case.model}.pml"], directory)

    # A small search takes less time than optimising its program would.
    level = "-O2" if options.shards > 2 else "-O0"
    flags = [level, "-w", "-DNOREDUCE", "-DNOFAIR", f"-DMEMLIM={MEMORY_MAX_MIB}"]
    run(["cc", *flags, "pan.c", "-o", "pan"], directory)


def search(claim, options, directory, depth_max=DEPTH_MAX):
    """Returns "holds", "breaks" or "truncated", and the number of states visited."""
    slots = "-w26" if options.shards > 2 else "-w19"
    output = run(["./pan", "-a", "-n", slots, f"-m{depth_max}", "-N", claim], directory)
    errors = re.search(r"errors: (\d+)", output)
    states = re.search(r"(\S+) states, stored", output)
    if errors is None or states is None or f"({claim})" not in output:
        sys.exit(f"the search for {claim} gave no result:\n{output}")

    count = int(float(states[1]))
    if re.search(r"pan:1: (assertion violated +!\(|acceptance cycle)", output):
        return "breaks", count
    if errors[1] != "0":
        sys.exit(f"the model itself is at fault:\n{output}")
    if re.search("too small|not completed|out of memory|MEMLIM", output):
        return "truncated", count
    return "holds", count


def check(case, options):
    """Returns a row for each search: its title, what was expected, what was found, its states."""
    expectations = [(claim, "holds", DEPTH_MAX) for claim in case.holds]
    expectations += [(claim, "breaks", DEPTH_MAX) for claim in case.breaks]
    if case is PROTOCOLS[-1]:
        # A search that is cut short finds no error either, and must not pass for a proof.
        expectations.append(("agreement", "truncated", 10))

    with tempfile.TemporaryDirectory(prefix="ringvote-model-") as directory:
        build(case, options, directory)
        return [
            (f"{case.model:12} {case.switch:31} {claim:14}", expected)
            + search(claim, options, directory, depth_max)
            for claim, expected, depth_max in expectations
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shards", type=int, default=2, choices=range(2, 5))
    parser.add_argument("--unreplicated", type=int, default=3, help="changes under way at a leader")
    parser.add_argument("--no-traps", action="store_true", help="only the three protocols")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    if shutil.which("spin") is None:
        sys.exit("spin is not installed: see scripts/packages.txt")

    cases = PROTOCOLS + ([] if options.no_traps else TRAPS)
    surprises = 0
    with ThreadPoolExecutor(options.jobs) as pool:
        for rows in pool.map(lambda case: check(case, options), cases):
            for title, expected, found, states in rows:
                remark = "" if found == expected else f"  FAILED: expected '{expected}'"
                print(f"{title} {found:9} {states:>11,} states{remark}", flush=True)
                surprises += found != expected

    print(f"{surprises} unexpected results" if surprises else "Every result is as expected.")
    return 1 if surprises else 0


if __name__ == "__main__":
    sys.exit(main())
