"""Certificates, authorities and nodes that change while a cluster with TLS serves."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time

import pytest
import redis

from harness import BIN, PATIENCE_S, run_program, wait_until
from workload import Workload

RELOADED = "reloaded the TLS files"
KEPT = "keeping the old TLS files"
DAY_S = 24 * 60 * 60


@pytest.fixture
def secured(new_cluster):
    return new_cluster().up(shards=6, tls=True)


def new_site(cluster, name, *options):
    """Bundles for the cluster's nodes, and an administrator, under a new authority."""
    config = (cluster.dir / "n1/ringvote.conf").read_text()
    cluster_name = re.search(r"name = (\S+)", config)[1]
    nodes = [f"{node}=127.0.0.{node[1:]}" for node in cluster.nodes]
    run_program(
        "ringvote", "init", cluster.scratch / name, *nodes, "--name", cluster_name, *options
    )
    return cluster.scratch / name


def replace(path, text):
    """A client may read the file at any moment."""
    draft = path.with_suffix(".new")
    draft.touch(mode=0o600)
    draft.write_text(text)
    draft.replace(path)


def install_certificates(cluster, site, nodes=None):
    for node in nodes or cluster.nodes:
        for name in ("node.pem", "node.key"):
            replace(cluster.dir / node / name, (site / "nodes" / node / name).read_text())


def reload(cluster, prefix="", expect=RELOADED):
    for daemon, row in cluster.ps().items():
        if daemon.startswith(prefix):
            before = cluster.log(daemon).count(expect)
            os.kill(row["pid"], signal.SIGHUP)
            wait_until(lambda: cluster.log(daemon).count(expect) > before, f"{daemon} to reload")


@contextlib.contextmanager
def library_load(cluster, *options):
    """Puts through libringvote for as long as the block lasts. None may fail."""
    words = ["bench", "put", "--seconds=3600", "--clients=1", "--keys=10", "--dataset=load"]
    words += [f"--servers={cluster.servers}", f"--timeout={PATIENCE_S}", *map(str, options)]
    with subprocess.Popen([BIN / "ringvote", *words], stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: cluster.run("scan", "--limit=1").stdout, "the first put")
            yield
            process.send_signal(signal.SIGINT)
            assert process.wait(2 * PATIENCE_S) == 0
        finally:
            process.kill()


def test_certificates_and_then_the_authority_are_replaced_with_no_failed_request(new_cluster):
    cluster = new_cluster().up(shards=6, tls=True, request_timeout_ms=PATIENCE_S * 1000)
    tls = cluster.dir / "tls"
    old = (tls / "ca.pem").read_text()
    site = new_site(cluster, "next")
    new = (site / "nodes/n1/ca.pem").read_text()

    # A directory like the one that `init` makes, with the old authority in it, renews under that.
    renewal = new_site(cluster, "renewal")
    (renewal / "authority/signing.key").write_text((tls / "ca.key").read_text() + old)
    run_program("ringvote", "cert", "renew", renewal)

    own = {"ssl_certfile": str(cluster.scratch / "old.pem"), "single_connection_client": True}
    replace(cluster.scratch / "old.pem", "".join(p.read_text() for p in tls.glob("admin.*")))
    of_old_authority = cluster.redis(**own)

    options = ["--ca", tls / "ca.pem", "--cert", tls / "admin.pem", "--key", tls / "admin.key"]
    with library_load(cluster, *options), Workload(cluster) as load:
        load.wait_for_commits()
        install_certificates(cluster, renewal)
        reload(cluster)
        load.wait_for_commits()

        replace(tls / "ca.pem", old + new)
        reload(cluster)
        load.wait_for_commits()

        for node in cluster.nodes:
            install_certificates(cluster, site, [node])
            reload(cluster, node)
            load.wait_for_commits()
        for kind in ("pem", "key"):
            replace(tls / f"admin.{kind}", (site / f"users/admin/user.{kind}").read_text())
        assert of_old_authority.ping()

        replace(tls / "ca.pem", new)
        reload(cluster)
        load.wait_for_commits()

    assert load.errors == []
    load.check()
    cluster.wait_healthy()
    assert "whose authority is no longer trusted" in cluster.log("n1.kvd")
    with pytest.raises((redis.ConnectionError, OSError)):
        of_old_authority.ping()


