"""The rate and the CLI's peak memory of import, backup, restore and export, and the longest that a
write waits during a backup."""

import argparse
import base64
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from harness import BIN, Cluster

MIB = 1 << 20
MEMORY_TARGET_MIB = 64
PAUSE_TARGET_MS = 200
VALUE_BYTES = 100
LARGEST_VALUE_BYTES = 16 * MIB
WRITERS = 4
BACKUPS_UNDER_LOAD = 3


def write_lines(path: Path, count: int, value_bytes: int) -> None:
    with path.open("wb") as file:
        for number in range(count):
            value = base64.b64encode(os.urandom(value_bytes))
            file.write(b'{"key": "key%09d", "value_base64": "%s"}\n' % (number, value))

        # Or the kernel would write it all in the middle of some measurement.
        file.flush()
        os.fsync(file.fileno())


def measure(cluster: Cluster, *arguments: str | Path) -> tuple[float, float]:
    """Seconds, and peak resident MiB. GNU time forks the command, so that Python's own memory does
    not count as the command's."""
    peak = cluster.scratch / "peak"
    command = [BIN / "ringvote", *arguments, "--servers", cluster.servers, "--profile", "none"]
    started = time.monotonic()
    subprocess.run(
        ["/usr/bin/time", "-f", "%M", "-o", peak, *command], stdout=subprocess.DEVNULL, check=True
    )
    return time.monotonic() - started, int(peak.read_text()) / 1024


def longest_waits_ms(cluster: Cluster) -> tuple[float, float]:
    """The longest that any write took during backups, and during as long a time without them."""
    stopping = threading.Event()
    longest = [0.0] * WRITERS

    def write(number: int) -> None:
        client = cluster.redis(cluster.nodes[number % len(cluster.nodes)])
        count = 0
        while not stopping.is_set():
            started = time.monotonic()
            client.set(f"writer{number}:{count % 1000}", count)
            longest[number] = max(longest[number], 1000 * (time.monotonic() - started))
            count += 1

    writers = [threading.Thread(target=write, args=(number,)) for number in range(WRITERS)]
    for writer in writers:
        writer.start()
    try:
        files = [cluster.scratch / f"under-load-{number}" for number in range(BACKUPS_UNDER_LOAD)]
        seconds = sum(measure(cluster, "backup", file)[0] for file in files)
        during = max(longest)
        longest[:] = [0.0] * WRITERS
        time.sleep(seconds)
        return during, max(longest)
    finally:
        stopping.set()
        for writer in writers:
            writer.join()


def run_round(count: int, value_bytes: int, with_writers: bool) -> bool:
    """Returns whether the targets were met."""
    figures = {}
    during = without = 0.0
    with Cluster() as source, Cluster() as target:
        lines, backup = source.scratch / "lines", source.scratch / "backup"
        write_lines(lines, count, value_bytes)
        figures["import"] = measure(source.up(), "import", lines)
        figures["backup"] = measure(source, "backup", backup)
        figures["export"] = measure(source, "export")
        if with_writers:
            during, without = longest_waits_ms(source)
        source.local("down")

        figures["restore"] = measure(target.up(shards=16), "restore", backup)
        assert target.redis().dbsize() == count

    print(f"\n{count:,} keys of {value_bytes:,} bytes:\n")
    print("| Command | Seconds | Keys/s | MiB/s of values | Peak MiB |\n|---|---|---|---|---|")
    for name, (seconds, peak) in figures.items():
        rates = f"{count / seconds:,.1f} | {count * value_bytes / MIB / seconds:.1f}"
        print(f"| `{name}` | {seconds:.1f} | {rates} | {peak:.1f} |")
    if with_writers:
        print(f"\nThe slowest write took {during:.0f} ms during backups, {without:.0f} ms without.")

    peak = max(figures[name][1] for name in ("import", "backup", "restore"))
    return peak < MEMORY_TARGET_MIB and during < PAUSE_TARGET_MS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=1_000_000, help="with small values")
    parser.add_argument("--large-keys", type=int, default=8, help="with values of 16 MiB")
    options = parser.parse_args()

    small = run_round(options.keys, VALUE_BYTES, with_writers=True)
    large = run_round(options.large_keys, LARGEST_VALUE_BYTES, with_writers=False)
    return 0 if small and large else 1


if __name__ == "__main__":
    sys.exit(main())
