"""Nodes may go by an IPv6 address or by a host name."""

import socket

import pytest

from machines import wait_for_even_leads


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.parametrize(
    "host",
    ["localhost", pytest.param("::1", marks=pytest.mark.skipif(not has_ipv6(), reason="no IPv6"))],
)
def test_links_and_clients_reach_a_node_again_after_its_restart(custom_cluster, host):
    cluster = custom_cluster
    cluster.hosts = {"n1": host, "n2": host}
    keys = cluster.up().keys_in_distinct_shards(6)

    cluster.local("kill", "n1")
    cluster.run("txn", *(f"put {key} 1" for key in keys))
    cluster.local("start", "n1")
    wait_for_even_leads(cluster)

    assert cluster.redis("n1").mget(keys) == [b"1"] * len(keys)
    assert cluster.run("get", keys[0], "--servers", cluster.address("n1")).stdout == "1"
