"""Users on real clusters: logins, rights and revocation in both protocols."""

import contextlib
import os
import pty
import re
import socket
import ssl
import stat
import subprocess

import pytest
import redis

import frames
from harness import BIN, PATIENCE_S, Cluster, run_program, wait_until
from resp_wire import Wire, encode, real_redis

PASSWORD = "correct horse é"
NOBODY = {"RINGVOTE_CERT": "", "RINGVOTE_KEY": ""}
LOGIN, USERS_REQ, ROUTES_REQ = 20, 21, 12
DONE, DENIED = 1, 7
MESSAGE_TYPE_LIMIT = 128


def credentials(cluster, stem="tls/admin"):
    return {"certfile": cluster.dir / f"{stem}.pem", "keyfile": cluster.dir / f"{stem}.key"}


def by_certificate(files):
    return {"RINGVOTE_CERT": str(files["certfile"]), "RINGVOTE_KEY": str(files["keyfile"])}


def by_password(name, password=PASSWORD):
    return {"RINGVOTE_USER": name, "RINGVOTE_PASSWORD": password, **NOBODY}


def start(cluster, *options):
    cluster.local("up", "--port", cluster.port, "--shards", 4, *options)
    cluster.env.update(by_certificate(credentials(cluster)))
    cluster.env["RINGVOTE_CA"] = str(cluster.dir / "tls/ca.pem")
    return cluster


def add_user(cluster, name, role, *options, password=PASSWORD):
    return cluster.run("user", "add", name, "--role", role, *options, input=f"{password}\n")


@pytest.fixture(scope="module")
def guarded():
    with Cluster() as cluster:
        start(cluster, "--login")
        add_user(cluster, "reader", "read")
        add_user(cluster, "shop", "write", "--prefix", "order:", "--prefix", "cart:")
        yield cluster


def connect(cluster, node="n1", daemon="kvd", files=None):
    context = ssl.create_default_context(cafile=cluster.env["RINGVOTE_CA"])
    if files:
        context.load_cert_chain(**files)
    plain = frames.connect(cluster, node, daemon)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return context.wrap_socket(plain, server_hostname="localhost")


class SecureWire(Wire):
    def __init__(self, cluster, node="n1", user=None, files=None):
        self.socket = connect(cluster, node, files=files)
        self.reader = self.socket.makefile("rb")
        if user:
            assert self.call("AUTH", user, PASSWORD) == b"+OK"


@contextlib.contextmanager
def native(cluster, **options):
    """Yields a function that sends a frame and returns the answer, and the connection's reader."""
    with connect(cluster, **options) as connection, connection.makefile("rb") as reader:

        def ask(data):
            connection.sendall(data)
            return frames.read_frame(reader)

        yield ask, reader


def login(name):
    return frames.frame(LOGIN, frames.field(2, name) + frames.field(3, PASSWORD.encode()))


def status_of(answer):
    assert answer[0] == frames.REPLY
    return next(frames.values_of(answer[1], 2))


