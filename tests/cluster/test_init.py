"""`ringvote init` and `ringvote cert`: what they write, and what they refuse."""

import configparser
import json
import os
import resource
import signal
import ssl
import stat
import subprocess
from datetime import datetime, timedelta, timezone

import pytest

from harness import BIN, run_program

THREE = ["n1=10.0.0.1", "n2=10.0.0.2", "n3=10.0.0.3"]


def ringvote(*arguments, **options):
    return run_program("ringvote", *arguments, **options)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def settings(shop, node):
    """As the daemons read them."""
    path = shop / "nodes" / node / "ringvote.conf"
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(run_program("kvd", "--config", path, "--check-config").stdout)
    return parser


def shown(*paths):
    return json.loads(ringvote("cert", "show", *paths, "--json", "--within", 0).stdout)


def load(directory):
    """A holder's files as they are now, for both ends of a connection."""
    kind = "node" if (directory / "node.pem").exists() else "user"
    ends = [ssl.SSLContext(side) for side in (ssl.PROTOCOL_TLS_CLIENT, ssl.PROTOCOL_TLS_SERVER)]
    for context in ends:
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        context.load_verify_locations(directory / "ca.pem")
        context.load_cert_chain(directory / f"{kind}.pem", directory / f"{kind}.key")
    return ends


