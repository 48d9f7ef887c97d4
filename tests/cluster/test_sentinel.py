"""What a node tells Sentinel's clients. The real ones are in apps/test_failover.py."""

import pytest
import redis

from harness import wait_until
from resp_wire import Wire
from test_addresses import has_ipv6


def test_each_node_names_itself_and_lists_the_others(shared_cluster):
    ports = {node: shared_cluster.port_of(node) for node in shared_cluster.nodes}
    for node, port in ports.items():
        client = shared_cluster.redis(node, decode_responses=True)
        names = client.sentinel_masters()

        assert len(names) == 2 and "mymaster" in names
        for name in names:
            assert client.sentinel_get_master_addr_by_name(name) == ("127.0.0.1", port)
            assert client.sentinel_master(name)["port"] == port
            assert client.sentinel_slaves(name) == []
        others = {each["name"]: each["port"] for each in client.sentinel_sentinels("mymaster")}
        assert {**others, node: port} == ports and node not in others
        assert client.role() == ["master", 0, []]

    assert client.sentinel_get_master_addr_by_name("other") is None
    with pytest.raises(redis.ResponseError, match="No such master.*mymaster"):
        client.sentinel_master("other")


@pytest.mark.skipif(not has_ipv6(), reason="no IPv6")
def test_an_ipv6_address_is_named_without_its_brackets(custom_cluster):
    custom_cluster.hosts = {"n1": "::1"}
    custom_cluster.configure(nodes=1, shards=1)
    custom_cluster.local("start", "n1")
    client = custom_cluster.redis(decode_responses=True)

    custom_cluster.wait_healthy()
    named = wait_until(lambda: client.sentinel_get_master_addr_by_name("mymaster"), "a master")
    assert named == ("::1", custom_cluster.port_of("n1"))


def test_a_node_names_itself_until_most_shards_have_lost_their_majority(new_cluster):
    cluster = new_cluster().up(nodes=5, shards=32)
    client = cluster.redis("n1", decode_responses=True)

    def down():
        return [each["name"] for each in client.sentinel_sentinels("mymaster") if each["is_sdown"]]

    wait_until(lambda: not down(), "n1 to hear the others")
    cluster.local("kill", "n4")
    cluster.local("kill", "n5")
    wait_until(lambda: sorted(down()) == ["n4", "n5"], "n1 to miss two nodes")
    wait_until(lambda: client.sentinel_get_master_addr_by_name("mymaster"), "n1 to name itself")

    cluster.local("kill", "n3")
    wait_until(lambda: len(down()) == 3, "n1 to miss three nodes")
    assert client.sentinel_get_master_addr_by_name("mymaster") is None


@pytest.mark.soak
def test_a_node_without_the_others_names_nobody_and_sends_its_clients_away(cluster):
    address = "127.0.0.1", cluster.port_of("n1")
    where = "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster"

    with Wire(address) as writer, Wire(address) as reader:
        assert writer.call(*where)[0] == b"*2"
        assert reader.call("READONLY") == b"+OK"
        cluster.local("kill", "n2")
        assert writer.call("MSET", "a", 1, "b", 2, "c", 3) == b"+OK"
        assert writer.call(*where)[0] == b"*2"

        cluster.local("kill", "n3")
        assert writer.reader.read() == b""
        assert reader.call(*where) == (b"*-1", [])
        assert reader.call("SENTINEL", "MASTERS") == (b"*0", [])
        assert reader.call("SENTINEL", "MASTER", "mymaster").startswith(b"-UNAVAILABLE")
        assert reader.call("SENTINEL", "CKQUORUM", "mymaster").startswith(b"-NOQUORUM")
        assert reader.call("ROLE")[1][0][1] == b"slave"
        assert b"role:slave" in reader.call("INFO")[1]

        cluster.local("start", "n2")
        wait_until(lambda: reader.call(*where)[0] == b"*2", "n1 to name itself again")