def issue(cluster, name, stem):
    """A client certificate from the cluster's authority, made with the openssl command."""
    files, tls = credentials(cluster, stem), cluster.dir / "tls"
    command = ["openssl", "req", "-new", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-noenc", "-subj", f"/OU=client/CN={name}", "-CA", tls / "ca.pem"]
    command += ["-CAkey", tls / "ca.key", "-addext", "extendedKeyUsage=clientAuth"]
    command += ["-addext", "basicConstraints=CA:FALSE"]
    command += ["-out", files["certfile"], "-keyout", files["keyfile"]]
    subprocess.run(command, check=True, capture_output=True)
    return files


@pytest.mark.parametrize("command", ["get a", "put a 1", "scan", "status", "locate a", "user list"])
def test_the_cli_exits_2_without_a_login(guarded, command):
    result = guarded.run(*command.split(), env=NOBODY, expect=2)
    assert "requires a login" in result.stderr and result.stdout == ""


def test_a_wrong_password_and_an_unknown_user_get_the_same_answer(guarded):
    server = ["--servers", guarded.address()]
    unknown = guarded.run("get", "a", *server, env=by_password("s3cret-as-name"), expect=2)
    wrong = guarded.run("get", "a", *server, env=by_password("shop", "guess"), expect=2)

    assert wrong.stderr == unknown.stderr and "name or password is wrong" in wrong.stderr
    assert "failed logins" in guarded.log("n1.kvd") and "s3cret" not in guarded.log("n1.kvd")


def test_roles_and_prefixes_hold_in_the_cli(guarded):
    reader, shop = by_password("reader"), by_password("shop")
    guarded.run("txn", "put cart:1 a", "put order:1 b", "put bank:1 c", env=shop, expect=2)
    guarded.run("get", "cart:1", env=reader, expect=1)
    guarded.run("txn", "put cart:1 a", "check bank:1 absent", env=shop, expect=2)
    guarded.run("txn", "put cart:1 a", "put order:1 b", env=shop)

    assert guarded.run("get", "order:1", env=reader).stdout == "b"
    assert guarded.json("status", env=reader, expect=(0, 1))["nodes"]
    for command in ["del cart:1", "verify", "node drain n3", "user list", "user remove shop"]:
        assert "needs the role" in guarded.run(*command.split(), env=reader, expect=2).stderr


def test_roles_and_prefixes_hold_for_calls_in_any_database(guarded):
    def call(user, words, expect=0):
        return guarded.run("call", *words.split(), "--db", 9, env=by_password(user), expect=expect)

    guarded.run("put", "private", "1", "--db", 9)
    call("shop", "HSET cart:1 item 2")
    assert call("reader", "HGET cart:1 item").stdout == "2"
    assert call("shop", "KEYS *").stdout == "cart:1\n"

    assert "no permissions" in call("reader", "HDEL cart:1 item", expect=2).stderr
    for words in "GET private", "RENAME private cart:2", "MOVE private 1", "SWAPDB 9 1", "DBSIZE":
        assert "no permissions" in call("shop", words, expect=2).stderr
    assert guarded.run("del", "private", "cart:1", "--db", 9, "--json").stdout == '{"deleted": 2}\n'


def test_scripts_keep_to_a_users_rights_on_any_route_and_can_be_withheld(guarded):
    script = "redis.call('set', 'cart:a', 1) return redis.call('get', ARGV[1])"
    add_user(guarded, "coder", "write", "--prefix", "cart:", "--scripts", "no")

    def allowed():
        return {user["name"]: user["scripts"] for user in guarded.json("user", "list")["users"]}

    with SecureWire(guarded, user="coder") as coder, SecureWire(guarded, user="reader") as reader:
        for command in ["EVAL", script, 0, "cart:a"], ["SCRIPT", "LOAD", script], ["FCALL", "f", 0]:
            assert coder.call(*command).startswith(b"-NOPERM")
        assert (allowed()["coder"], allowed()["reader"]) == (False, True)

        guarded.run("user", "set", "coder", "--scripts", "YES")
        for keys in [0], [1, "cart:a"]:
            assert coder.call("EVAL", script, *keys, "cart:a") == (b"$1", b"1")
            assert b"can't access" in coder.call("EVAL", script, *keys, "{cart:a}secret")
            assert b"can't run this command" in reader.call("EVAL", script, *keys, "cart:a")
        assert coder.call("DEL", "cart:a") == b":1"

    refusal = guarded.run("user", "set", "coder", "--scripts", "maybe", expect=2)
    assert "--scripts takes yes or no" in refusal.stderr
    guarded.run("user", "remove", "coder")


def test_scans_show_each_of_a_users_keys_once_and_no_others(guarded):
    keys = [f"{group}{n:03}" for group in ("k:a", "k:b", "k:c", "k:d", "k:e") for n in range(150)]
    guarded.run("txn", input="".join(f"put {key} x\n" for key in keys))
    add_user(guarded, "lister", "read", "--prefix", "k:d", "--prefix", "k:b")
    own = [key for key in keys if key[2] in "bd"]

    assert guarded.run("scan", env=by_password("lister")).stdout.split() == own
    assert guarded.run("scan", "k:d14", env=by_password("lister")).stdout.split() == own[-10:]
    guarded.run("scan", "k:c", env=by_password("lister"), expect=2)

    client = guarded.redis("n2", username="lister", password=PASSWORD, decode_responses=True)
    assert sorted(client.scan_iter(count=7)) == sorted(client.keys()) == own
    assert sorted(client.pipeline().keys().execute()[0]) == own
    assert client.randomkey() in own
    with pytest.raises(redis.exceptions.NoPermissionError):
        client.dbsize()


def test_redis_clients_get_the_replies_that_redis_gives(guarded, tmp_path):
    script = [
        *[("GET", "cart:9"), ("PING",), ("GET",), ("NOSUCH",), ("MULTI",), ("EXEC",), ("HELLO", 3)],
        *[("AUTH", "guess"), ("AUTH", "a", "b", "c"), ("HELLO", 2, "AUTH", "shop", "guess")],
        *[("HELLO", 4, "AUTH", "shop", PASSWORD), ("ACL", "WHOAMI"), ("AUTH", "shop", PASSWORD)],
        *[("ACL", "WHOAMI"), ("SET", "cart:9", 1), ("MGET", "cart:9", "x"), ("WATCH", "x")],
        *[("MULTI",), ("DEL", "cart:9"), ("DEL", "x"), ("EXEC",), ("CLIENT", "KILL", "x")],
        *[("AUTH", "nobody", PASSWORD), ("GET", "cart:9"), ("AUTH", "reader", PASSWORD)],
        *[("GET", "cart:9"), ("INCR", "cart:9"), ("FLUSHALL",), ("RESET",), ("GET", "cart:9")],
    ]
    rules = {
        "shop": ["~cart:*", "+@all", "-@admin"],
        "reader": ["~*", "+@all", "-@write"],
        "default": ["resetpass", ">other"],
    }

    with real_redis(tmp_path) as path, SecureWire(guarded) as ours:
        with Wire(path) as setup:
            for name, rule in rules.items():
                assert setup.call("ACL", "SETUSER", name, "on", f">{PASSWORD}", *rule) == b"+OK"
        with Wire(path) as theirs:
            assert ours.pipeline(script) == [theirs.call(*command) for command in script]


def test_a_login_may_lead_a_large_pipeline_and_reset_returns_to_the_certificate(guarded):
    with SecureWire(guarded, "n3") as wire:
        commands = [("HELLO", 3, "AUTH", "shop", PASSWORD), ("SET", "cart:big", "x" * 300_000)]
        assert wire.pipeline([*commands, ("STRLEN", "cart:big")])[1:] == [b"+OK", b":300000"]

    with SecureWire(guarded, user="reader", files=credentials(guarded)) as wire:
        replies = wire.pipeline([("ACL", "WHOAMI"), ("RESET",), ("ACL", "WHOAMI")])
        assert replies == [(b"$6", b"reader"), b"+RESET", (b"$5", b"admin")]


def test_one_users_token_does_not_fetch_anothers_reply(guarded):
    add = ["add", "cart:sum", 1, "--token", "same"]
    sums = [guarded.run(*add, env=env).stdout for env in ({}, by_password("shop")) * 2]
    assert sums == ["1\n", "2\n", "1\n", "2\n"]


def test_a_change_of_role_applies_at_once_and_removal_ends_connections(guarded):
    add_user(guarded, "temp", "write")

    with SecureWire(guarded, "n2", "temp") as wire, native(guarded, node="n3") as (ask, reader):
        ask(frames.hello())
        assert status_of(ask(login(b"temp"))) == status_of(ask(frames.get_request(b"t"))) == DONE
        assert wire.call("SET", "t", 1) == b"+OK"

        guarded.run("user", "set", "temp", "--role", "read", "--prefix", "u")
        assert wire.call("SET", "u", 1).startswith(b"-NOPERM")
        assert status_of(ask(frames.get_request(b"t"))) == DENIED

        guarded.run("user", "remove", "temp")
        assert wire.reader.read() == reader.read() == b""

    add_user(guarded, "temp", "write", password="another")
    guarded.run("get", "t", env=by_password("temp"), expect=2)


def test_a_blocked_client_takes_nothing_that_it_has_lost_the_right_to(guarded):
    add_user(guarded, "waiter", "write")

    with SecureWire(guarded, "n2", "waiter") as wire, SecureWire(guarded, "n2", "shop") as shop:
        wire.socket.sendall(encode("BLPOP", "order:jobs", 0))
        wait_until(lambda: b"blocked_clients:1" in shop.call("INFO", "clients")[1], "the wait")
        guarded.run("user", "set", "waiter", "--prefix", "cart:")

        assert shop.call("RPUSH", "order:jobs", "x") == b":1"
        assert wire.read().startswith(b"-NOPERM")
        assert shop.call("LPOP", "order:jobs") == (b"$1", b"x")
    guarded.run("user", "remove", "waiter")


def test_client_list_shows_a_user_who_is_no_administrator_only_its_own_connection(guarded):
    with SecureWire(guarded, "n2", "shop") as own, SecureWire(guarded, "n2", "shop") as other:
        own_id, other_id = (wire.call("CLIENT", "ID")[1:] for wire in (own, other))

        for words in ([], ["ID", other_id, own_id]):
            (line,) = own.call("CLIENT", "LIST", *words)[1].splitlines()
            assert line.startswith(b"id=%s " % own_id)


def test_a_user_changes_its_own_password_and_the_old_one_stops_working(guarded, tmp_path):
    add_user(guarded, "ann", "read")
    new = tmp_path / "new"
    new.write_text("\r\nnew sécret \r\n\r\n", encoding="utf-16")

    with SecureWire(guarded, "n2", "ann") as wire:
        change = ["user", "passwd", "--new-password-file", new]
        guarded.run(*change, "shop", env=by_password("ann"), expect=2)
        guarded.run(*change, "ann", env=by_password("ann"))
        assert wire.reader.read() == b""

    guarded.run("get", "none", "--password-file", new, env=by_password("ann"), expect=1)
    with SecureWire(guarded, "n2") as wire:
        assert wire.call("AUTH", "ann", PASSWORD).startswith(b"-WRONGPASS")
        assert wire.call("AUTH", "ann", "new sécret ") == b"+OK"


def test_a_typed_password_is_not_shown(guarded):
    env = {**os.environ, **guarded.env, "RINGVOTE_SERVERS": guarded.servers}
    command = [BIN / "ringvote", "put", "cart:typed", "1", "--user", "shop", "--profile", "none"]
    terminal, other_end = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), other_end)

    with subprocess.Popen(command, env=env, start_new_session=True, **streams) as process:
        os.close(other_end)
        shown = b""
        while b"Password of shop: " not in shown:
            shown += os.read(terminal, 1024)
        os.write(terminal, f"{PASSWORD}\n".encode())
        with contextlib.suppress(OSError):
            while piece := os.read(terminal, 1024):
                shown += piece
    os.close(terminal)
    assert process.returncode == 0 and b"horse" not in shown


