"""Puts known faults into a temporary copy of the tree, and checks that a test catches each.

Each GROUP.toml beside this file holds [[mutant]] tables with these keys:
  name           the fault
  file           the source file to change
  find, replace  `find` must occur exactly once in it
  build          the make targets that the test needs
  test           a shell command that must fail; without it, `build` is run
  caught_by      text that the failing test must print, such as its name
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
TIMEOUT_S = 900


class Failure(Exception):
    pass


@dataclass
class Mutant:
    group: str
    name: str
    file: str
    find: str
    replace: str
    build: str
    caught_by: str
    test: str = ""

    def mutated_text(self, tree):
        text = (tree / self.file).read_text()
        if (count := text.count(self.find)) != 1:
            raise Failure(f"does not apply: its text is in {self.file} {count} times, not once")
        return text.replace(self.find, self.replace)


def load(names):
    mutants = []
    for path in sorted(HERE.glob("*.toml")):
        try:
            mutants += [Mutant(path.stem, **t) for t in tomllib.loads(path.read_text())["mutant"]]
        except (tomllib.TOMLDecodeError, KeyError, TypeError) as error:
            sys.exit(f"{path}: not a list of mutants: {error}")

    if unknown := set(names) - {name for m in mutants for name in (m.group, m.name)}:
        sys.exit(f"no such group or mutant: {', '.join(sorted(unknown))}")
    return [m for m in mutants if not names or m.group in names or m.name in names]


def copy_tree(tree):
    """Objects come along with their times, so that only what a mutant touches is rebuilt."""

    def left_out(folder, names):
        if Path(folder) == ROOT / "build":
            return set(names) - {"gen", "obj", "stamps"}
        return [name for name in names if name.startswith(".")]

    shutil.copytree(ROOT, tree, symlinks=True, ignore=left_out)


def run(command, tree):
    """Returns whether the command succeeded, and its output."""
    environment = {
        k: v for k, v in os.environ.items() if k not in ("MAKEFLAGS", "WERROR", "FLAVOR")
    }
    with subprocess.Popen(
        command,
        shell=True,
        cwd=tree,
        env=environment,
        text=True,
        errors="replace",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate(timeout=TIMEOUT_S)[0]
        except subprocess.TimeoutExpired:
            raise Failure(f"`{command}` did not end within {TIMEOUT_S} s") from None
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
    return process.returncode == 0, output


def build_and_test(mutant, tree):
    built, output = run(f"make -s -j{os.cpu_count()} {mutant.build}", tree)
    if not built:
        raise Failure(f"does not compile:\n{output}")
    return run(mutant.test or mutant.build, tree)


def check_is_caught(mutant, tree, passing):
    mutated = mutant.mutated_text(tree)
    if (mutant.build, mutant.test) not in passing:
        passed, output = build_and_test(mutant, tree)
        if not passed:
            raise Failure(f"its test fails without it:\n{output}")
        passing.add((mutant.build, mutant.test))

    path = tree / mutant.file
    original = path.read_text()
    path.write_text(mutated)
    try:
        passed, output = build_and_test(mutant, tree)
    finally:
        path.write_text(original)

    if passed:
        raise Failure("survived")
    if mutant.caught_by not in output:
        raise Failure(f"the test failed without printing `{mutant.caught_by}`:\n{output}")


def report(mutants, check, verdict):
    failures = 0
    for mutant in mutants:
        try:
            check(mutant)
        except (Failure, OSError) as failure:
            failures += 1
            print(f"FAILED {mutant.group}/{mutant.name}: {failure}", flush=True)
        else:
            print(f"{verdict} {mutant.group}/{mutant.name}", flush=True)
    print(f"{len(mutants)} mutants, {failures} failed")
    return 1 if failures or not mutants else 0


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="groups or mutants; all if none is given")
    parser.add_argument("--check-applies", action="store_true", help="only look for stale mutants")
    arguments = parser.parse_args()
    mutants = load(arguments.names)

    if arguments.check_applies:
        return report(mutants, lambda mutant: mutant.mutated_text(ROOT), "applies")

    with tempfile.TemporaryDirectory(prefix="ringvote-mutants-") as folder:
        tree = Path(folder) / "tree"
        copy_tree(tree)
        passing = set()
        return report(mutants, lambda mutant: check_is_caught(mutant, tree, passing), "caught")


if __name__ == "__main__":
    sys.exit(main())
