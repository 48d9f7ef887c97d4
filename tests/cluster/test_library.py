"""libringvote as it is installed."""

import os
import subprocess

import pytest

from harness import ROOT


def output_of(*words, **variables):
    env = {**os.environ, "MAKEFLAGS": "", **variables}
    return subprocess.run(words, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def lib(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("prefix")
    output_of("make", "-sj2", "-C", ROOT, "install-library", "FLAVOR=", f"PREFIX={prefix}")
    return prefix / "lib"


@pytest.mark.parametrize("table, name", [("-D", "libringvote.so"), ("-g", "libringvote.a")])
def test_only_rv_symbols_are_exported(lib, table, name):
    names = output_of("nm", table, "--defined-only", "-j", lib / name).split()
    assert {word[:3] for word in names if word != "RINGVOTE_1"} == {"rv_"}


@pytest.mark.parametrize("static", [[], ["--static"]])
def test_the_example_builds_through_pkg_config_and_runs(lib, cluster, tmp_path, static):
    query = ["pkg-config", "--cflags", "--libs", *static, "ringvote"]
    flags = output_of(*query, PKG_CONFIG_PATH=str(lib / "pkgconfig")).split()
    flags = ["-Wl,-Bstatic", *flags, "-Wl,-Bdynamic"] if static else [*flags, f"-Wl,-rpath,{lib}"]
    output_of("cc", ROOT / "examples/transfer.c", *flags, "-o", tmp_path / "transfer")

    output = output_of(tmp_path / "transfer", cluster.servers)
    assert "below the minimum" in output and "note 1: alice paid bob\n" in output
    values = [cluster.run("get", key).stdout for key in ("alice", "bob", "audit", "visits")]
    assert values == ["30", "70", "30", "2000"]