def test_the_certificates_of_a_removed_user_do_not_come_back_with_its_name(guarded):
    old, new = issue(guarded, "bot", "tls/old"), issue(guarded, "bot", "tls/new")
    guarded.run("get", "none", env=by_certificate(old), expect=2)
    add_user(guarded, "bot", "read", "--no-password")
    guarded.run("get", "none", env=by_certificate(old), expect=1)

    guarded.run("user", "remove", "bot")
    assert "--accept-cert" in add_user(guarded, "bot", "read", "--no-password").stderr
    guarded.run("user", "set", "shop", "--accept-cert", new["certfile"], expect=2)
    guarded.run("user", "set", "bot", "--accept-cert", new["certfile"])
    guarded.run("get", "none", env=by_certificate(old), expect=2)

    with SecureWire(guarded, files=new) as wire:
        assert wire.call("ACL", "WHOAMI") == (b"$3", b"bot")
        guarded.run("user", "set", "bot", "--accept-cert", "none")
        assert wire.reader.read() == b""


def test_the_last_administrator_stays_but_another_can_remove_itself(guarded):
    for change in (["remove", "admin"], ["set", "admin", "--role", "write"]):
        assert "last administrator" in guarded.run("user", *change, expect=2).stderr

    add_user(guarded, "second", "admin")
    guarded.run("user", "remove", "second", env=by_password("second"))
    users = {user["name"]: user for user in guarded.json("user", "list")["users"]}
    assert "second" not in users and not users["admin"]["password"]
    assert users["shop"]["prefixes"] == [{"prefix": "cart:"}, {"prefix": "order:"}]


