"""The job queue in examples/ runs as a newcomer would start it."""

import os
import re
import subprocess
import sys

from harness import BIN, PATIENCE_S, ROOT


def test_the_example_queue_survives_the_kill_of_each_node(new_cluster):
    # At the timeout it gets Ctrl-C, and so stops its cluster.
    timeout = ["timeout", "--signal", "INT", str(3 * PATIENCE_S)]
    result = subprocess.run(
        [*timeout, sys.executable, ROOT / "examples/job_queue.py", str(new_cluster().port)],
        env={**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )

    assert (result.returncode, result.stderr) == (0, "")
    assert all(f"kill -9 {node}" in result.stdout for node in ("n1", "n2", "n3"))
    assert re.search(r"^\d{4,} jobs: 0 lost, 0 done twice$", result.stdout, re.M)
