"""The Makefile rebuilds all that a change affects, and nothing else. Run on a tiny tree."""

import os
import shutil
import subprocess

import pytest

from harness import ROOT

SOURCES = {
    "proto/sample.proto": 'syntax = "proto3";\nenum Sample { NONE = 0; ANSWER = 1; }\n',
    "lib/part.h": "int part(void);\n",
    "lib/part.c": '#include "part.h"\nint part(void) { return 0; }\n',
    "cli/main.c": """
        #include "part.h"
        #include "proto/sample.pb-c.h"
        #ifndef EXTRA
        #define EXTRA 0
        #endif
        int main(void) { return part() + SAMPLE__ANSWER + EXTRA; }
    """,
}


def make(tree, *arguments):
    return subprocess.run(
        ["make", "-j4", *arguments],
        cwd=tree,
        env={"PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
    )


def answer(tree, *arguments):
    result = make(tree, *arguments)
    assert result.returncode == 0, result.stderr
    return subprocess.run([tree / "build/bin/ringvote"]).returncode


@pytest.fixture
def tree(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    for name, text in SOURCES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert answer(tmp_path) == 1
    return tmp_path


def test_a_second_make_runs_nothing(tree):
    assert "build/" not in make(tree).stdout


def test_new_flags_take_effect_and_so_does_leaving_them_out(tree):
    assert answer(tree, "CPPFLAGS=-DEXTRA='(2 + 3)'") == 6
    assert answer(tree) == 1


def test_a_changed_proto_reaches_the_code_that_includes_it(tree):
    proto = tree / "proto/sample.proto"
    proto.write_text(proto.read_text().replace("ANSWER = 1", "ANSWER = 7"))
    assert answer(tree) == 7


@pytest.mark.parametrize("name", ["lib/part.c", "lib/part.h"])
def test_a_deleted_file_is_missed(tree, name):
    (tree / name).unlink()
    result = make(tree)
    assert result.returncode != 0 and "part" in result.stderr