def test_no_message_is_served_before_a_login(guarded):
    with native(guarded, files=credentials(guarded)) as (ask, _):
        ask(frames.hello())
        assert ask(frames.frame(ROUTES_REQ, b""))[0] == ROUTES_REQ + 1

    for kind in set(range(MESSAGE_TYPE_LIMIT)) - {frames.REFUSAL}:
        with native(guarded, node="n3") as (ask, reader):
            ask(frames.hello())
            answer = ask(frames.frame(kind, b""))
            assert answer[0] == frames.REFUSAL or status_of(answer) == DENIED, kind
            assert reader.read() == b""


@pytest.mark.parametrize("daemon", ["kvd", "workerd", "coordinatord"])
def test_a_client_cannot_go_round_kvd_or_fetch_the_map(guarded, daemon):
    config = (guarded.dir / "n1/ringvote.conf").read_bytes()
    name = re.search(rb"name = (local-\w+)", config)[1]
    as_guest = frames.field(1, 1) + frames.field(2, 1) + frames.field(3, name)
    hellos = [frames.frame(frames.HELLO, as_guest + frames.field(5, b"admin"))]

    for hello in hellos + ([] if daemon == "kvd" else [frames.hello()]):
        with native(guarded, daemon=daemon, files=credentials(guarded)) as (ask, reader):
            kind, text = ask(hello)
            assert kind == frames.REFUSAL and reader.read() == b""
            assert b"node's certificate" in text or b"serves no clients" in text


