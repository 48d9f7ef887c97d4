"""The HTTP ports of a cluster with TLS and logins."""

import base64
import contextlib
import http.client
import json
import ssl
import time

import pytest

import web
from harness import Cluster, run_program, wait_until
from machines import DAEMONS
from test_http import CONNECTIONS_MAX
from test_metrics import EXPIRY_METRICS
from test_tls_changes import install_certificates, new_site, reload
from test_users import PASSWORD, add_user, credentials, start

COORDINATOR = "n1.coordinatord"
GUARDED = [(f"n1.{daemon}", "/metrics") for daemon in DAEMONS] + [
    (COORDINATOR, path) for path in ("/", "/main.js", "/status.json", "/locate.json?key")
]


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        start(cluster, "--login", "--nodes", 1)
        cluster.node_count = 1
        add_watcher(cluster, "watcher")
        yield cluster


def trusting(cluster, stem=None):
    """`stem` names the certificate to show."""
    context = ssl.create_default_context(cafile=cluster.env["RINGVOTE_CA"])
    if stem:
        context.load_cert_chain(**credentials(cluster, stem))
    return context


def basic(name, password=PASSWORD):
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


def status_for(cluster, authorization, daemon=COORDINATOR, path="/metrics"):
    return web.get(cluster, daemon, path, tls=trusting(cluster), Authorization=authorization).status


def add_watcher(cluster, name):
    add_user(cluster, name, "read", "--prefix", f"{name}:")
    for daemon in DAEMONS:
        wait_until(lambda: status_for(cluster, basic(name), f"n1.{daemon}") == 200, "the user")


@pytest.mark.parametrize("daemon, path", GUARDED)
def test_all_but_healthz_needs_a_password_or_a_users_certificate(cluster, daemon, path):
    refusal = web.get(cluster, daemon, path, tls=trusting(cluster))
    assert refusal.status == 401 and refusal.headers["WWW-Authenticate"].startswith("Basic")
    assert web.get(cluster, daemon, "/healthz", tls=trusting(cluster)).text == "ok\n"

    assert status_for(cluster, basic("watcher"), daemon, path) == 200
    assert web.get(cluster, daemon, path, tls=trusting(cluster, "tls/admin")).status == 200
    assert web.get(cluster, daemon, path, tls=trusting(cluster, "n1/node")).status == 401


def test_wrong_and_malformed_logins_are_refused(cluster):
    wrong = [basic("watcher", "guess"), basic("nobody"), basic("admin", ""), basic("watcher\0")]
    malformed = ["Basic", "Basic ====", "Basic !!!!", "Basic " + "QUFB" * 1000, "Bearer watcher"]
    for authorization in wrong + malformed:
        assert status_for(cluster, authorization) == 401, authorization


def test_a_removed_user_is_refused_on_a_connection_that_is_open(cluster):
    add_watcher(cluster, "leaver")
    address = web.endpoint(cluster, COORDINATOR)

    def status():
        connection.request("GET", "/metrics", headers={"Authorization": basic("leaver")})
        with connection.getresponse() as response:
            response.read()
            return response.status

    connection = http.client.HTTPSConnection(*address, context=trusting(cluster))
    with contextlib.closing(connection):
        assert status() == 200
        cluster.run("user", "remove", "leaver")
        wait_until(lambda: status() == 401, "a refusal")


def test_clients_that_leave_during_the_check_of_their_password_do_no_harm(cluster):
    request = f"GET /metrics HTTP/1.1\r\nAuthorization: {basic('watcher', 'guess')}\r\n\r\n"
    for _ in range(3):
        plain = web.connect(cluster, "n1.kvd")
        with trusting(cluster).wrap_socket(plain, server_hostname="localhost") as connection:
            connection.sendall(request.encode())
    assert status_for(cluster, basic("watcher", "another"), "n1.kvd") == 401


def test_handshakes_that_never_end_make_room_for_new_ones(cluster):
    with contextlib.ExitStack() as stack:
        for _ in range(2 * CONNECTIONS_MAX):
            stack.enter_context(web.connect(cluster, COORDINATOR)).sendall(b"\x16\x03")
        assert status_for(cluster, basic("watcher")) == 200


def test_plain_http_is_not_served(cluster):
    with web.connect(cluster, COORDINATOR) as connection:
        connection.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert b"HTTP/" not in web.read_to_end(connection)


def test_the_page_gets_no_secrets_and_the_metrics_tell_when_certificates_expire(cluster):
    admin = trusting(cluster, "tls/admin")
    text = web.get(cluster, COORDINATOR, "/status.json", tls=admin).text
    assert json.loads(text)["served_by"] == "n1" and "watcher" not in text

    metrics = web.metrics(cluster, "n1.kvd", tls=admin)
    assert all(metrics[name] > time.time() for name in EXPIRY_METRICS)


def shown_certificate(cluster):
    return ssl.get_server_certificate(web.endpoint(cluster, "n1.kvd"))


def test_a_reload_changes_the_certificate_of_the_http_port(cluster):
    before = shown_certificate(cluster)
    tls, site = cluster.dir / "tls", new_site(cluster, "renewal")
    (site / "authority/signing.key").write_text("".join(p.read_text() for p in tls.glob("ca.*")))
    run_program("ringvote", "cert", "renew", site)
    install_certificates(cluster, site)
    reload(cluster, "n1.kvd")

    assert shown_certificate(cluster) != before
    assert status_for(cluster, basic("watcher"), "n1.kvd") == 200
