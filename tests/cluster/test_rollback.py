"""Stores that come back from an earlier image of their disk."""

import json
import shutil

import pytest

from harness import wait_until
from test_ring import assert_replicas_agree
from web import metrics
from workload import Workload

SHARDS = 4
STORES = ("workerd", "coordinatord")


def stores_of(*nodes):
    return [f"{node}.{daemon}" for node in nodes for daemon in STORES]


def path_of(cluster, daemon):
    return cluster.dir / daemon.replace(".", "/")


def each(cluster, verb, daemons):
    for daemon in daemons:
        cluster.local(verb, daemon)


def take_images(cluster, daemons):
    for daemon in daemons:
        shutil.copytree(path_of(cluster, daemon), cluster.scratch / daemon, symlinks=True)


def put_back(cluster, daemons):
    for daemon in daemons:
        shutil.rmtree(path_of(cluster, daemon))
        shutil.copytree(cluster.scratch / daemon, path_of(cluster, daemon), symlinks=True)
        (path_of(cluster, daemon) / "pid").unlink(missing_ok=True)


def write(cluster, prefix, count=40, node="n1"):
    values = {f"{prefix}{number}": f"value {number}" for number in range(count)}
    client = cluster.redis(node)
    for key, value in values.items():
        client.set(key, value)
    return values


def assert_holds(cluster, node, values):
    client = cluster.redis(node, decode_responses=True)
    assert {key: client.get(key) for key in values} == values


def went_back(cluster, daemon):
    return "gone back to an earlier image" in cluster.log(daemon)


def wait_rebuilt(cluster, daemons, epoch):
    for daemon in daemons:
        wait_until(lambda: went_back(cluster, daemon), f"{daemon} to be found out")
    cluster.wait_settled(epoch + 1)


def flushes(cluster):
    series = "ringvote_flush_duration_seconds_count"
    return [metrics(cluster, daemon)[series] for daemon in stores_of(*cluster.nodes)]


def wait_until_at_rest(cluster):
    """No store has written for longer than a daemon takes to pass on how far it has come."""
    samples = []

    def nothing_is_written():
        samples.append(flushes(cluster))
        return len(samples) > 8 and samples[-1] == samples[-9]

    wait_until(nothing_is_written, interval=0.1)


def findings_of(status):
    return {finding["code"]: finding for finding in status["findings"]}