def shake_hands(caller, callee, host="localhost"):
    """In memory. Returns whether each accepted the other."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = caller[0].wrap_bio(down, up, server_hostname=host)
    server = callee[1].wrap_bio(up, down, server_side=True)
    for end in (client, server, client, server):
        try:
            end.do_handshake()
        except ssl.SSLWantReadError:
            continue
        except ssl.SSLError:
            return False
    return server.getpeercert() is not None


@pytest.fixture
def shop(tmp_path):
    ringvote("init", tmp_path / "shop", *THREE)
    return tmp_path / "shop"


def test_a_bundle_is_secured_and_its_certificate_fits_its_address(tmp_path):
    shop = tmp_path / "shop"
    ringvote("init", shop, "a=10.0.0.1,east", "b=fd00::2", "c=DB3.example.org:8400", "--shards", 8)
    a, b, c = (settings(shop, node) for node in "abc")

    assert (a["cluster"]["name"], a["cluster"]["shards"]) == ("shop", "8")
    assert a["cluster"]["seeds"] == "10.0.0.1:7500, [fd00::2]:7500, db3.example.org:8500"
    assert (a["node"]["zone"], a["access"]["login"]) == ("east", "required")
    assert (b["workerd"]["listen"], b["workerd"]["http"]) == ("[fd00::2]:7450", "[fd00::2]:7600")
    assert (c["kvd"]["listen"], c["kvd"]["advertise"]) == ("0.0.0.0:8400", "db3.example.org:8400")

    admin = load(shop / "users/admin")
    for node, host in zip("abc", ("10.0.0.1", "fd00::2", "db3.example.org")):
        assert shake_hands(admin, load(shop / "nodes" / node), host)
    assert not shake_hands(admin, load(shop / "nodes/a"), "db3.example.org")
    assert not shake_hands(load(shop / "nodes/a"), admin), "a client passed for a server"


def test_keys_are_private_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        ringvote("init", tmp_path / "shop", *THREE)
        ringvote("cert", "ca-add", tmp_path / "shop")
        ringvote("cert", "ca-switch", tmp_path / "shop")
    finally:
        os.umask(before)

    secrets = [path for path, data in contents(tmp_path).items() if b"PRIVATE KEY" in data]
    assert len(secrets) == 5 and {path.suffix for path in secrets} == {".key"}
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}
    assert stat.S_IMODE((tmp_path / "shop").stat().st_mode) == 0o700


def test_nothing_is_overwritten(shop, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/notes").write_text("mine")
    before = contents(tmp_path)

    for arguments in (
        ["init", shop, *THREE],
        ["init", tmp_path / "other", *THREE],
        ["init", tmp_path / "other/notes", *THREE],
        ["init", shop, "--add", "n4=10.0.0.4", "n2=10.0.0.9"],
        ["cert", "user", shop, "admin"],
    ):
        assert "already" in ringvote(*arguments, expect=2).stderr
    assert contents(tmp_path) == before


def test_a_write_that_fails_leaves_nothing_behind(shop, tmp_path):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    before = contents(tmp_path), sorted(tmp_path.rglob("*"))
    size = len((shop / "nodes/n1/ca.pem").read_bytes())

    for arguments in (
        ["init", tmp_path / "new", *THREE],
        ["init", shop, "--add", "n4=10.0.0.4"],
        ["cert", "renew", shop],
    ):
        result = subprocess.run(
            [BIN / "ringvote", *arguments],
            preexec_fn=limit_file_size,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 2 and "File too large" in result.stderr
    assert (contents(tmp_path), sorted(tmp_path.rglob("*"))) == before


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        ([], "no node is listed"),
        (["n1"], "expected a name, an address"),
        (["n1=10.0.0.256"], "four numbers"),
        (["n1=0.0.0.0"], "can dial"),
        (["n1=10.0.0.1:65500"], "at most 65285"),
        (["../n1=10.0.0.1"], "cannot name a node"),
        (["n1=10.0.0.1,east side"], "cannot name a zone"),
        (["n1=10.0.0.1", "n2=10.0.0.1:7450"], "share a port"),
        ([*THREE, "--admin", ".."], "cannot name a user"),
        ([*THREE, "--replicas", 9], "1 to 7"),
        ([*THREE, "--data", "/srv\n[access]"], "--data"),
        ([*THREE, "--add"], "the directory that `ringvote init` made"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, arguments, complaint):
    assert complaint in ringvote("init", tmp_path / "shop", *arguments, expect=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "data",
    [
        b"# ours\n\nn1  10.0.0.1\teast # first\nn2 [fd00::2]\n",
        "\ufeffn1,\u00a010.0.0.1,east\r\nn2,fd00::2,\r\n,,\r\n".encode(),
        'Our nodes\nZone;Host;Name;Owner\n"east";"10.0.0.1";"n1";Zoë\n;fd00::2;n2'.encode("utf-16"),
        b"```csv\nsep=;\nn1;10.0.0.1;east\nn2;fd00::2\n```\n",
        b'"n1=10.0.0.1,east"\nn2=fd00::2\n',
        b'name,notes,address,zone\nn1,"rack #4, ""old""",10.0.0.1,east\nn2,a=b; #5,fd00::2,\n',
        b'name,address,notes,zone\nn1,10.0.0.1,rack #4,east\nn2,fd00::2,"old,slow",\n',
        b"name\taddress\tmy notes\tzone\nn1\t10.0.0.1\t\teast\nn2\tfd00::2\told box\t\n",
    ],
    ids=[
        "typed",
        "from a spreadsheet",
        "with a header",
        "with markup",
        "in one column",
        "quoted",
        "notes",
        "tabs",
    ],
)
def test_a_file_of_nodes_reads_the_same_however_it_was_saved(tmp_path, data):
    output = ringvote("init", tmp_path / "shop", "--file", "-", input=data, text=False).stdout

    assert b"n1: 10.0.0.1:7400, zone east, with" in output
    assert b"n2: [fd00::2]:7400, with" in output
    assert len(list((tmp_path / "shop/nodes").iterdir())) == 2


@pytest.mark.parametrize(
    "text, place",
    [
        ("n1 10.0.0.1\n\nn2,,west\n", ":3:"),
        ('name,address,zone,notes\nn1,10.0.0.1,east,"replaces\nold1,db7"\n', ":2:"),
        ('n1,10.0.0.1,east\nn2,10.0.0.2,"west\r\nrack seven"\n', ":2:"),
        ("n1,10.0.0.1\nname,address\nn2,10.0.0.2\n", ":1:"),
        ("Shop cluster\nn1 10.0.0.1\n", ":1:"),
        ("hostname,ipaddr\nn1,10.0.0.1\n", ":1:"),
        ("#,name,address\n1,n1,10.0.0.1\n", ":2:"),
        ("n1 10.0.0.1\nExported 2026-12-24\n", ":2:"),
        ("10.0.0.1 n1\n", ":1:"),
        ("name,zone\nn1,east\n", ":1:"),
        ("name,address,zoen\nn1,10.0.0.1,east\n", ":1:"),
    ],
)
def test_a_mistake_in_a_file_is_named_by_its_line(tmp_path, text, place):
    result = ringvote("init", tmp_path / "shop", "--file", "-", input=text, expect=2)
    assert f"standard input{place} expected" in result.stderr


