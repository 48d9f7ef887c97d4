"""Links are cut between nodes that each have a network namespace. Clients reach them all."""

import pytest

from frames import terms
from harness import wait_until
from machines import CustomCluster, leads, wait_for_even_leads
from network import Network
from workload import Workload

pytestmark = pytest.mark.root

SHARDS = 6

# Longer than any election timeout, and than the time after which a silent link is dropped.
CALM_S = 2.5


@pytest.fixture(scope="module")
def network():
    with Network(["n1", "n2", "n3"]) as network:
        yield network


@pytest.fixture(scope="module")
def cluster(network):
    with CustomCluster() as cluster:
        cluster.hosts = network.hosts
        cluster.configure(shards=SHARDS)
        for node in cluster.nodes:
            with network.on(node):
                cluster.local("start", node)
        yield cluster


@pytest.fixture(scope="module")
def keys(cluster):
    wait_for_even_leads(cluster)
    return cluster.keys_in_distinct_shards(SHARDS)


def wait_for_calm(cluster, node):
    """Until no shard has had an election for a while."""
    wait_until(
        lambda seen=[None]: seen.append(terms(cluster, node)) or seen[-1] == seen[-2],
        "leadership to settle",
        interval=CALM_S,
    )


@pytest.mark.parametrize(
    "way", [pytest.param("cut", marks=pytest.mark.soak), "dropping"], ids=["both ways", "one way"]
)
def test_leadership_settles_and_every_node_serves_with_one_link_cut(network, cluster, keys, way):
    wait_for_even_leads(cluster)

    with Workload(cluster, prefix=way) as load:
        load.wait_for_commits()
        with getattr(network, way)(["n1"], ["n2"]):
            through_n3 = ["status", "--servers", cluster.address("n3")]
            wait_until(
                lambda: leads(cluster.json(*through_n3, expect=(0, 1)))["n3"] == SHARDS,
                "the node that reaches both others to lead",
            )
            wait_until(
                lambda: "the network" in cluster.json(*through_n3, expect=(0, 1))["summary"],
                "status to blame the network",
            )
            wait_for_calm(cluster, "n3")

            for node in cluster.nodes:
                client = cluster.redis(node)
                assert client.mset(dict.fromkeys(keys, node))
                assert [client.get(key) for key in keys] == [node.encode()] * SHARDS
            load.wait_for_commits()
        wait_for_even_leads(cluster)
    load.check()


def test_a_minority_refuses_while_the_majority_goes_on_and_healing_is_calm(network, cluster, keys):
    wait_for_even_leads(cluster)
    led_by_n1 = next(key for key in keys if cluster.locate(key)["leader"] == "n1")
    cluster.run("put", led_by_n1, "old")
    through_n1 = ["--servers", cluster.address("n1")]
    alone = [*through_n1, "--timeout", 0.5]

    with Workload(cluster, nodes=["n2", "n3"], prefix="minority") as load:
        with network.cut(["n1"], ["n2", "n3"]):
            assert cluster.redis("n2").set(led_by_n1, "new")
            cluster.run("get", led_by_n1, *alone, expect=3)

            # This may try both replicas that are out of reach first.
            assert cluster.run("get", led_by_n1, "--read", "stale", *through_n1).stdout == "old"

            wait_for_calm(cluster, "n2")
            cluster.wait_for_refusal("no majority", "put", led_by_n1, "refused", *alone)
            load.wait_for_commits()
            before = terms(cluster, "n2")

        status = wait_for_even_leads(cluster)
        after = terms(cluster, "n2")
    load.check()
    assert cluster.redis("n1").get(led_by_n1) == b"new"

    # The only elections are those that hand n1 its share back.
    for shard in status["shards"]:
        assert after[shard["id"]] - before[shard["id"]] == (shard["leader"] == "n1")


@pytest.mark.soak
def test_a_history_stays_serializable_through_every_kind_of_cut(network, cluster, keys):
    with Workload(cluster, clients=9, prefix="every") as load:
        for node in cluster.nodes * 2:
            others = [other for other in cluster.nodes if other != node]
            for way in (network.cut, network.dropping):
                for receivers in (others[:1], others[1:], others):
                    with way([node], receivers):
                        wait_for_calm(cluster, others[1] if len(receivers) > 1 else node)
                    load.wait_for_commits(100)
    cluster.wait_healthy()
    load.check()
