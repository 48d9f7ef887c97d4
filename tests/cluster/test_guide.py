"""Follows the manual's procedures on machines of their own, with TLS and users."""

import re
import signal
from pathlib import Path

import pytest

from guide import DESK, USER_IDS, Deployment, blocks
from harness import wait_until
from network import Network
from workload import Workload

pytestmark = pytest.mark.root

FOUNDERS = ["n1", "n2", "n3"]


def guide(heading):
    return blocks("install.md", heading)


def runbook(heading):
    return blocks("runbook.md", heading)


def security(heading):
    return blocks("security.md", heading)


def set_up(cluster, *nodes):
    cluster.follow(*guide("1. Install the package"), *nodes)
    cluster.follow(*guide("3. Start the nodes"), *nodes)


def user_of(process):
    return int(re.search(r"Uid:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def replicas(status):
    return {node["name"]: node["replicas"] for node in status["nodes"]}


def wait_for_nodes(cluster, *nodes):
    """Until these are all that there are, and each has its share."""

    def is_reached(status):
        held = replicas(status)
        is_even = max(held.values()) - min(held.values()) <= 1
        return status["healthy"] and status["settled"] and set(held) == set(nodes) and is_even

    return cluster.wait_for_status(is_reached, f"{nodes} to have their shares")


def hand_out_files(cluster):
    (send,), install, take_up = security("Handing out the files")
    for node in FOUNDERS:
        cluster.follow([send.replace("n1", node).replace(cluster.hosts["n1"], cluster.hosts[node])])
    cluster.follow(install, *FOUNDERS)
    cluster.follow(take_up)


@pytest.fixture
def cluster():
    with Network([*FOUNDERS, "n4", "n5"]) as network, Deployment(network) as cluster:
        cluster.follow(*guide("2. Make the bundles"))
        set_up(cluster, *FOUNDERS)
        assert cluster.follow(*guide("4. Use it")) == "hello"

        for block in guide("5. Let applications in"):
            assert "hello" in cluster.follow(block)
        yield cluster


def test_the_guide_gives_a_secured_cluster_that_survives_faults_and_grows(cluster):
    owners = {user_of(each) for each in cluster.processes.values()}
    assert len(cluster.processes) == 9 and owners == {USER_IDS["ringvote"]}
    cluster.shell("n1", "test -f /etc/ringvote/node.key -a ! -r /etc/ringvote/node.key")

    plain = f"redis-cli -h {cluster.hosts['n1']} -p 7400 get app:greeting"
    assert "speaks only TLS" in cluster.shell(DESK, plain, expect=(0, 1)).stdout
    stranger = ["get", "app:greeting", "--profile", "none", "--servers", cluster.servers]
    cluster.run(*stranger, "--ca", "shop/nodes/n1/ca.pem", expect=2)
    cluster.run("put", "app:greeting", "defaced", "--profile", "shop/users/reports", expect=2)

    through_n1 = ["--servers", cluster.address("n1")]
    with Workload(cluster, nodes=["n2", "n3"], clients=2, prefix="app:load") as load:
        load.wait_for_commits()
        with cluster.network.cut(["n1"], ["n2", "n3"]):
            cluster.run("put", "app:cut", "off", *through_n1, "--timeout", 0.5, expect=(3, 4))
            load.wait_for_commits()
        wait_for_nodes(cluster, *FOUNDERS)

        cluster.stop("n1", signal.SIGKILL)
        load.wait_for_commits()
        cluster.start("n1")
        wait_for_nodes(cluster, *FOUNDERS)

        make_bundle, await_joining = runbook("Adding a node")
        cluster.follow(make_bundle)
        set_up(cluster, "n4")
        cluster.follow(await_joining)
        load.wait_for_commits()

    wait_for_nodes(cluster, *FOUNDERS, "n4")
    load.check()
    assert [cluster.redis(node).get("app:greeting") for node in ("n1", "n4")] == [b"hello"] * 2


@pytest.mark.soak
def test_the_manual_renews_certificates_and_replaces_the_ca(cluster):
    cluster.shell(DESK, "cp -r shop/users/admin old")
    with_old_key = ["get", "app:greeting", "--cert", "old/user.pem", "--key", "old/user.key"]

    for step in security("Renewing certificates") + security("Replacing the CA"):
        assert cluster.run(*with_old_key).stdout == "hello"
        cluster.follow(step)
        hand_out_files(cluster)
        assert cluster.redis("n2").set("app:step", step[-1])

    cluster.run(*with_old_key, "--timeout", 1, expect=(2, 3))
    for node in FOUNDERS:
        cluster.stop(node)
        cluster.start(node)
        cluster.wait_healthy()


@pytest.mark.soak
def test_the_runbook_upgrades_and_replaces_machines_under_load(cluster):
    drain, upgrade, resume = runbook("A rolling upgrade")
    send_again, rename, remove = runbook("Replacing a machine")
    cluster.follow(*runbook("A full disk"), "n1")

    cluster.follow(drain)
    cluster.follow(upgrade, "n1")
    cluster.follow(resume)

    with Workload(cluster, nodes=["n1"], clients=2, prefix="app:load") as load:
        cluster.stop("n2", signal.SIGKILL)
        cluster.wipe("n2")
        cluster.follow(send_again)
        set_up(cluster, "n2")
        wait_until(lambda: cluster.run("verify", expect=(0, 1, 3)).returncode == 0, "a refill")
        wait_for_nodes(cluster, *FOUNDERS)
        load.wait_for_commits()

        cluster.stop("n3", signal.SIGKILL)
        cluster.follow(rename)
        set_up(cluster, "n5")
        cluster.follow(remove)
        load.wait_for_commits()

    wait_for_nodes(cluster, "n1", "n2", "n5")
    assert ("n5", "coordinatord") in cluster.processes
    load.check()


@pytest.mark.soak
def test_the_runbook_recovers_from_a_lost_majority(cluster):
    cluster.run("verify")
    for node in ("n2", "n3"):
        cluster.stop(node, signal.SIGKILL)
    cluster.wait_for_status(lambda status: [n["up"] for n in status["nodes"]].count(True) == 1)

    cluster.follow(*runbook("A lost majority"))
    set_up(cluster, "n4", "n5")
    wait_for_nodes(cluster, "n1", "n4", "n5")
    assert cluster.redis("n5").get("app:greeting") == b"hello"