def test_secrets_reach_no_client_no_log_and_no_file_that_others_can_read(guarded):
    with native(guarded, files=credentials(guarded)) as (ask, _):
        ask(frames.hello())
        saved = next(frames.values_of(ask(frames.frame(USERS_REQ, frames.field(2, 1)))[1], 2))
        answers = [ask(frames.frame(k, b""))[1] for k in (ROUTES_REQ, frames.STATUS_REQ, USERS_REQ)]

    shop = next(user for user in frames.values_of(saved, 2) if b"shop" in user)
    record = next(frames.values_of(shop, 5))
    secrets = [*frames.values_of(shop, 2), *frames.values_of(record, 5)]
    secrets += frames.values_of(record, 6)
    assert [len(secret) for secret in secrets] == [16, 16, 32]
    assert not any(secret in answer for secret in secrets for answer in answers)

    holders = []
    for path in guarded.dir.rglob("*"):
        with contextlib.suppress(FileNotFoundError, IsADirectoryError):
            mode, contents = path.stat().st_mode, path.read_bytes()
            assert PASSWORD.encode() not in contents, path
            if secrets[-1] in contents:
                holders.append(path)
                assert not mode & (stat.S_IRWXG | stat.S_IRWXO), path
    assert holders


def test_before_a_login_a_connection_gets_little_memory_and_little_time(guarded):
    with contextlib.ExitStack() as stack:
        user = stack.enter_context(SecureWire(guarded, user="reader"))
        silent, talker, hoarder = (stack.enter_context(SecureWire(guarded)) for _ in range(3))
        ask, idle = stack.enter_context(native(guarded))
        ask(frames.hello())

        assert talker.call("PING").startswith(b"-NOAUTH")
        hoarder.socket.sendall(encode("SET", "a", "x" * 1_000_000)[:17_000])
        assert hoarder.read().startswith(b"-NOAUTH")
        with native(guarded) as (ask_large, _):
            ask_large(frames.hello())
            assert ask_large(frames.header(frames.REQUEST, 5000))[0] == frames.REFUSAL

        assert silent.reader.read() == talker.reader.read() == idle.read() == b""
        assert user.call("PING") == b"+PONG"


