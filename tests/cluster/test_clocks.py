"""One node's wall clock jumps by an hour, and is then corrected."""

import calendar
import time

import pytest

from harness import wait_until
from machines import preload, wait_for_even_leads

HOUR_S = 3600
LONG_TTL_S = 600
SHORT_TTL_MS = 700

# Far more than a test takes, and far less than the jump.
SLACK_S = 120


class Clock:
    """Restarts a node with a wall clock that follows a file. Its other clocks stay true."""

    def __init__(self, cluster, node):
        self._file = cluster.scratch / "clock"
        self.set(0)
        env = {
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
