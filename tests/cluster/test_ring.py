"""Growing, shrinking and reshaping a cluster while it serves."""

import shutil
import signal
import subprocess

import pytest

from harness import BIN, wait_until
from workload import Workload

SHARDS = 8


def nodes_of(status):
    return {node["name"]: node for node in status["nodes"]}


def fill(cluster, count=200, size=10):
    values = {f"key{number}": f"{number:0{size}}".encode() for number in range(count)}
    cluster.redis().mset(values)
    return values


def assert_holds(cluster, node, values):
    assert cluster.redis(node).mget(list(values)) == list(values.values())


def wait_until_dropped(cluster, node, count):
    def dropped():
        return cluster.log(f"{node}.workerd").count("dropping the replica")

    wait_until(lambda: dropped() >= count, f"{node} to drop its replicas")


def assert_replicas_agree(cluster):
    cluster.wait_settled()
    cluster.run("verify")


def replace_the_founders(cluster, meanwhile=lambda node: None):
    """Three nodes become six, and then the other three. Returns the errors that clients saw."""
    with Workload(cluster, nodes=["n1", "n2", "n3"], prefix="growth") as growth:
        for _ in range(3):
            growth.wait_for_commits()
            meanwhile(cluster.add())
        status = cluster.wait_settled()
    assert [node["replicas"] for node in status["nodes"]] == [len(status["shards"]) // 2] * 6
    growth.check()

    with Workload(cluster, nodes=["n4", "n5", "n6"], prefix="shrinkage") as shrinkage:
        for node in ("n1", "n2", "n3"):
            shrinkage.wait_for_commits()
            removal = start_removal(cluster, node)
            meanwhile(node)
            assert removal.wait() == 0
        status = cluster.wait_settled()
    assert list(nodes_of(status)) == sorted(status["directory"]["replicas"]) == ["n4", "n5", "n6"]
    shrinkage.check()
    assert_replicas_agree(cluster)
    return growth.errors + shrinkage.errors


def start_removal(cluster, node):
    """Returns the running command, once the removal has begun."""
    servers = f"{cluster.address(node)},{cluster.servers}"
    command = [BIN / "ringvote", "node", "remove", node, "--servers", servers, "--timeout", "60"]
    removal = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    cluster.wait_for_status(
        lambda status: nodes_of(status).get(node, {}).get("state") != "active", "the removal"
    )
    return removal


def test_three_nodes_become_six_and_then_three_others_with_no_failed_request(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    values = fill(cluster)

    assert replace_the_founders(cluster) == []
    through_n1 = ["--servers", cluster.address("n1"), "--timeout", 0.5]
    cluster.wait_for_refusal("has been removed", "get", "key0", *through_n1)

    # With the founders gone for good, a node that lost everything still finds the cluster.
    for node in ("n1", "n2", "n3", "n4"):
        cluster.local("kill", node)
    for daemon in ("kvd", "workerd", "coordinatord"):
        shutil.rmtree(cluster.dir / "n4" / daemon)
    cluster.local("start", "n4")
    cluster.wait_settled()
    cluster.local("kill", "n5")
    assert_holds(cluster, "n4", values)

    cluster.local("down")
    cluster.local("up")
    assert list(nodes_of(cluster.wait_settled())) == ["n4", "n5", "n6"]


@pytest.mark.soak
@pytest.mark.parametrize("victim", ["mover", "bystander", "planner"])
def test_the_founders_are_replaced_through_kills_in_the_middle_of_moves(new_cluster, victim):
    cluster = new_cluster().up(shards=16, log_kept_bytes=0, snapshot_bytes_per_s=256_000)
    values = fill(cluster, count=500, size=1000)

    def kill_and_restart(moving_node):
        status = cluster.wait_for_status(lambda status: status["directory"]["leader"])
        name = {
            "mover": moving_node,
            "bystander": "n2" if moving_node > "n3" else "n5",
            "planner": status["directory"]["leader"],
        }[victim]
        cluster.local("kill", name)
        cluster.local("start", name)

    errors = replace_the_founders(cluster, kill_and_restart)
    assert [error for error in errors if "onnect" not in str(error)] == []
    assert_holds(cluster, "n4", values)


def test_one_node_grows_to_three_replicas_and_three_coordinators_without_a_restart(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=SHARDS)
    values = fill(cluster)
    pids = {name: row["pid"] for name, row in cluster.ps().items()}

    cluster.add()
    cluster.add("--zone", "east", "--weight", "2")
    status = cluster.wait_settled()

    assert all(len(group["replicas"]) == 3 for group in status["shards"] + [status["directory"]])
    assert (nodes_of(status)["n3"]["zone"], nodes_of(status)["n3"]["weight"]) == ("east", 2)
    assert all(cluster.ps()[name]["pid"] == pid for name, pid in pids.items())

    # The founder, with empty disks, must join this cluster and not found another.
    cluster.local("kill", "n1")
    assert_holds(cluster, "n2", values)
    for daemon in ("kvd", "workerd", "coordinatord"):
        shutil.rmtree(cluster.dir / "n1" / daemon)
    cluster.local("start", "n1")
    logs = [f"{node}.coordinatord" for node in cluster.nodes]
    wait_until(lambda: "accepting n1.workerd" in "".join(map(cluster.log, logs)), "the new store")
    cluster.wait_settled()
    assert_holds(cluster, "n1", values)


def test_a_removal_outlives_its_command_and_the_node_stays_out_until_it_is_added(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=SHARDS)
    values = fill(cluster)

    removal = start_removal(cluster, "n4")
    removal.send_signal(signal.SIGINT)
    removal.wait()
    cluster.run("node", "remove", "n4")
    cluster.run("node", "remove", "n4")
    wait_until(lambda: "ringvote node add n4" in cluster.log("n4.workerd"), "the refusal")
    wait_until_dropped(cluster, "n4", SHARDS * 3 // 4)
    assert "n4" not in nodes_of(cluster.status())

    cluster.run("node", "add", "n4")
    cluster.wait_for_status(lambda status: "n4" in nodes_of(status), "its return")
    assert nodes_of(cluster.wait_settled())["n4"]["replicas"] == SHARDS * 3 // 4
    assert_holds(cluster, "n4", values)


def test_a_client_of_the_library_is_not_failed_by_the_removal_of_its_only_server(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=SHARDS)
    values = fill(cluster, count=3000, size=200)

    # The scan stalls on its full pipe, and goes on after the node has left.
    command = [BIN / "ringvote", "scan", "--values", "--servers", cluster.address("n4")]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as scan:
        lines = [scan.stdout.readline()]
        cluster.run("node", "remove", "n4", "--servers", cluster.address("n4"))
        lines += scan.stdout.readlines()
    assert (scan.returncode, len(lines)) == (0, len(values))


def test_a_change_that_would_cost_a_majority_is_refused_with_the_reason(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)

    def assert_refused(reason, *words):
        cluster.wait_for_refusal(reason, *words, expect=2)

    assert_refused("room for only 2", "node", "remove", "n3")
    assert_refused("no node named 'n9'", "node", "drain", "n9")
    assert_refused("from 2 to 3", "cluster", "set", "--write-quorum", "1")
    assert_refused("belongs to n1", "node", "set", "n2", "--worker", cluster.address("n1"))

    cluster.run("node", "drain", "n1")
    assert nodes_of(cluster.status())["n1"]["leads"] == 0
    assert_refused("no majority", "node", "drain", "n2")
    cluster.run("node", "resume", "n1")
    cluster.wait_for_status(lambda status: nodes_of(status)["n1"]["leads"] > 0)

    cluster.local("kill", "n3")
    cluster.wait_for_status(lambda status: not nodes_of(status)["n3"]["up"])
    assert_refused("n3 is down", "node", "drain", "n2")
    assert_refused("n3 is down", "cluster", "set", "--write-quorum", "3")

    cluster.local("kill", "n2.coordinatord")
    cluster.wait_for_status(lambda status: not status["directory"]["leader"])
    cluster.run("node", "set", "n1", "--weight", "2", "--timeout", "0.5", expect=(3, 4))
    assert nodes_of(cluster.status())["n1"]["weight"] == 1


def test_the_number_of_replicas_and_the_write_quorum_change_under_load(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)

    with Workload(cluster) as load:
        for replicas, quorum in ((1, "majority"), (3, "3")):
            cluster.run("cluster", "set", "--replicas", replicas, "--write-quorum", quorum)
            assert {len(shard["replicas"]) for shard in cluster.wait_settled()["shards"]} == {
                replicas
            }
            load.wait_for_commits()
    load.check()
    assert load.errors == []

    cluster.local("kill", "n3.workerd")
    cluster.run("put", "key", "value", "--timeout", "1", expect=(3, 4))
    cluster.run("cluster", "set", "--write-quorum", "majority")
    cluster.run("put", "key", "value")


def test_a_daemon_moves_to_a_new_address_and_a_coordinator_to_another_node(new_cluster):
    cluster = new_cluster().up(nodes=4, shards=SHARDS)
    values = fill(cluster)
    address = cluster.address("n9", "workerd")

    config = cluster.dir / "n2" / "ringvote.conf"
    config.write_text(config.read_text().replace(cluster.address("n2", "workerd"), address))
    cluster.local("kill", "n2.workerd")
    cluster.local("start", "n2.workerd")
    wait_until(lambda: f"node set n2 --worker {address}" in cluster.log("n2.workerd"), "advice")
    cluster.run("node", "set", "n2", "--worker", address)
    cluster.wait_settled()

    address = cluster.address("n4", "coordinatord")
    with (cluster.dir / "n4" / "ringvote.conf").open("a") as config:
        config.write(f"[coordinatord]\nlisten = {address}\n")
    epoch = cluster.json("node", "set", "n4", "--coordinator", address)["epoch"]
    cluster.local("start", "n4.coordinatord")
    cluster.wait_settled(epoch)
    cluster.run("node", "set", "n1", "--coordinator", "off")

    assert sorted(cluster.wait_settled()["directory"]["replicas"]) == ["n2", "n3", "n4"]
    cluster.local("kill", "n1.coordinatord")
    assert cluster.wait_healthy()
    assert_holds(cluster, "n1", values)


def test_a_sole_node_moves_to_other_addresses_if_forced(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=SHARDS)
    values = fill(cluster)
    options = {"kvd": "--client", "workerd": "--worker", "coordinatord": "--coordinator"}
    command = ["node", "set", "n1"]
    config = cluster.dir / "n1" / "ringvote.conf"
    for daemon, option in options.items():
        old, new = cluster.address("n1", daemon), cluster.address("n9", daemon)
        config.write_text(config.read_text().replace(old, new))
        command += [option, new]

    cluster.run(*command, expect=2)
    cluster.run(*command, "--force")
    cluster.local("down")
    cluster.local("up")
    assert_holds(cluster, "n9", values)
