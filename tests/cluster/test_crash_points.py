"""Daemons die at each named step of a commit; coordinators die for good; replies are lost."""

import itertools
import time

import pytest

from harness import run_program, wait_until
from workload import Workload

# Small enough that a few transactions bring a checkpoint, and a short absence a snapshot.
TUNING = {
    "heartbeat_ms": 30,
    "lease_ms": 80,
    "election_ms": 250,
    "checkpoint_bytes": 65536,
    "log_kept_bytes": 65536,
}
BULK_VALUE = "x" * 65536

# Workers reach these too, but only when they take over from a silent coordinator.
COORDINATORS_STEPS = ("send-global-commit", "send-global-abort", "send-forget", "on-receive-ack")

# How long a rare step gets to come about before it is provoked again.
PROVOCATION_S = 2


def points_of(daemon):
    return run_program("ringvote", "local", "kill", f"n1.{daemon}", "--at", "list").stdout.split()


def all_points():
    """Each point, with the kind of daemon that usually reaches it."""
    owners = {p: daemon for daemon in ("kvd", "coordinatord", "workerd") for p in points_of(daemon)}
    owners.update({p: "coordinatord" for p in owners if p.endswith(COORDINATORS_STEPS)})
    assert set(owners) == set(run_program("ringvote", "local", "kill", "--at=list").stdout.split())

    # The upgrade tests reach these.
    return {point: daemon for point, daemon in owners.items() if "migration" not in point}


def deaths_at(cluster, daemon, point):
    return cluster.log(daemon).count(f"killing itself at crash point {point}\n")


def wait_until_nothing_is_in_doubt(cluster):
    """Only leaders count their votes."""
    cluster.wait_for_status(
        lambda status: all(shard["leader"] for shard in status["shards"])
        and not status["in_doubt"],
        "nothing in doubt",
    )


def leave_behind(cluster, worker):
    """Kills a worker, and writes so much that it will need snapshots. An armed worker may die
    meanwhile, and then there is neither a majority nor a need to go on."""
    cluster.local("kill", worker)
    for number in range(8):
        put = ("put", f"bulk{number}", BULK_VALUE, "--timeout", PROVOCATION_S)
        if cluster.run(*put, expect=(0, 3, 4)).returncode != 0:
            break


def provoke(cluster, victim, point):
    """The load alone never brings about a termination or a snapshot."""
    other = next(node for node in cluster.nodes if not victim.startswith(node))

    if "-decision" in point and "journal" not in point:
        coordinator = f"{other}.coordinatord"
        cluster.local("kill", coordinator)
        cluster.local("start", coordinator, "--at", "on-receive-vote-commit")
    elif point.endswith(("send-snapshot-chunk", "on-receive-snapshot-ack")):
        leave_behind(cluster, f"{other}.workerd")
        cluster.local("start", f"{other}.workerd")
    elif "snapshot" in point:
        leave_behind(cluster, victim)
        cluster.local("start", victim, "--at", point)


def crash_at(cluster, victim, point):
    earlier_deaths = deaths_at(cluster, victim, point)
    next_provocation = 0

    def died():
        nonlocal next_provocation

        # A provocation may have restarted a victim that had only just died.
        if (
            deaths_at(cluster, victim, point) > earlier_deaths
            and cluster.ps()[victim]["pid"] is None
        ):
            return True
        if time.monotonic() > next_provocation:
            provoke(cluster, victim, point)
            next_provocation = time.monotonic() + PROVOCATION_S
        return False

    cluster.local("kill", victim, "--at", point)
    wait_until(died, f"{victim} to die at {point}", interval=0.01)


def check_one_outcome_everywhere(cluster, load):
    """Reads with each node down in turn, so that no one leader can answer for all replicas."""
    cluster.wait_healthy()
    wait_until_nothing_is_in_doubt(cluster)
    load.check()

    for node in cluster.nodes:
        cluster.local("kill", f"{node}.workerd")
        load.check()
        cluster.local("start", f"{node}.workerd")
        cluster.wait_healthy()


def test_a_daemon_may_die_at_every_crash_point(new_cluster):
    cluster = new_cluster().up(shards=12, **TUNING)

    with Workload(cluster, clients=4) as load:
        for (point, daemon), node in zip(all_points().items(), itertools.cycle(cluster.nodes)):
            crash_at(cluster, f"{node}.{daemon}", point)

            # A provocation may have left a coordinator armed.
            if "-decision" in point:
                for each in cluster.nodes:
                    cluster.local("kill", f"{each}.coordinatord")
            cluster.local("start", "all")
            load.wait_for_commits()

    check_one_outcome_everywhere(cluster, load)


