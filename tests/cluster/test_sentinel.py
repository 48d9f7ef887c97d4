"""What a node tells Sentinel's clients. The real ones are in apps/test_failover.py."""

import pytest
import redis

from harness import wait_until
from resp_wire import Wire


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
