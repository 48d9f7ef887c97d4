"""A piece of work, the process that generates it, and the figures that come back."""

import json
import subprocess
import tempfile
from dataclasses import dataclass, fields
from pathlib import Path

VALUE_BYTES = 256


class BenchError(Exception):
    """A system or a generator did not work, so there is nothing to measure."""


@dataclass(frozen=True)
class Setup:
    build: Path
    scratch: Path  # the systems keep their data under it
    keys: int
    seconds: float
    long_seconds: float
    tuning: tuple[str, ...]  # KEY=VALUE, for Ringvote


@dataclass(frozen=True)
class Work:
    workload: str
    clients: int
    pipeline: int = 1
    native: bool = False  # Ringvote through its library, and not over RESP
    kills_leader: bool = False


@dataclass(frozen=True)
class Sample:
    """The figures of one run, under the names that the generators print."""

    per_second: int
    p50_us: int
    p99_us: int
    max_us: int
    longest_stall_us: int
    conflicts: int
    errors: int
    first_error: str = ""
    operations: int = 0
    by_second: tuple[int, ...] = ()
    cpu_us: float = 0  # of the whole machine, for one operation; measured here


class Generator:
    """Runs from its creation. As a context manager it never outlives its block."""

    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._output = tempfile.TemporaryFile("w+")
        self._errors = tempfile.TemporaryFile("w+")
        self._process = subprocess.Popen(command, stdout=self._output, stderr=self._errors)

    def __enter__(self) -> "Generator":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._output.close()
        self._errors.close()

    def ends_within(self, seconds: float) -> bool:
        try:
            self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            return False
        return True

    def sample(self) -> Sample:
        code = self._process.wait()
        self._output.seek(0)
        self._errors.seek(0)

        text = self._output.read()
        if not text:
            raise BenchError(f"{' '.join(self._command)} exited {code}: {self._errors.read()}")
        printed = json.loads(text)
        return Sample(**{f.name: printed[f.name] for f in fields(Sample) if f.name in printed})
