"""Daemons that do not belong are refused, and told why. So are newer formats and protocols."""

import contextlib
import shutil
import subprocess

import pytest

import frames
from harness import BIN, BUG_SIGNS, run_program, wait_until
from machines import DAEMONS, CustomCluster, wait_for_even_leads
from workload import Workload


@pytest.fixture(scope="module")
def cluster():
    with CustomCluster() as cluster:
        yield cluster.up()


@contextlib.contextmanager
def running(config, daemons=DAEMONS):
    """Runs a node's daemons. Yields a function that waits until one has logged some words."""
    logs = {daemon: config.with_name(f"{daemon}.out") for daemon in daemons}

    def wait_for_log(daemon, words):
        wait_until(lambda: words in logs[daemon].read_text(), f"{daemon} to say '{words}'")

    with contextlib.ExitStack() as stack:
        for daemon, log in logs.items():
            stack.callback(lambda log=log: print(log.read_text()))
            output = stack.enter_context(log.open("w"))
            process = subprocess.Popen([BIN / daemon, "--config", config], stderr=output)
            stack.callback(process.wait)
            stack.callback(process.kill)
        yield wait_for_log
    assert not any(BUG_SIGNS.search(log.read_text()) for log in logs.values())


def copy_node(cluster, node, target, listen):
    """`listen` makes each daemon's new lines from its old address and a free one."""
    cluster.local("kill", node)
    shutil.copytree(cluster.dir / node, target)
    cluster.local("start", node)
    wait_for_even_leads(cluster)

    config = target / "ringvote.conf"
    text = config.read_text()
    for daemon in DAEMONS:
        old, free = cluster.address(node, daemon), cluster.address("n9", daemon)
        text = text.replace(f"listen = {old}", listen.format(old=old, free=free))
    config.write_text(text)
    return config


@pytest.mark.parametrize(
    "node, listen",
    [
        ("n1", "listen = {free}"),
        ("n3", "listen = {free}"),
        ("n3", "listen = {free}\nadvertise = {old}"),
    ],
    ids=["a node that is dialled", "a node that dials", "under the same address"],
)
def test_a_copy_of_a_running_node_is_refused(cluster, tmp_path, node, listen):
    config = copy_node(cluster, node, tmp_path / "copy", listen)
    epoch = cluster.status()["epoch"]

    with Workload(cluster, prefix=tmp_path.name) as load:
        with running(config) as wait_for_log:
            for daemon in DAEMONS:
                wait_for_log(daemon, "copied")
            load.wait_for_commits(30)
            status = cluster.wait_healthy()
    assert status["epoch"] == epoch and not load.errors
    load.check()


@pytest.mark.parametrize(
    "same_name, words",
    [(False, "belongs to cluster"), (True, "different clusters")],
    ids=["another name", "the same name"],
)
def test_a_node_that_is_pointed_at_another_cluster_is_refused(
    cluster, custom_cluster, same_name, words
):
    other = custom_cluster
    other.name = cluster.name if same_name else other.name
    other.up().local("kill", "all")
    epoch = cluster.wait_healthy()["epoch"]

    text = other.config("n2").read_text()
    seeds = next(line for line in text.splitlines() if line.startswith("seeds"))
    other.config("n2").write_text(
        text.replace(seeds, f"seeds = {cluster.address('n1', 'coordinatord')}")
    )

    # One at a time, since a daemon that hears another of its own cluster asks no seed.
    for daemon in DAEMONS:
        with running(other.config("n2"), [daemon]) as wait_for_log:
            wait_for_log(daemon, words)
    wait_until(lambda: words in cluster.log("n1.coordinatord"), "the seed to say so too")
    assert cluster.wait_healthy()["epoch"] == epoch


@pytest.mark.parametrize("daemon", DAEMONS)
def test_a_newer_protocol_is_refused(cluster, daemon):
    with frames.connect(cluster, daemon=daemon) as connection:
        connection.sendall(frames.hello(frames.PROTOCOL_VERSION + 1))
        assert b"is newer than" in connection.makefile("rb").read()


def test_a_store_of_a_newer_format_is_refused_and_left_alone(custom_cluster):
    cluster = custom_cluster.up(nodes=1)
    cluster.local("down")
    store = cluster.dir / "n1/workerd"

    text = (store / "identity").read_bytes().split(b"checksum ")[0]
    text = text.replace(b"\nformat ", b"\nformat 9")
    (store / "identity").write_bytes(text + b"checksum %08x\n" % frames.checksum(text))
    before = {path: path.read_bytes() for path in store.iterdir()}

    result = run_program("workerd", "--config", cluster.config("n1"), expect=2)
    assert "newer version" in result.stderr
    assert {path: path.read_bytes() for path in store.iterdir()} == before
