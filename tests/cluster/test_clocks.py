"""One node's wall clock is wrong, at boot or later, and is then corrected."""

import calendar
import contextlib
import os
import subprocess
import time

import pytest

from harness import BIN, PATIENCE_S, run_program, wait_until
from machines import DAEMONS, preload, wait_for_even_leads

HOUR_S = 3600
DAY_S = 24 * HOUR_S
LONG_TTL_S = 600
SHORT_TTL_MS = 700

# Far more than a test takes, and far less than the jump.
SLACK_S = 120


class Clock:
    """Restarts a node with a wall clock that follows a file. Its other clocks stay true."""

    def __init__(self, cluster, node):
        self._file = cluster.scratch / "clock"
        self.set(0)
        self.env = env = {
            "LD_PRELOAD": preload("*/faketime/libfaketimeMT.so.1"),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "NO_FAKE_STAT": "1",
        }
        self._start = lambda: cluster.local("start", node, env=env)
        self._kill = lambda: cluster.local("kill", node)
        self.restart()

    def restart(self):
        self._kill()
        self._start()

    def set(self, offset_s):
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{offset_s:+d}\n")
        draft.replace(self._file)


def logged_time_s(cluster, daemon):
    stamp = cluster.log(daemon).splitlines()[-1][: len("2000-01-01T00:00:00")]
    return calendar.timegm(time.strptime(stamp.replace(" ", "T"), "%Y-%m-%dT%H:%M:%S"))


def assert_keys_expire_on_time(client, keys):
    """The keys are in all shards, and so with every leader. Those at the start must still be."""
    for key in keys:
        assert client.set(f"{{{key}}}short", 1, px=SHORT_TTL_MS)
    wait_until(lambda: not client.exists(*(f"{{{key}}}short" for key in keys)), "keys to expire")

    for key in keys:
        assert client.set(f"{{{key}}}fresh", 1, ex=LONG_TTL_S)
        for name in (key, f"{{{key}}}fresh"):
            assert LONG_TTL_S - SLACK_S < client.ttl(name) <= LONG_TTL_S + 1
    assert client.mset({f"{{{key}}}wide": 1 for key in keys})


@pytest.mark.parametrize("nodes", [1, 3])
def test_keys_expire_on_time_while_a_clock_jumps_both_ways(custom_cluster, nodes):
    cluster = custom_cluster.up(nodes=nodes, shards=3)
    clock = Clock(cluster, "n1")
    wait_for_even_leads(cluster)
    keys = cluster.keys_in_distinct_shards(3)
    client = cluster.redis("n1")
    for key in keys:
        client.set(key, 1, ex=LONG_TTL_S)

    for offset_s in (HOUR_S, -HOUR_S, 0):
        clock.set(offset_s)
        assert_keys_expire_on_time(client, keys)


def test_a_node_that_starts_an_hour_ahead_expires_nothing_early(custom_cluster):
    cluster = custom_cluster.up(shards=3)
    keys = cluster.keys_in_distinct_shards(3)
    for key in keys:
        cluster.redis().set(key, 1, ex=LONG_TTL_S)

    clock = Clock(cluster, "n1")
    clock.set(HOUR_S)
    cluster.local("kill", "all")
    clock.restart()
    assert logged_time_s(cluster, "n1.workerd") > time.time() + HOUR_S - SLACK_S

    # Two clocks that disagree are all that there is to go by, until the third node is back.
    for node in ("n2", "n3"):
        cluster.local("start", node)
        assert_keys_expire_on_time(cluster.redis("n1"), keys)


@contextlib.contextmanager
def booted(cluster, daemon, env):
    """Starts one of n1's daemons, and goes on once it waits for the clock."""
    words = [BIN / daemon, "--config", cluster.dir / "n1/ringvote.conf"]
    with (cluster.dir / f"n1/{daemon}.log").open("w") as log:
        process = subprocess.Popen(words, env={**os.environ, **env}, stderr=log)
    try:
        wait_until(lambda: cluster.log(f"n1.{daemon}"), "a first line")
        assert "waiting until the clock is set" in cluster.log(f"n1.{daemon}")
        yield process
    finally:
        process.kill()
        process.wait()


def test_a_node_with_tls_that_boots_two_days_behind_serves_once_its_clock_is_set(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=2, tls=True)
    cluster.run("put", "key", "value")
    clock = Clock(cluster, "n1")
    cluster.local("kill", "n1")
    clock.set(-2 * DAY_S)

    with booted(cluster, "workerd", clock.env) as process:
        process.terminate()
        assert process.wait(PATIENCE_S) == 0

    with contextlib.ExitStack() as stack:
        for daemon in DAEMONS:
            stack.enter_context(booted(cluster, daemon, clock.env))
        clock.set(0)
        cluster.wait_healthy()
        assert cluster.run("get", "key").stdout == "value"


def test_a_clock_past_the_certificate_is_not_the_status_that_stops_restarts(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=2, tls=True)
    clock = Clock(cluster, "n1")
    cluster.local("kill", "n1")
    clock.set(50 * 365 * DAY_S)

    path = cluster.dir / "n1/ringvote.conf"
    assert "check the clock" in run_program("kvd", "-c", path, env=clock.env, expect=1).stderr
    run_program("kvd", "--check-config", path, env=clock.env, expect=2)