def test_a_node_from_an_old_image_is_rebuilt_and_can_then_stand_in_for_another(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    values = write(cluster, "old")
    cluster.local("kill", "n2")
    take_images(cluster, stores_of("n2"))
    cluster.local("start", "n2")
    epoch = cluster.wait_settled()["epoch"]
    values |= write(cluster, "new")

    cluster.local("kill", "n2")
    put_back(cluster, stores_of("n2"))
    cluster.local("start", "n2")
    wait_rebuilt(cluster, stores_of("n2"), epoch)

    assert_replicas_agree(cluster)
    cluster.local("kill", "n3")
    values |= write(cluster, "later", node="n2")
    assert_holds(cluster, "n2", values)
    cluster.run("node", "drain", "n3")


def test_a_leader_imaged_while_it_ran_does_not_vote_even_after_all_peers_restarted(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    assert cluster.wait_for_intended_leaders()["nodes"][1]["leads"] > 0
    values = write(cluster, "old")
    cluster.local("pause", "n2.workerd")
    take_images(cluster, ["n2.workerd"])
    cluster.local("resume", "n2.workerd")
    values |= write(cluster, "new")
    wait_until_at_rest(cluster)

    cluster.local("kill", "all")
    put_back(cluster, ["n2.workerd"])
    each(cluster, "start", ["n2", "n3"])

    status = cluster.wait_for_status(lambda status: "rolled_back" in findings_of(status))
    assert not status["healthy"]
    assert "n2.workerd" in findings_of(status)["rolled_back"]["text"]
    cluster.run("get", "new0", "--timeout", "1", expect=3)

    cluster.local("start", "n1")
    cluster.wait_settled(status["epoch"])
    assert not went_back(cluster, "n2.coordinatord")
    cluster.local("kill", "n1.workerd")
    assert_holds(cluster, "n2", values)


@pytest.mark.soak
def test_kills_under_load_raise_no_alarm_and_an_idle_cluster_writes_nothing(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    with Workload(cluster, clients=4) as load:
        for number in range(10):
            load.wait_for_commits(50)
            cluster.local("kill", ("all", "n2")[number % 2])
            cluster.local("start", "all")
        load.wait_for_commits()
    load.check()

    cluster.wait_settled()
    wait_until_at_rest(cluster)
    assert not any(went_back(cluster, daemon) for daemon in stores_of(*cluster.nodes))


def write_without_n3_and_put_n2_back(cluster):
    """Returns the values that the image has, and those that only n1 has now."""
    old = write(cluster, "old")
    cluster.run("verify")
    each(cluster, "kill", ["n3.workerd", "n2.workerd"])
    take_images(cluster, ["n2.workerd"])
    cluster.local("start", "n2.workerd")
    new = write(cluster, "new", count=200)
    each(cluster, "kill", ["n1.workerd", "n2.workerd"])
    put_back(cluster, ["n2.workerd"])
    return old, new


def test_writes_of_two_nodes_survive_when_one_goes_back_and_only_a_coordinator_can_tell(
    new_cluster,
):
    cluster = new_cluster().up(shards=SHARDS)
    old, new = write_without_n3_and_put_n2_back(cluster)

    each(cluster, "start", ["n2.workerd", "n3.workerd"])
    cluster.run("get", "new0", "--timeout", "1.5", expect=3)
    assert not cluster.status()["healthy"]

    cluster.local("start", "n1.workerd")
    cluster.wait_settled()
    assert_holds(cluster, "n3", old | new)


def test_writes_that_the_majority_lost_unawares_are_set_aside_and_can_be_imported(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    fields = {b"%d" % number: b"v" * 1000 for number in range(1500)}
    cluster.redis(db=2).hset("hash", mapping=fields)
    cluster.redis().swapdb(2, 5)
    large = {"large": "0123456789" * 10_000}
    cluster.redis().mset(large)
    each(cluster, "kill", [f"{node}.coordinatord" for node in cluster.nodes])
    old, new = write_without_n3_and_put_n2_back(cluster)

    each(cluster, "start", ["n2.workerd", "n3.workerd"])
    later = write(cluster, "later", node="n2")
    assert cluster.redis("n2").get("new0") is None
    cluster.local("start", "all")

    directory = path_of(cluster, "n1.workerd") / "diverged"
    wait_until(lambda: len(list(directory.glob("*.jsonl"))) == SHARDS, "the files")
    lines = [line for path in directory.iterdir() for line in path.read_text().splitlines()]
    strings = [entry for entry in map(json.loads, lines) if entry["key"] != "hash"]
    assert {entry["key"]: entry["value"] for entry in strings} == old | new | large
    assert cluster.redis("n2", db=5).delete("hash")

    # The alarm outlasts the repair, and a restart.
    cluster.wait_for_status(lambda s: s["settled"] and all(x["whole"] for x in s["shards"]))
    cluster.local("kill", "n1.workerd")
    cluster.local("start", "n1.workerd")
    status = cluster.wait_for_status(lambda status: "diverged" in findings_of(status))
    assert not status["healthy"]
    assert "n1.workerd" in findings_of(status)["diverged"]["text"]
    assert metrics(cluster, "n1.workerd")["ringvote_diverged_files"] == SHARDS

    for path in list(directory.iterdir()):
        cluster.run("import", path)
        path.unlink()
    cluster.wait_settled()
    assert_holds(cluster, "n1", old | new | later)
    assert cluster.redis(db=5).hgetall("hash") == fields
    assert_replicas_agree(cluster)


@pytest.mark.soak
def test_a_majority_that_went_back_goes_on_from_the_node_that_did_not(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    values = write(cluster, "old")
    cluster.local("kill", "all")
    take_images(cluster, stores_of("n2", "n3"))
    cluster.local("start", "all")
    values |= write(cluster, "new")
    cluster.run("verify")

    each(cluster, "kill", ["n2", "n3"])
    put_back(cluster, stores_of("n2", "n3"))
    cluster.local("start", "all")
    wait_rebuilt(cluster, stores_of("n2", "n3"), 1)
    assert_holds(cluster, "n2", values)
    assert_replicas_agree(cluster)


@pytest.mark.parametrize("skewed", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_a_whole_cluster_starts_from_its_images(new_cluster, skewed):
    cluster = new_cluster().up(shards=SHARDS)
    values = write(cluster, "old")
    cluster.local("pause", "all")
    take_images(cluster, stores_of("n2", "n3") if skewed else stores_of(*cluster.nodes))
    cluster.local("resume", "all")
    if skewed:
        values |= write(cluster, "between")
        cluster.run("verify")
        cluster.local("pause", "n1")
        take_images(cluster, stores_of("n1"))
        cluster.local("resume", "n1")
    write(cluster, "new")

    cluster.local("kill", "all")
    put_back(cluster, stores_of(*cluster.nodes))
    cluster.local("start", "all")
    cluster.wait_settled()
    assert_holds(cluster, "n3", values)
    assert cluster.redis().get("new0") is None
    assert any(went_back(cluster, daemon) for daemon in stores_of(*cluster.nodes)) == skewed


def test_coordinators_that_went_back_pass_the_fences_and_keep_the_newest_map(new_cluster):
    cluster = new_cluster().up(shards=SHARDS)
    coordinators = [f"{node}.coordinatord" for node in cluster.nodes]
    keys = cluster.keys_in_distinct_shards(2)

    def transact(value):
        for node in cluster.nodes:
            assert cluster.redis(node).mset(dict.fromkeys(keys, value))

    each(cluster, "kill", coordinators)
    take_images(cluster, coordinators)
    for _ in range(2):
        each(cluster, "kill", coordinators)
        cluster.local("start", "all")
    cluster.wait_settled()
    transact("before")
    cluster.run("node", "set", "n3", "--weight", "2")
    cluster.wait_for_status(lambda status: status["outcomes"] == 0, "the fences to rise")
    epoch = cluster.wait_settled()["epoch"]

    each(cluster, "kill", coordinators)
    put_back(cluster, coordinators)
    cluster.local("start", "all")
    transact("after")
    wait_rebuilt(cluster, coordinators, epoch)
    cluster.run("node", "set", "n2", "--weight", "3")
    cluster.wait_for_status(lambda s: [node["weight"] for node in s["nodes"]] == [1, 3, 2])
