"""Measures what collections, large strings and blocked clients cost. Exits 1 on a missed target."""

import argparse
import resource
import sys

from cases import CASES
from harness import Cluster
from results import figure
from tables import finding_table


def parse_options():
    parser = argparse.ArgumentParser(prog="make bench-types TYPES=", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=f"some of {', '.join(CASES)} (default: all)")
    add("--elements", type=int, default=10_000_000, help="of a large one (default: 10000000)")
    add("--clients", type=int, default=10_000, help="that are blocked (default: 10000)")
    add("--nodes", type=int, default=1, help="each with a replica, up to three (default: 1)")

    options = parser.parse_args()
    for name in set(options.cases) - set(CASES):
        parser.error(f"there is no case {name}; --help lists them")
    if options.elements < 2000 or options.clients < 1 or options.nodes < 1:
        parser.error("--elements must be at least 2000, and --clients and --nodes at least 1")
    return options


def main():
    options = parse_options()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    findings = []
    try:
        for name in options.cases or CASES:
            with Cluster() as cluster:
                for finding in CASES[name](cluster.up(nodes=options.nodes), options):
                    print(f"{finding.what}: {figure(finding.value, finding.unit)}", file=sys.stderr)
                    findings.append(finding)
    finally:
        print(finding_table(findings), end="")
    return int(any(finding.met is False for finding in findings))


if __name__ == "__main__":
    sys.exit(main())
