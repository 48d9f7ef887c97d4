"""Kills a cluster while a transaction is certain to be in doubt."""

from harness import wait_until

FIRST_STEP_OF_TERMINATION = "before-send-decision-req"


def kill_in_doubt(cluster, operations, token, outcome):
    """Every coordinator dies before it announces `outcome`, "commit" or "abort", and every worker
    before it asks another. So the yes votes are on disk, and no shard knows how it ends."""
    announcement = f"before-send-global-{outcome}"
    for coordinator in cluster.daemons("coordinatord"):
        cluster.local("kill", coordinator, "--at", announcement)
    for worker in cluster.daemons("workerd"):
        cluster.local("kill", worker, "--at", FIRST_STEP_OF_TERMINATION)

    def has_died(kind, point):
        return any(cluster.deaths_at(daemon, point) for daemon in cluster.daemons(kind))

    def a_coordinator_has_decided():
        script = "".join(f"{operation}\n" for operation in operations)
        cluster.run("txn", "--token", token, "--timeout", 2, input=script, expect=(0, 1, 3, 4))
        return has_died("coordinatord", announcement)

    wait_until(a_coordinator_has_decided)
    wait_until(lambda: has_died("workerd", FIRST_STEP_OF_TERMINATION), "a shard in doubt")
    cluster.local("kill", "all")
