"""The manual's list of missing commands is what Debian's redis-server has and a node lacks."""

import re
from pathlib import Path

from resp_wire import Wire, real_redis

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "redis.md"


def names_at(address):
    with Wire(address) as wire:
        return {name.decode().upper() for _, name in wire.call("COMMAND", "LIST")[1]}


def listed_as_missing():
    """The first column. `A (B, C)` is two subcommands; `A` is the command with all that it has."""
    section = MANUAL.read_text().split("\n## Missing commands\n")[1].split("\n## ")[0]
    cells = [line.split("|")[1] for line in section.splitlines() if line.startswith("|")][2:]
    names = []
    for command, subcommands in re.findall(r"([A-Z_-]+)(?: \((.*?)\))?", ", ".join(cells)):
        names += [f"{command}|{each}" for each in subcommands.split(", ") if each] or [command]
    return names


def test_the_manual_lists_just_the_commands_of_redis_that_are_missing(one_node, tmp_path):
    ours = names_at(("127.0.0.1", one_node.port_of("n1")))
    with real_redis(tmp_path) as path:
        missing = names_at(path) - ours

    # CLUSTER gives one error for all of its subcommands, as each does in a standalone Redis.
    whole = {name for name in missing if "|" not in name} | {"CLUSTER"}
    expected = {name for name in missing if "|" not in name or name.split("|")[0] not in whole}
    listed = set(listed_as_missing())
    assert not listed - expected, f"take these off the list in {MANUAL.name}"
    assert not expected - listed, f"add these to the list in {MANUAL.name}"
