"""`ringvote local drill` passes on a sound cluster, fails on a tampered one, and tidies up."""

import contextlib
import json
import signal
import subprocess

import pytest

from harness import BIN, PATIENCE_S, wait_until
from job_queues import JobQueues

PREFIX = "ringvote-drill/"


def states(cluster):
    return {name: row["state"] for name, row in cluster.ps().items()}


@contextlib.contextmanager
def running_drill(cluster):
    command = [BIN / "ringvote", "local", "drill", "--dir", cluster.dir, "--json"]
    with subprocess.Popen([*command, "--seconds=600", "--seed=1"], stdout=subprocess.PIPE) as drill:
        try:
            yield drill
        finally:
            drill.terminate()


def verdict_of(drill, expect):
    verdict = json.loads(drill.communicate(timeout=2 * PATIENCE_S)[0])
    assert drill.returncode == expect, verdict
    return verdict


def first_key(cluster, kind):
    def found():
        keys = cluster.run("scan", PREFIX, expect=None).stdout.split()
        return next((key for key in keys if f"/{kind}/" in key), None)

    return wait_until(found, f"the drill's first {kind}")


def test_a_drill_loses_nothing_and_leaves_keys_and_daemons_as_they_were(cluster):
    cluster.run("put", "mine", "untouched")
    cluster.local("kill", "n3.coordinatord")
    before = states(cluster)

    with JobQueues(cluster) as queues:
        verdict = cluster.json("local", "drill", "--kills", 15, "--seed", 3)
        assert queues.check() > 0

    assert verdict["passed"] and verdict["lost"] == 0 and verdict["violation"] is None
    assert verdict["kills"] >= 15 and verdict["commits"] > 0 and verdict["longest_stall_ms"] > 0
    assert states(cluster) == before
    assert cluster.run("scan").stdout.split() == ["mine"]


@pytest.mark.soak
def test_a_drill_that_changes_the_ring_leaves_it_as_it_was(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=8)
    cluster.run("node", "set", "n2", "--weight", 2, "--zone", "b")

    def ring():
        nodes = cluster.wait_settled()["nodes"]
        return {each["name"]: (each["state"], each["weight"], each["zone"]) for each in nodes}

    before = ring()
    verdict = cluster.json("local", "drill", "--kills", 30, "--seed", 5, "--remove-nodes")

    assert verdict["passed"] and verdict["ring_changes"] > 0
    assert ring() == before


def test_ctrl_c_in_the_middle_of_a_fault_undoes_it(cluster):
    before = states(cluster)

    with running_drill(cluster) as drill:
        wait_until(lambda: states(cluster) != before, "a fault")
        drill.send_signal(signal.SIGINT)
        verdict = verdict_of(drill, expect=0)

    assert verdict["interrupted"] and verdict["faults"] > 0
    assert states(cluster) == before
    assert cluster.run("scan", expect=(0, 1)).stdout == ""


def test_a_drill_notices_money_from_nowhere(cluster):
    with running_drill(cluster) as drill:
        cluster.run("add", first_key(cluster, "account"), 1, "--timeout", PATIENCE_S)
        verdict = verdict_of(drill, expect=1)

    assert not verdict["passed"] and "add up to 16001" in verdict["violation"]


def test_a_drill_notices_appends_that_vanish(cluster):
    with running_drill(cluster) as drill:
        cluster.run("del", first_key(cluster, "list"), "--timeout", PATIENCE_S)
        drill.send_signal(signal.SIGINT)
        verdict = verdict_of(drill, expect=1)

    assert not verdict["passed"] and verdict["lost"] > 0


def test_a_drill_needs_good_options_and_a_running_cluster(cluster):
    assert "--kills" in cluster.local("drill", "--kills", 0, expect=2).stderr
    cluster.local("down")
    assert "local up" in cluster.local("drill", expect=3).stderr


@pytest.mark.soak
def test_no_job_is_lost_or_doubled_or_left_beside_a_waiter_in_a_long_drill(cluster, capsys):
    with JobQueues(cluster) as queues:
        verdict = cluster.json("local", "drill", "--kills", 100, timeout=600)
        jobs = queues.check()
    with capsys.disabled():
        print(verdict, f"and at least {jobs} jobs on each way")

    assert verdict["passed"] and jobs > 0


@pytest.mark.soak
def test_a_thousand_kills_lose_nothing(cluster, capsys):
    verdict = cluster.json("local", "drill", "--kills", 1000, expect=(0, 1), timeout=3600)
    with capsys.disabled():
        print(verdict)

    assert verdict["passed"] and verdict["kills"] >= 1000 and verdict["lost"] == 0