def test_a_daemon_may_die_again_while_it_recovers(new_cluster):
    cluster = new_cluster().up(shards=12, **TUNING)
    cases = [
        ("n1.workerd", "after-journal-vote", "on-receive-entries"),
        ("n2.workerd", "before-journal-outcome", "before-checkpoint"),
        ("n3.workerd", "before-checkpoint", "after-checkpoint"),
        ("n1.coordinatord", "after-journal-start", "before-journal-decision"),
        ("n2.coordinatord", "after-journal-decision", "after-send-global-commit"),
        ("n3.coordinatord", "after-send-global-commit", "before-journal-end"),
    ]

    with Workload(cluster) as load:
        for victim, first, second in cases:
            crash_at(cluster, victim, first)
            cluster.local("start", victim, "--at", second)
            wait_until(lambda: cluster.ps()[victim]["pid"] is None, f"{victim} to die again")
            assert deaths_at(cluster, victim, second) == 1

            cluster.local("start", victim)
            load.wait_for_commits()

    check_one_outcome_everywhere(cluster, load)


@pytest.mark.parametrize(
    "point, outcomes",
    [("after-send-vote-req", ("", "1")), ("before-journal-decision", ("1",))],
)
def test_workers_finish_transactions_when_every_coordinator_is_gone(cluster, point, outcomes):
    keys = cluster.keys_in_distinct_shards(3)
    coordinators = [f"{node}.coordinatord" for node in cluster.nodes]
    for coordinator in coordinators:
        cluster.local("kill", coordinator, "--at", point)

    cluster.run("txn", *(f"add {key} 1" for key in keys), "--timeout", 2, expect=(0, 4))
    wait_until(lambda: any(deaths_at(cluster, each, point) for each in coordinators), "a death")
    for coordinator in coordinators:
        cluster.local("kill", coordinator)

    wait_until_nothing_is_in_doubt(cluster)
    values = {cluster.run("get", key, expect=(0, 1)).stdout for key in keys}
    assert len(values) == 1 and values <= set(outcomes)
    for key in keys:
        cluster.run("put", key, "not locked")


def test_a_write_whose_reply_is_lost_is_applied_once(cluster):
    first, second = cluster.keys_in_distinct_shards(2)

    for count, daemon in enumerate(("workerd", "coordinatord"), start=1):
        victims = [f"{node}.{daemon}" for node in cluster.nodes]
        keys = [first] if daemon == "workerd" else [first, second]
        command = ["txn", *(f"add {key} 1" for key in keys), "--token", daemon]

        # With no leader nothing would be sent, and during a handover the reply is a refusal.
        cluster.wait_for_intended_leaders()
        for victim in victims:
            cluster.local("kill", victim, "--at", "before-send-reply")

        cluster.run(*command, "--timeout", 1, expect=4)
        wait_until(lambda: any(deaths_at(cluster, each, "before-send-reply") for each in victims))
        for victim in victims:
            cluster.local("kill", victim)
        cluster.local("start", "all")

        assert cluster.run("get", first).stdout == str(count)
        cluster.run(*command)
        assert cluster.run("get", first).stdout == str(count)

    assert cluster.run("get", second).stdout == "1"


def test_a_write_that_arrives_late_and_twice_is_applied_once(cluster):
    keys = cluster.keys_in_distinct_shards(2)
    command = ["txn", *(f"add {key} 1" for key in keys), "--token", "late"]
    for node in cluster.nodes:
        cluster.local("pause", f"{node}.workerd")

    # What was sent waits in the workers' sockets. Only a write reported as unknown may appear.
    codes = {cluster.run(*command, "--timeout", 0.5, expect=(3, 4)).returncode for _ in range(2)}
    cluster.local("resume", "all")
    cluster.wait_healthy()
    wait_until_nothing_is_in_doubt(cluster)
    values = cluster.redis().mget(keys)
    assert values == [None, None] or (4 in codes and values == [b"1", b"1"])

    cluster.run(*command)
    assert cluster.redis().mget(keys) == [b"1", b"1"]
