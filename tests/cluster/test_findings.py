"""What `ringvote status`, /healthz and the metrics say of a cluster in trouble, or at risk."""

import re
import shutil

import pytest

import web
from disks import Disk
from harness import wait_until
from machines import DAEMONS, wait_for_even_leads
from names import Names
from network import Network
from test_full_disk import write_until_full
from test_metrics import wait_for_health
from test_tls_changes import install_certificates, new_site
from test_users import start

# Each condition below holds within a few seconds.
FINDING_S = 20


def wait_for_summary(cluster, pattern, node="n1"):
    """Returns the status, which must be one of a cluster that is not healthy."""

    def matching_status():
        status = cluster.json("status", "--servers", cluster.address(node), expect=(0, 1))
        print(status["summary"])
        return status if re.search(pattern, status["summary"]) else None

    status = wait_until(matching_status, pattern, FINDING_S, interval=0.1)
    assert not status["healthy"]
    return status


def codes(status):
    return [finding["code"] for finding in status["findings"]]


def assert_warns(cluster, words):
    """A warning is no fault."""
    status = cluster.wait_for_status(lambda s: s["healthy"] and s["settled"])
    assert words in status["summary"] and status["warnings"] == [status["summary"]]

    text = wait_until(lambda: (r := cluster.run("status", expect=(0, 1))).returncode == 0 and r)
    assert text.stdout.startswith(f"Warning: {status['summary']}\n\n")


def test_a_drained_node_and_two_replicas_each_get_a_warning(new_cluster):
    cluster = new_cluster().up(shards=3)

    cluster.run("node", "drain", "n2")
    assert_warns(cluster, "n2 is drained: such a node leads nothing, and if it fails")
    assert web.metrics(cluster, "n1.kvd")["ringvote_nodes_drained"] == 1
    cluster.run("node", "resume", "n2")
    cluster.wait_for_status(lambda status: status["summary"].startswith("All is well"))

    cluster.run("cluster", "set", "--replicas", 2)
    assert_warns(cluster, "if either node stops, so does the shard. Run `ringvote cluster set")
    assert web.metrics(cluster, "n1.kvd")["ringvote_shard_replicas_min"] == 2


def test_a_cluster_of_two_nodes_is_told_to_add_a_third(new_cluster):
    assert_warns(new_cluster().up(nodes=2, shards=2), "so does the shard. Add nodes")


