"""TLS on the client port and between daemons, and the refusal to listen without it."""

import os
import shutil
import socket
import ssl
import subprocess

import pytest

import frames
from harness import BIN, PATIENCE_S, Cluster, run_program, wait_until
from machines import MIB


@pytest.fixture(scope="module")
def secured():
    with Cluster() as cluster:
        yield cluster.up(shards=6, tls=True)


@pytest.fixture(scope="module")
def plain():
    with Cluster() as cluster:
        yield cluster.up(nodes=1, shards=2)


def connect_with_tls(cluster, daemon="kvd"):
    context = ssl.create_default_context(cafile=cluster.env["RINGVOTE_CA"])
    return context.wrap_socket(frames.connect(cluster, "n1", daemon), server_hostname="localhost")


def redis_cli(cluster, *words):
    command = ["redis-cli", "-p", str(cluster.port_of()), *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


def test_the_cli_and_redis_clients_share_keys_over_tls(secured):
    tls = secured.dir / "tls"
    own = ["--cert", tls / "admin.pem", "--key", tls / "admin.key"]
    secured.run("txn", *(f"put key{number} {number}" for number in range(8)), *own)

    assert secured.redis("n2").mget("key0", "key7") == [b"0", b"7"]
    for extra in ([], own):
        result = redis_cli(secured, "--tls", "--cacert", tls / "ca.pem", *extra, "get", "key3")
        assert result.stdout == "3\n", result.stderr
    assert secured.status()["warnings"] == []


def test_large_values_pass_in_both_protocols(secured):
    value = os.urandom(3 * MIB)
    secured.run("put", "large", input=value, text=False)

    pipeline = secured.redis("n3").pipeline(transaction=False)
    assert pipeline.get("large").set("copy", value).get("large").execute() == [value, True, value]
    assert secured.run("get", "copy", text=False).stdout == value


def test_a_client_that_ends_its_side_still_gets_its_replies(secured):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    context = ssl.create_default_context(cafile=secured.env["RINGVOTE_CA"])
    tls = context.wrap_bio(incoming, outgoing, server_hostname="localhost")

    def until_done(call):
        while True:
            try:
                return call()
            except ssl.SSLWantReadError:
                connection.sendall(outgoing.read())
                incoming.write(records := connection.recv(4096))
                assert records, "the connection ended without a closing record"

    # The command and the closing record go in one write, and the socket stays open.
    with frames.connect(secured) as connection:
        until_done(tls.do_handshake)
        tls.write(b"SET last word\r\n")
        with pytest.raises(ssl.SSLWantReadError):
            tls.unwrap()
        assert until_done(tls.read) == b"+OK\r\n"
        with pytest.raises(ssl.SSLZeroReturnError):
            until_done(tls.read)


@pytest.mark.parametrize("protocol", ["native", "resp"])
def test_the_benchmark_speaks_tls(secured, protocol):
    options = ["--seconds", 0.2, "--keys", 50, "--clients", 4, "--value-size", 40000]
    figures = secured.json("bench", "get", "--protocol", protocol, *options)
    assert figures["errors"] == 0 and figures["per_second"] > 0


def denial(cluster, *options):
    """A client that waited for its timeout would outlast the harness, and would exit with 3."""
    return cluster.run("get", "a", "--timeout", 300, *options, expect=2).stderr


def test_a_client_with_another_authority_is_told_at_once(secured, tmp_path):
    run_program("ringvote", "init", tmp_path / "other", "n1=127.0.0.1")
    other = tmp_path / "other/users/admin"

    assert "not from an authority that is trusted" in denial(secured, "--ca", other / "ca.pem")
    assert "ca.pem" in denial(secured, "--cert", other / "user.pem", "--key", other / "user.key")


def test_a_plain_client_is_told_that_the_port_speaks_tls(secured):
    assert "this port speaks only TLS" in redis_cli(secured, "set", "plain", "1").stdout
    assert secured.redis().get("plain") is None
    assert "this port speaks only TLS" in denial(secured, "--ca=")


def test_a_tls_client_is_told_that_the_port_is_plain(secured, plain):
    authority = secured.env["RINGVOTE_CA"]
    assert redis_cli(plain, "--tls", "--cacert", authority, "ping").returncode != 0
    complaint = "it speaks TLS, but this node has no [tls] section"
    wait_until(lambda: complaint in plain.log("n1.kvd"), complaint)
    assert "it does not speak TLS" in denial(plain, "--ca", authority)
    assert "without --tls" in plain.local("up", "--tls", expect=2).stderr


def test_the_cli_names_a_file_that_it_cannot_use(secured, tmp_path):
    certificate = secured.dir / "tls/admin.pem"
    for options, text in [
        (["--ca", tmp_path / "none.pem"], "none.pem"),
        (["--cert", certificate], "give both"),
        (["--cert", certificate, "--key", secured.dir / "n1/node.key"], "is not the key"),
    ]:
        assert text in secured.run("get", "a", *options, expect=2).stderr


def test_a_handshake_has_little_time_but_an_idle_client_may_stay(secured):
    with connect_with_tls(secured) as idle:
        with frames.connect(secured) as silent, frames.connect(secured) as slow:
            slow.sendall(b"\x16\x03\x01")
            assert silent.recv(1) == b"" and slow.recv(1) == b""

        idle.sendall(b"PING\r\n")
        assert idle.recv(100) == b"+PONG\r\n"


def test_old_versions_of_tls_are_refused(secured):
    context = ssl.create_default_context(cafile=secured.env["RINGVOTE_CA"])
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with socket.create_connection(("127.0.0.1", secured.port_of()), PATIENCE_S) as connection:
        with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
            context.wrap_socket(connection, server_hostname="localhost")


@pytest.fixture
def bundle(secured, tmp_path):
    """A copy of n1's configuration and TLS files."""
    shutil.copytree(secured.dir / "tls", tmp_path / "tls")
    (tmp_path / "n1").mkdir()
    for name in ("ringvote.conf", "node.pem", "node.key"):
        shutil.copy(secured.dir / "n1" / name, tmp_path / "n1")
    return tmp_path / "n1"


def check_config(directory, daemon="kvd", expect=0):
    config = directory / "ringvote.conf"
    return run_program(daemon, "--config", config, "--check-config", expect=expect)


def test_check_config_reads_the_tls_files(secured, bundle):
    assert f"key = {bundle.resolve()}/node.key" in check_config(bundle).stdout

    for name in ("node.pem", "node.key"):
        shutil.copy(secured.dir / "n2" / name, bundle)
    assert "is for node n2" in check_config(bundle, expect=2).stderr

    (bundle / "node.key").unlink()
    assert "node.key" in check_config(bundle, expect=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_pem_files_may_have_been_through_an_editor(bundle, encoding):
    for path in (bundle / "node.pem", bundle / "node.key", bundle / "../tls/ca.pem"):
        path.write_bytes(path.read_text().replace("\n", "\r\n\r\n").encode(encoding))
    assert check_config(bundle).stderr == ""


TLS = "[tls]\nauthority = ../tls/ca.pem\ncertificate = node.pem\nkey = node.key\n"
LOGIN = "[access]\nlogin = required\n"
OPEN = "[kvd]\nlisten = 0.0.0.0:7400\nadvertise = 127.0.0.1:7400\n"


@pytest.mark.parametrize(
    "text, complaint",
    [
        (OPEN, "without a [tls] section and `login = required`"),
        (OPEN + TLS, "without `login = required`"),
        (OPEN + LOGIN, "needs a [tls] section"),
        ("[kvd]\nhttp = 0.0.0.0:7550\n", "will not listen on 0.0.0.0:7550"),
        ("[kvd]\nlisten = [::]:7400\nadvertise = 127.0.0.1:7400\n", "will not listen"),
        ("[tls]\n", "expected `authority`, `certificate` and `key`"),
        (OPEN + TLS + LOGIN, None),
        (OPEN + "[access]\ninsecure_allow_open_network = yes\n", None),
        ("[kvd]\nlisten = 127.0.0.2:7400\nhttp = localhost:7550\n", None),
    ],
)
def test_listening_beyond_loopback_needs_tls_and_logins(secured, bundle, text, complaint):
    config = bundle / "ringvote.conf"
    name = next(line for line in config.read_text().splitlines() if line.startswith("name"))
    config.write_text(f"[cluster]\n{name}\n[node]\nname = n1\n[coordinatord]\n{text}")

    errors = check_config(bundle, expect=2 if complaint else 0).stderr
    assert complaint in errors if complaint else errors == ""


@pytest.mark.root
def test_a_daemon_that_would_be_open_does_not_start(tmp_path):
    config = tmp_path / "ringvote.conf"
    config.write_text(f"[cluster]\nname = a\n[node]\nname = n1\n[coordinatord]\n{OPEN}")

    # In a network of its own, so that nothing is exposed even if the rule is broken.
    command = ["unshare", "--net", BIN / "kvd", "--config", config]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 2 and "insecure_allow_open_network" in result.stderr
    assert list(tmp_path.iterdir()) == [config]
