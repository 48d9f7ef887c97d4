"""Host names resolve as they do for every other program, and may change while daemons run."""

import pytest

from harness import run_program
from machines import wait_for_even_leads
from names import Names
from network import feed

pytestmark = pytest.mark.root

ADDRESSES = {"n1": "127.0.0.11", "n2": "127.0.0.12", "n3": "127.0.0.13"}


@pytest.fixture
def names(custom_cluster):
    with Names(custom_cluster.scratch) as machine:
        try:
            yield machine
        finally:
            custom_cluster.stop_all()


@pytest.fixture
def cluster(custom_cluster, names):
    """Not up yet. Each node's host has the node's name."""
    custom_cluster.hosts = {node: node for node in ADDRESSES}
    return custom_cluster


def publish(server, domain):
    server.records.update({f"{node}.{domain}": [host] for node, host in ADDRESSES.items()})


def assert_all_nodes_serve(cluster):
    wait_for_even_leads(cluster)
    puts = [f"put {key} 1" for key in cluster.keys_in_distinct_shards(6)]
    for node in cluster.nodes:
        cluster.run("txn", *puts, "--servers", cluster.address(node))


def test_the_second_name_server_is_not_asked_while_the_first_answers(cluster, names):
    publish(names.first, "site.test")
    cluster.up()

    assert_all_nodes_serve(cluster)
    assert names.second.asked == []


def test_running_daemons_follow_a_change_of_the_hosts_file(cluster, names):
    names.set_hosts(ADDRESSES)
    cluster.up()

    cluster.local("kill", "n2")
    names.set_hosts({**ADDRESSES, "n2": "127.0.0.22"})
    cluster.local("start", "n2")
    assert_all_nodes_serve(cluster)


def test_links_come_back_while_the_name_servers_are_silent(cluster, names):
    for server in (names.first, names.second):
        publish(server, "site.test")
        publish(server, "spare.test")
    wait_for_even_leads(cluster.up())

    # The restarted node and the clients still get answers, in a domain of their own.
    cluster.env["LOCALDOMAIN"] = "spare.test"
    names.first.ignored = names.second.ignored = {f"{node}.site.test" for node in ADDRESSES}
    cluster.local("kill", "n2")
    cluster.local("start", "n2")
    assert_all_nodes_serve(cluster)


def test_a_client_gets_past_an_address_that_drops_its_packets(custom_cluster, names):
    cluster = custom_cluster
    cluster.hosts = {"n1": "127.0.0.200"}
    cluster.up(nodes=1)
    names.first.records["store.site.test"] = ["127.0.0.2", "127.0.0.200"]
    feed(
        "nft -f -",
        "add table ip cut",
        "add chain ip cut input { type filter hook input priority 0; }",
        "add rule ip cut input ip daddr 127.0.0.2 drop",
    )

    cluster.run("put", "key", "value", "--servers", f"store:{cluster.port_of('n1')}")


def test_a_name_that_does_not_resolve_yet_is_not_the_status_that_stops_restarts(cluster):
    path = cluster.configure().config("n1")
    path.write_text(path.read_text().replace("open_network = yes", "open_network = no"))

    assert "cannot look up n1" in run_program("workerd", "-c", path, expect=3).stderr


def test_a_daemon_listens_on_an_address_of_its_name_that_comes_up_later(custom_cluster, names):
    cluster = custom_cluster
    cluster.hosts = {"n1": "n1"}
    names.first.records["n1.site.test"] = ["127.0.0.11", "10.78.0.1"]
    cluster.up(nodes=1)

    feed("ip -batch -", "address add 10.78.0.1/32 dev lo")
    cluster.run("put", "key", "value", "--servers", f"10.78.0.1:{cluster.port_of('n1')}")
