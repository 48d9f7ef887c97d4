"""Runs heavy loads beside a client that makes small requests. Exits 1 if any misses a target."""

import argparse
import itertools
import sys

from cases import CASES
from distance import DistantCluster
from harness import Cluster
from machines import DAEMONS

SHARDS = 64
ROW = "{:<26} {:>6} {:>9} {:>7} {:>8} {:>7} {:>7} {:>7} {:>7}  {}"
HEADINGS = (
    ("case", "time", "elections", "UNKNOWN", "delay", "kvd", "workerd", "coord.", "file", ""),
    ("", "s", "", "", "ms", "MiB", "MiB", "MiB", "MiB", ""),
)


class WatchedDistantCluster(DistantCluster):
    """Also serves its metrics."""

    def configure(self, **settings):
        super().configure(**settings)
        for node, daemon in itertools.product(self.nodes, DAEMONS):
            port = self.port_of(node, daemon, http=True)
            text = self.config(node).read_text()
            section = f"[{daemon}]\n"
            self.config(node).write_text(text.replace(section, f"{section}http=127.0.0.1:{port}\n"))
        return self


def run_case(name):
    """Returns whether it met its targets."""
    load, is_distant = CASES[name]
    with WatchedDistantCluster() if is_distant else Cluster() as cluster:
        reading = load(cluster.up(shards=SHARDS))

    heaps = [reading.heap_mib[program] for program in ("kvd", "workerd", "coordinatord")]
    figures = [reading.elections, reading.unknown, 1000 * reading.worst_delay_s, *heaps]
    remarks = "; ".join(reading.notes + [f"MISS: {miss}" for miss in reading.misses])
    cells = [f"{reading.seconds:.2f}", *map(round, figures), round(reading.file_mib), remarks]
    print(ROW.format(name, *cells).rstrip(), flush=True)
    return not reading.misses


def main():
    listing = "\n".join(f"  {name:<26} {load.__doc__}" for name, (load, _) in CASES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"cases:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default, all")
    names = parser.parse_args().cases or list(CASES)
    for name in set(names) - set(CASES):
        parser.error(f"there is no case {name}; --help lists them")

    for headings in HEADINGS:
        print(ROW.format(*headings).rstrip())
    return 0 if all([run_case(name) for name in names]) else 1


if __name__ == "__main__":
    sys.exit(main())