def test_the_benchmark_logs_in_over_resp(guarded):
    add_user(guarded, "bench", "write")
    options = ["get", "--protocol", "resp", "--seconds", 0.2, "--keys", 20, "--clients", 6]

    figures = guarded.json("bench", *options, env=by_password("bench"))
    assert figures["errors"] == 0 and figures["per_second"] > 0
    guarded.run("bench", *options, env=by_password("bench", "guess"), expect=2)


def set_login(cluster, node, value):
    path = cluster.dir / node / "ringvote.conf"
    path.write_text(path.read_text().split("[access]")[0] + f"[access]\nlogin = {value}\n")
    cluster.local("kill", node)
    cluster.local("start", node)


def is_open(cluster, node):
    with SecureWire(cluster, node) as wire:
        return wire.call("PING") == b"+PONG"


def test_one_node_requires_a_login_of_all_and_that_holds_without_coordinators(new_cluster):
    cluster = start(new_cluster(), "--tls")
    add_user(cluster, "ann", "write")
    assert "no login is required" in cluster.run("user", "list", env=NOBODY).stderr

    with SecureWire(cluster, "n1") as early:
        assert early.call("SET", "a", 1) == b"+OK"
        set_login(cluster, "n3", "required")
        wait_until(lambda: not is_open(cluster, "n1") and not is_open(cluster, "n2"))

        # On a slow machine, its time to log in may be over already.
        with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
            early.socket.sendall(encode("GET", "a"))
            assert early.reader.readline()[:7] in (b"-NOAUTH", b"")
    wait_until(lambda: "this one's file says login = off" in cluster.log("n1.kvd"), "a warning")

    maps = [cluster.dir / node / "kvd/map" for node in cluster.nodes]
    wait_until(lambda: all(b"admin" in path.read_bytes() for path in maps), "the maps to be saved")
    cluster.local("kill", "all")
    for node in cluster.nodes:
        cluster.local("start", f"{node}.kvd")
    assert not is_open(cluster, "n1")
    with SecureWire(cluster, "n1", "ann"):
        pass

    for node in cluster.nodes:
        cluster.local("start", f"{node}.workerd")
    assert cluster.run("get", "a", "--timeout", PATIENCE_S, env=by_password("ann")).stdout == "1"

    set_login(cluster, "n3", "off")
    cluster.local("start", "all")
    wait_until(lambda: is_open(cluster, "n1"))


def test_a_login_cannot_be_required_without_tls(tmp_path):
    path = tmp_path / "node.conf"
    path.write_text(
        "[cluster]\nname = c\n[node]\nname = n\n[coordinatord]\n[Access]\nLogin=Required\n"
    )
    result = run_program("kvd", "--config", path, "--check-config", expect=2)
    assert "node.conf:7" in result.stderr and "needs a [tls] section" in result.stderr


def test_a_user_with_prefixes_hears_only_of_its_own_keys_and_channels(guarded):
    guarded.wait_for_intended_leaders()
    add_user(guarded, "listener", "read", "--prefix", "{a}mine")
    admin = SecureWire(guarded, "n2", files=credentials(guarded))

    with admin, SecureWire(guarded, user="listener") as wire:
        assert admin.call("CONFIG", "SET", "notify-keyspace-events", "E$") == b"+OK"
        with SecureWire(guarded, files=credentials(guarded)) as stranger:
            number = stranger.call("CLIENT", "ID")[1:]
            assert b"does not exist" in wire.call("CLIENT", "TRACKING", "ON", "REDIRECT", number)
        wire.pipeline([["HELLO", 3], ["CLIENT", "TRACKING", "ON", "BCAST"]])
        wire.pipeline([["PSUBSCRIBE", "__key*"], ["SUBSCRIBE", "{a}mine"]])

        admin.call("MSET", "{a}other", 1, "{a}mine", 1)
        name = (b"$7", b"{a}mine")
        assert sorted([wire.read()[1][-1], wire.read()[1][-1]]) == [name, (b"*1", [name])]

        guarded.run("user", "set", "listener", "--prefix", "else")
        wait_until(lambda: wire.call("GET", "else") == b"_")
        assert admin.call("PUBLISH", "{a}mine", "secret") == b":1"
        assert wire.reader.read() == b""
        assert admin.call("CONFIG", "SET", "notify-keyspace-events", "") == b"+OK"
