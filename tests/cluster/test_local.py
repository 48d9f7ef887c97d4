"""`ringvote local`: making, stopping and restarting a cluster on this machine."""

import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from harness import wait_until

DAEMONS = ("kvd", "workerd", "coordinatord")


def states(cluster):
    return {name: row["state"] for name, row in cluster.ps().items()}


def pids(cluster):
    return {name: row["pid"] for name, row in cluster.ps().items()}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_bytes() != b""
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("nodes", [1, 2, 4])
def test_up_returns_a_healthy_cluster_with_coordinators_on_the_first_three(new_cluster, nodes):
    cluster = new_cluster().up(nodes=nodes, shards=8)
    status = cluster.json("status")
    assert status["healthy"] and status["settled"]
    assert [len(shard["replicas"]) for shard in status["shards"]] == [min(nodes, 3)] * 8

    rows = cluster.ps()
    assert sum(name.endswith(".coordinatord") for name in rows) == min(nodes, 3)
    for node in cluster.nodes:
        assert rows[f"{node}.kvd"]["address"] == cluster.address(node)
    for row in rows.values():
        assert Path(row["dir"]).is_dir() and os.getsid(row["pid"]) == row["pid"]

    first, second = cluster.keys_in_distinct_shards(2)
    cluster.run("txn", f"put {first} 1", f"put {second} 2")
    assert cluster.run("get", second).stdout == "2"


def test_down_stops_even_paused_daemons_and_up_reopens_with_the_data(cluster):
    cluster.run("put", "kept", "yes")
    before = pids(cluster)
    cluster.local("up")
    assert pids(cluster) == before

    cluster.local("pause", "n2")
    cluster.local("down")
    assert not any(is_alive(pid) for pid in before.values())
    assert set(pids(cluster).values()) == {None}

    cluster.local("up")
    assert cluster.run("get", "kept").stdout == "yes"


def test_kill_pause_resume_and_start_touch_only_what_they_name(cluster):
    all_up = states(cluster)
    cluster.local("kill", "n2.workerd")
    cluster.local("pause", "n3")
    paused = {f"n3.{daemon}": "paused" for daemon in DAEMONS}
    assert states(cluster) == {**all_up, **paused, "n2.workerd": "down"}

    cluster.local("resume", "all")
    cluster.local("start", "n2")
    assert states(cluster) == all_up
    cluster.wait_healthy()


def test_a_stale_pid_file_gets_no_other_process_killed(cluster):
    cluster.local("kill", "n1.kvd")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        (cluster.dir / "n1/kvd/pid").write_text(f"{bystander.pid}\n")
        assert pids(cluster)["n1.kvd"] is None
        cluster.local("kill", "all")
        assert bystander.poll() is None


def test_a_daemon_whose_directory_was_deleted_can_be_killed_and_started(cluster):
    row = cluster.ps()["n2.kvd"]
    shutil.rmtree(row["dir"])
    cluster.local("kill", "n2.kvd")
    assert not is_alive(row["pid"])

    cluster.local("start", "n2.kvd")
    assert Path(row["dir"]).is_dir()
    cluster.wait_healthy()


@pytest.mark.parametrize("command", ["kill", "start"])
def test_an_armed_daemon_lives_until_it_reaches_its_crash_point(cluster, command):
    assert "on-receive-request" in cluster.local("kill", "n1.kvd", "--at", "list").stdout.split()
    if command == "start":
        cluster.local("kill", "n1.kvd")
    cluster.local(command, "n1.kvd", "--at", "on-receive-request")
    cluster.wait_healthy()

    # With one server to call, the request can only end as unavailable or unknown.
    def died():
        cluster.run("get", "k", "--servers", cluster.address(), "--timeout", 0.3, expect=(1, 3))
        return pids(cluster)["n1.kvd"] is None

    wait_until(died)


def test_a_port_in_use_is_named_and_leaves_nothing_behind(new_cluster):
    cluster = new_cluster()
    port = cluster.port_of("n2", "workerd")
    with socket.create_server(("127.0.0.1", port)):
        result = cluster.local("up", "--port", cluster.port, expect=2)

    assert str(port) in result.stderr and "in use" in result.stderr
    assert not cluster.dir.exists()


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--nodes", 0], "--nodes"),
        (["--shards", 1025], "1024"),
        (["--port", 65500], "--port"),
        (["--set", "colour=red"], "heartbeat_ms"),
        (["--set", "lease_ms=soon"], "lease_ms"),
        (["--set", "lease_ms=500", "--set", "heartbeat_ms=900"], "less than lease_ms"),
    ],
)
def test_a_bad_option_is_named_and_makes_nothing(new_cluster, options, cause):
    cluster = new_cluster()
    assert cause in cluster.local("up", *options, expect=2).stderr
    assert not cluster.dir.exists()


def test_a_missing_cluster_is_named(new_cluster):
    cluster = new_cluster()
    assert f"no local cluster in {cluster.dir}" in cluster.local("ps", expect=2).stderr


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["up", "--nodes", 5], "--nodes 3, not 5"),
        (["up", "--shards", 8], "--shards 64, not 8"),
        (["up", "--set", "lease_reads=no"], "another lease_reads"),
        (["kill"], "takes a NAME"),
        (["kill", "n9"], "n9"),
        (["kill", "n1", "--at", "teatime"], "not a crash point"),
        (["kill", "n1.kvd", "--at", "after-journal-vote"], "never reaches"),
    ],
)
def test_a_mistaken_command_changes_nothing(shared_cluster, arguments, cause):
    before = shared_cluster.ps()
    assert cause in shared_cluster.local(*arguments, expect=2).stderr
    assert shared_cluster.ps() == before


def test_a_mistake_in_a_nodes_file_stops_start_but_not_kill(new_cluster):
    cluster = new_cluster().up(nodes=1)
    config = cluster.dir / "n1/ringvote.conf"
    lines = config.read_text().splitlines() + ["lease_ms = soon"]
    config.write_text("\n".join(lines))

    cluster.local("kill", "all")
    assert f"ringvote.conf:{len(lines)}" in cluster.local("start", "n1", expect=2).stderr
    assert set(pids(cluster).values()) == {None}