def test_bad_new_files_leave_the_old_ones_in_use_and_status_warns_of_an_expiry(secured):
    authority = secured.dir / "tls/ca.pem"
    site = new_site(secured, "brief", "--days", 10)
    install_certificates(secured, site, ["n2"])

    reload(secured, "n2", expect=KEPT)
    assert "is not valid under the authority" in secured.log("n2.kvd")
    assert secured.redis("n2").set("still", "here")
    assert secured.status()["warnings"] == []

    replace(authority, authority.read_text() + (site / "nodes/n2/ca.pem").read_text())
    reload(secured, "n1")
    reload(secured, "n3")

    # Only the kvd, whose expiry reaches the report through its workerd.
    reload(secured, "n2.kvd")
    status = secured.wait_for_status(lambda status: status["warnings"], "a warning")
    assert "The certificate of n2 expires within 10 days" in status["warnings"][0]
    assert abs(status["nodes"][1]["certificate_expires"] - time.time() - 10 * DAY_S) < DAY_S
    assert "node.pem expires on" in secured.log("n2.kvd")

    own = ["--cert", site / "users/admin/user.pem", "--key", site / "users/admin/user.key"]
    text = wait_until(lambda: secured.run("status", *own, expect=(0, 1)).stdout)
    assert "Warning: Your own certificate expires within 10 days" in text


def test_a_removed_node_cannot_come_back_by_itself_but_can_be_let_in(secured):
    admin = {
        "ssl_certfile": secured.dir / "tls/admin.pem",
        "ssl_keyfile": secured.dir / "tls/admin.key",
    }
    secured.env.update(
        RINGVOTE_CERT=str(admin["ssl_certfile"]), RINGVOTE_KEY=str(admin["ssl_keyfile"])
    )
    secured.local("down")
    for config in secured.dir.glob("n*/ringvote.conf"):
        config.write_text(config.read_text() + "[access]\nlogin = required\n")
    secured.local("up")
    secured.run("user", "add", "secret-name", "--role=read", "--no-password")
    secured.run("put", "kept", "yes")
    secured.add("--no-coordinator")
    secured.run("node", "remove", "n4", "--timeout", PATIENCE_S)

    # Blank daemons, with the certificate that the node had.
    secured.local("kill", "n4")
    for daemon in ("kvd", "workerd"):
        shutil.rmtree(secured.dir / "n4" / daemon)
    before = secured.log("n4.workerd").count("has been removed")
    secured.local("start", "n4")
    wait_until(lambda: secured.log("n4.workerd").count("has been removed") > before, "a refusal")
    assert [node["name"] for node in secured.status()["nodes"]] == ["n1", "n2", "n3"]

    def saved_map(node):
        path = secured.dir / node / "kvd/map"
        return path.read_bytes() if path.exists() else b""

    # A seed that had yet to hear of the removal may have given it an older, whole map first.
    wait_until(lambda: (saved := saved_map("n4")) and b"secret-name" not in saved, "a bare map")
    wait_until(lambda: b"secret-name" in saved_map("n1"), "n1 to save the users")

    secured.run("node", "add", "n4")
    secured.wait_for_status(lambda status: len(status["nodes"]) == 4 and status["healthy"])
    assert secured.redis("n4", **admin).get("kept") == b"yes"


@pytest.mark.soak
def test_crash_points_and_the_drill_work_with_tls(secured):
    secured.local("kill", "n1.kvd", "--at", "after-send-REPLY")
    secured.run("put", "key", "value", "--servers", secured.address("n1"))
    wait_until(lambda: secured.ps()["n1.kvd"]["pid"] is None, "the crash")
    assert secured.run("get", "key").stdout == "value"

    secured.local("start", "n1.kvd")
    secured.env.pop("RINGVOTE_CA")
    secured.local("drill", "--kills", 1)
