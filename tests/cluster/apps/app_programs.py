"""Runs the small applications in programs/, which use other people's libraries unchanged."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from harness import PATIENCE_S, ROOT

PROGRAMS = Path(__file__).parent / "programs"
RUNNERS = {".py": sys.executable, ".rb": "ruby", ".js": "node", ".php": "php"}
NODE_MODULES = ROOT / "build/apps/node_modules"


@contextlib.contextmanager
def started(name, *arguments, env=None, **options):
    """Ends the program, and whatever it has forked, when the block ends."""
    path = PROGRAMS / name
    with subprocess.Popen(
        [RUNNERS[path.suffix], path, *map(str, arguments)],
        env={**os.environ, "NODE_PATH": str(NODE_MODULES), **(env or {})},
        text=True,
        start_new_session=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def output_of(name, *arguments):
    """Fails if the program does, or if it complains."""
    with started(name, *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        output, errors = process.communicate(timeout=2 * PATIENCE_S)
    assert (process.returncode, errors) == (0, "")
    return output.strip()
