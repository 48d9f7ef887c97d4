"""A cluster whose nodes have hosts and disks of their own, and a look at its processes."""

import os
import re
from pathlib import Path

import pytest

from harness import BIN, Cluster, has_intended_leaders

KIB = 1024
MIB = 1024 * KIB
DAEMONS = ("kvd", "workerd", "coordinatord")
COORDINATORS = 3


class CustomCluster(Cluster):
    """Writes the nodes' files itself, for what `local up` has no option for."""

    def __init__(self):
        super().__init__()
        self.name = self.scratch.name
        self.data = {}  # by node; the others keep theirs beside their files

    def config(self, node):
        return self.dir / node / "ringvote.conf"

    def advertised_address(self, node, daemon):
        return self.address(node, daemon)

    def configure(self, nodes=3, shards=6, kvd=None, **tuning):
        """`kvd` holds further [kvd] entries."""
        self.node_count = nodes
        seeds = [
            self.advertised_address(node, "coordinatord") for node in self.nodes[:COORDINATORS]
        ]

        for number, node in enumerate(self.nodes):
            sections = {
                "cluster": {
                    "name": self.name,
                    "founders": ", ".join(self.nodes),
                    "seeds": ", ".join(seeds),
                    "shards": shards,
                },
                "node": {"name": node, "data": self.data.get(node, ".")},
                "tuning": tuning,
            }
            if self.hosts:
                sections["access"] = {"insecure_allow_open_network": "yes"}
            for daemon in DAEMONS if number < COORDINATORS else DAEMONS[:-1]:
                sections[daemon] = {"listen": self.address(node, daemon)}
                if self.advertised_address(node, daemon) != self.address(node, daemon):
                    sections[daemon]["advertise"] = self.advertised_address(node, daemon)
            sections["kvd"].update(kvd or {})

            self.config(node).parent.mkdir(parents=True)
            self.config(node).write_text("".join(map(format_section, sections.items())))
        return self

    def up(self, **settings):
        self.configure(**settings).local("up")
        return self


def format_section(section):
    name, entries = section
    return f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())


def leads(status):
    """The number of shards that each node leads."""
    return {node["name"]: node["leads"] for node in status["nodes"]}


def wait_for_even_leads(cluster):
    """Needs a number of shards that the number of nodes divides."""
    return cluster.wait_for_status(
        lambda status: status["healthy"]
        and has_intended_leaders(status)
        and len(set(leads(status).values())) == 1,
        "every node to lead its share",
    )


def is_sanitized():
    return re.search(rb"lib[at]san\.so", (BIN / "kvd").read_bytes()) is not None


def preload(*patterns):
    """The value of LD_PRELOAD for the libraries under /usr/lib that match."""
    if is_sanitized():
        pytest.skip("a sanitizer must be the only library that intercepts calls")

    paths = [next(Path("/usr/lib").glob(pattern), None) for pattern in patterns]
    assert all(paths), f"{patterns} must be installed: see scripts/packages.txt"
    return " ".join(map(str, paths))


def memory_bytes(pid, kind):
    """`kind` is a field of /proc/PID/status: VmHWM is the peak, and includes mapped files."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{kind}:\s*(\d+) kB", status)[1]) * KIB


def assert_memory_within(cluster, limit_bytes, kind="VmHWM"):
    """For each daemon. A sanitizer holds on to freed memory, so its builds are not judged."""
    used = {name: memory_bytes(row["pid"], kind) for name, row in cluster.ps().items()}
    in_mib = {name: size // MIB for name, size in used.items()}
    print(f"{kind} in MiB: {in_mib}")
    assert is_sanitized() or max(used.values()) < limit_bytes, f"{kind} in MiB: {in_mib}"


def flip_bit_in(path, marker):
    """In every copy of the marker, and in place, so that a running daemon sees it."""
    contents = path.read_bytes()
    assert marker in contents

    with path.open("r+b") as file:
        for found in re.finditer(re.escape(marker), contents):
            os.pwrite(file.fileno(), bytes([marker[0] ^ 1]), found.start())
