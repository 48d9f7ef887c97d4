"""The check of includes that `make lint` runs, on small trees of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

CHECKER = Path(__file__).resolve().parents[2] / "scripts/check_includes.py"
HEADERS = """
    lib/base/bytes.h lib/base/durable.h lib/commit/votes.h lib/net/stream.h lib/ring/map.h
    workerd/worker.h cli/output.h cli/commands/data/data.h tests/support/suite.h
""".split()


def check(tree, source, include):
    for name, text in {**dict.fromkeys(HEADERS, ""), source: f"\n#include {include}\n"}.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
    return subprocess.run([sys.executable, CHECKER], cwd=tree, capture_output=True, text=True)


@pytest.mark.parametrize(
    "source, include",
    [
        ("lib/commit/a.c", '"ring/map.h"'),
        ("lib/raft/a.c", "<string.h>"),
        ("lib/store/a.c", "<unistd.h>"),
        ("cli/main.c", '"cli/commands/data/data.h"'),
    ],
)
def test_an_include_that_points_down_passes(tmp_path, source, include):
    result = check(tmp_path, source, include)

    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    "source, include, fault",
    [
        ("lib/shard/a.c", '"commit/votes.h"', "2: lib/shard includes lib/commit/votes.h"),
        ("lib/shard/a.c", '"../commit/votes.h"', "2: lib/shard includes lib/commit/votes.h"),
        ("lib/raft/a.h", "<ring/map.h>", "2: lib/raft includes lib/ring/map.h"),
        ("kvd/a.c", '"workerd/worker.h"', "2: kvd includes workerd/worker.h"),
        ("kvd/a.c", '"tests/support/suite.h"', "2: kvd includes tests/support/suite.h"),
        ("cli/a.c", '"cli/commands/data/data.h"', "2: cli includes cli/commands/data/data.h"),
        ("lib/raft/a.c", "<sys/socket.h>", "2: pure code includes sys/socket.h"),
        ("kvd/a.c", '"net/stream.h"', "2: pure code includes net/stream.h"),
        ("lib/commit/a.c", '"base/durable.h"', "2: pure code includes base/durable.h"),
        ("lib/new/a.c", '"base/bytes.h"', " is in no layer"),
    ],
)
def test_a_wrong_include_fails_and_is_named(tmp_path, source, include, fault):
    result = check(tmp_path, source, include)

    assert result.returncode == 1
    assert result.stderr.startswith(f"{source}:{fault}")