def test_coordinators_are_spread_over_the_zones(tmp_path):
    nodes = [f"n{number}=10.0.0.{number},{zone}" for number, zone in enumerate("aabbcc", 1)]
    ringvote("init", tmp_path / "shop", *nodes)

    seeds = settings(tmp_path / "shop", "n6")["cluster"]["seeds"]
    assert seeds == "10.0.0.1:7500, 10.0.0.3:7500, 10.0.0.5:7500"


def test_a_further_node_shares_the_settings_and_founds_nothing(shop):
    with (shop / "nodes/n1/ringvote.conf").open("a") as file:
        file.write("election_ms\u00a0= 900\n")
    ringvote("init", shop, "--add", "n4=10.0.0.4")
    n4 = settings(shop, "n4")

    assert n4["cluster"]["seeds"] == settings(shop, "n1")["cluster"]["seeds"]
    assert n4["tuning"]["election_ms"] == "900"
    assert "founders" not in n4["cluster"] and "coordinatord" not in n4
    assert shake_hands(load(shop / "nodes/n4"), load(shop / "nodes/n1"))


@pytest.mark.parametrize("data", [".", "store", "/srv/ringvote"])
def test_a_further_node_keeps_its_data_as_the_first_does(tmp_path, data):
    shop = tmp_path.resolve() / "shop"
    ringvote("init", shop, "n1=10.0.0.1", "--data", data)
    ringvote("init", shop, "--add", "n2=10.0.0.2")

    assert settings(shop, "n2")["node"]["data"] == str(shop / "nodes/n2" / data)


def test_renewing_changes_only_the_named_and_follows_a_new_address(shop):
    config = shop / "nodes/n2/ringvote.conf"
    config.write_text(config.read_text().replace("10.0.0.2", "10.0.9.2"))
    before = contents(shop)

    ringvote("cert", "renew", shop, "n2", "nobody", expect=2)
    ringvote("cert", "renew", shop, "n2")
    changed = {path for path, data in contents(shop).items() if data != before[path]}
    assert changed == {shop / "nodes/n2/node.key", shop / "nodes/n2/node.pem"}
    assert shake_hands(load(shop / "nodes/n1"), load(shop / "nodes/n2"), "10.0.9.2")


def test_show_gives_the_expiry_and_fails_when_it_is_near(shop):
    ringvote("cert", "show", shop)
    ringvote("cert", "user", shop, "alice", "--days", 10)
    assert "client alice" in ringvote("cert", "show", shop, expect=1).stdout

    (alice,) = shown(shop / "users/alice/user.pem")
    start, end = (datetime.fromisoformat(alice[key]) for key in ("from", "until"))
    assert start + timedelta(days=1) <= datetime.now(timezone.utc), "a slow clock would refuse it"
    assert end - start == timedelta(days=11)
    assert "PEM" in ringvote("cert", "show", shop / "users/alice/user.key", expect=2).stderr


def test_each_step_of_replacing_the_authority_accepts_the_step_before(shop):
    stages = [(load(shop / "users/admin"), load(shop / "nodes/n1"))]

    for step, out_of_turn in (("add", "switch"), ("switch", "drop"), ("drop", "add")):
        ringvote("cert", f"ca-{out_of_turn}", shop, expect=2)
        for _repeat in range(2):
            ringvote("cert", f"ca-{step}", shop)
            stages.append((load(shop / "users/admin"), load(shop / "nodes/n1")))

    for (old_user, old_node), (user, node) in zip(stages, stages[1:]):
        assert shake_hands(old_user, node) and shake_hands(user, old_node)
    assert not shake_hands(stages[2][0], stages[-1][1]), "the old authority is still trusted"
    assert [path.name for path in (shop / "authority").iterdir()] == ["signing.key"]


def test_the_old_authority_is_kept_while_a_certificate_depends_on_it(shop):
    old = contents(shop / "nodes/n3")
    ringvote("cert", "ca-add", shop)
    ringvote("cert", "ca-switch", shop)
    for path, data in old.items():
        path.write_bytes(data)

    assert "n3/node.pem" in ringvote("cert", "ca-drop", shop, expect=2).stderr