@pytest.mark.root
def test_a_full_disk_is_not_healthy_and_only_its_node_fails_healthz(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n3"], size_mib=64) as disk:
        cluster.configure()
        for node in cluster.nodes:
            text = cluster.config(node).read_text()
            for daemon in DAEMONS:
                port = cluster.port_of(node, daemon, http=True)
                text = text.replace(f"[{daemon}]\n", f"[{daemon}]\nhttp = {port}\n")
            cluster.config(node).write_text(text)
        cluster.local("up")

        disk.fill()
        idle = cluster.status()
        write_until_full(cluster, "key")
        status = wait_for_summary(cluster, "disk is full on n3")
        assert "6 of 6 shards have to refuse writes" in status["summary"]
        assert "disk is nearly full on n3" in idle["summary"]
        cluster.run("status", expect=1)
        for daemon in DAEMONS:
            wait_for_health(cluster, f"n3.{daemon}", 503, "disk full")
            wait_for_health(cluster, f"n1.{daemon}", 200, "ok")

        disk.make_room()
        cluster.wait_healthy()
        wait_for_health(cluster, "n3.kvd", 200, "ok")


@pytest.mark.root
def test_a_cut_link_is_named_from_every_side_and_nobody_is_called_down(custom_cluster):
    cluster = custom_cluster
    with Network(cluster.nodes) as network:
        cluster.hosts = network.hosts
        cluster.configure()
        for node in cluster.nodes:
            with network.on(node):
                cluster.local("start", node)
        wait_for_even_leads(cluster)

        with network.cut(["n1"], ["n2"]):
            for node in cluster.nodes:
                cut = (
                    r"^(n1 cannot reach n2|n2 cannot reach n1): connections to \S+ time out\. Both"
                )
                status = wait_for_summary(cluster, cut, node)
                assert codes(status) == ["broken_link"] and "start" not in status["summary"].lower()
                assert [each["up"] for each in status["nodes"]] == [True] * 3
                assert [each["link_down"] for each in status["nodes"]] == [True, True, False]

            # A forced recovery would leave n2's replicas out of its reckoning.
            through_n1 = ["--servers", cluster.address("n1")]
            refusal = cluster.run("recover", "--lost", "n3", "--yes", *through_n1, expect=2)
            assert "n2.workerd is running, but" in refusal.stderr


@pytest.mark.root
def test_a_name_that_does_not_resolve_is_named(custom_cluster):
    cluster = custom_cluster
    hosts = {f"{node}.site.test": f"127.0.0.1{node[1:]}" for node in cluster.nodes}
    cluster.hosts = dict(zip(cluster.nodes, hosts))

    with Names(cluster.scratch) as names:
        try:
            names.set_hosts(hosts)
            cluster.up()
            names.set_hosts({name: host for name, host in hosts.items() if name[:2] != "n3"})
            cluster.local("kill", "n1")
            cluster.local("start", "n1")

            why = "^n1 cannot reach n3: the name n3.site.test does not resolve. Check DNS"
            status = wait_for_summary(cluster, why)
            causes = {(link["from"], link["to"]): link["cause"] for link in status["links_down"]}
            assert causes["n1.kvd", "n3.workerd"] == "no_such_name"
            wait_for_summary(cluster, why, "n2")
        finally:
            cluster.stop_all()


def test_a_node_with_a_foreign_certificate_is_not_said_to_need_starting(new_cluster):
    cluster = new_cluster().up(shards=3, tls=True)
    site = new_site(cluster, "foreign")
    cluster.local("kill", "n3")
    install_certificates(cluster, site, ["n3"])
    config = cluster.dir / "n3/ringvote.conf"
    config.write_text(config.read_text().replace("../tls/ca.pem", str(site / "nodes/n3/ca.pem")))
    cluster.local("start", "n3")

    status = wait_for_summary(
        cluster, r"cannot reach n3: TLS fails \(.+\)\. Check the certificates"
    )
    assert "start" not in status["summary"].lower()


def test_a_paused_node_is_not_said_to_need_starting(new_cluster):
    cluster = new_cluster().up(shards=3)
    cluster.local("pause", "n3")

    status = wait_for_summary(cluster, "cannot reach n3: the connection is open, but silent")
    assert "start" not in status["summary"].lower() and not status["nodes"][2]["up"]
    listing = cluster.run("txns", "--servers", cluster.address("n1"))
    assert "n3.workerd and n3.coordinatord did not report" in listing.stderr


@pytest.mark.parametrize("options", [["--login"], ["--tls"]], ids=["logins", "no logins"])
def test_founders_say_whom_they_are_waiting_for(new_cluster, options):
    cluster = start(new_cluster(), *options)
    cluster.local("down")
    for node in cluster.nodes:
        for daemon in DAEMONS:
            shutil.rmtree(cluster.dir / node / daemon)

    def wait_for_words(words):
        through_n2 = ["status", "--servers", cluster.address("n2"), "--timeout", 0.3]
        wait_until(lambda: words in cluster.run(*through_n2, expect=3).stderr, words, FINDING_S)

    cluster.local("start", "n2")
    wait_for_words("waiting for n1.coordinatord")
    cluster.local("start", "n1")
    wait_for_words("waiting for n3, ")
    cluster.local("start", "n3.coordinatord")
    wait_for_words("waiting for n3.workerd, ")
    cluster.local("start", "n3")
    cluster.wait_healthy()
