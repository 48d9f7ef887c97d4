"""The command's profiles: installing and choosing them, and what overrides them."""

import shutil
import stat

import pytest

from harness import Cluster, run_program, wait_until


@pytest.fixture
def ringvote(tmp_path):
    def run(*arguments, env=None, **options):
        env = {"XDG_CONFIG_HOME": str(tmp_path / "config"), **(env or {})}
        return run_program("ringvote", *arguments, env=env, **options)

    return run


@pytest.fixture(scope="module")
def admin():
    """The administrator's directory of a secured cluster that holds one key."""
    with Cluster() as cluster:
        shop = cluster.scratch / "shop"
        cluster.run("init", shop, f"n1={cluster.address()}", "--data", ".", "--shards", 1)
        shutil.copytree(shop / "nodes", cluster.dir)
        cluster.local("start", "n1")

        admin = shop / "users/admin"
        put = ["put", "key", "value", "--profile", admin]
        wait_until(lambda: cluster.run(*put, expect=(0, 2, 3, 4)).returncode == 0, "the founding")
        cluster.run("user", "add", "bob", "--role", "read", "--profile", admin, input="sesame12\n")
        yield admin


def test_the_first_profile_is_the_default_and_needs_its_source_no_more(ringvote, admin, tmp_path):
    shutil.copytree(admin, tmp_path / "copy")
    ringvote("profile", "install", tmp_path / "copy")
    shutil.rmtree(tmp_path / "copy")

    assert ringvote("get", "key").stdout == "value"
    installed = tmp_path / "config/ringvote/shop"
    assert {stat.S_IMODE(path.stat().st_mode) for path in installed.iterdir()} == {0o600}


def test_profiles_are_chosen_by_name_and_replaced_only_on_request(ringvote, admin):
    ringvote("profile", "install", admin)
    assert "--replace" in ringvote("profile", "install", admin, expect=2).stderr
    ringvote("profile", "install", admin, "--replace")
    ringvote("profile", "install", admin, "--as", "other")
    assert ringvote("profile", "list").stdout == "other\nshop (default)\n"

    ringvote("profile", "use", "missing", expect=2)
    ringvote("profile", "use", "other")
    assert ringvote("profile", "list").stdout == "other (default)\nshop\n"
    ringvote("profile", "use", "none")
    ringvote("profile", "show", expect=1)

    assert ringvote("get", "key", env={"RINGVOTE_PROFILE": "shop"}).stdout == "value"
    ringvote("get", "key", "--profile", "shop", env={"RINGVOTE_PROFILE": "missing"})
    assert "no profile" in ringvote("get", "key", "--profile", "missing", expect=2).stderr


def test_an_option_overrides_a_variable_which_overrides_the_profile(ringvote, admin):
    ringvote("profile", "install", admin)
    env = {"RINGVOTE_CA": "/missing/ca.pem"}

    assert "/missing/ca.pem" in ringvote("get", "key", env=env, expect=2).stderr
    assert ringvote("get", "key", "--ca", admin / "ca.pem", env=env).stdout == "value"


def test_another_user_does_not_act_as_the_profiles(ringvote, admin):
    ringvote("profile", "install", admin)
    as_bob = {"RINGVOTE_USER": "bob", "RINGVOTE_PASSWORD": "sesame12"}

    assert ringvote("get", "key", env=as_bob).stdout == "value"
    ringvote("put", "key", "other", env=as_bob, expect=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_with_a_password_works_and_never_shows_it(ringvote, admin, tmp_path, encoding):
    servers = (admin / "profile.conf").read_text().splitlines()[0]
    lines = [servers, "", f'  Authority = "{admin}/ca.pem"', "USER\u00a0= bob ; me"]
    (tmp_path / "mine").write_text("\r\n".join([*lines, "password_file=secret"]), encoding)
    (tmp_path / "secret").write_text("sesame12\n")
    ringvote("profile", "install", tmp_path / "mine")

    assert ringvote("get", "key").stdout == "value"
    ringvote("get", "key", env={"RINGVOTE_PASSWORD": "not the one"}, expect=2)
    shown = ringvote("profile", "show").stdout
    assert "user = bob" in shown and "sesame12" not in shown


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("servers = a:1\npassword = sesame12\n", "mine:2: unknown key"),
        ("sesame12\n", "mine:1: expected KEY = VALUE"),
        ("[shop]\n", "mine:1: a profile has no sections"),
        ("user = bob\n", "expected `servers"),
        ("servers = nowhere\n", "the port is missing"),
    ],
)
def test_a_bad_profile_is_refused_without_being_repeated(ringvote, tmp_path, text, complaint):
    (tmp_path / "mine").write_text(text)
    errors = ringvote("profile", "install", tmp_path / "mine", "--as", "mine", expect=2).stderr

    assert complaint in errors and "sesame12" not in errors
    assert not (tmp_path / "config").exists()


def test_local_up_says_that_a_profile_would_lead_elsewhere(ringvote, admin, new_cluster, tmp_path):
    ringvote("profile", "install", admin)
    cluster = new_cluster()
    cluster.env["XDG_CONFIG_HOME"] = str(tmp_path / "config")

    result = cluster.local("up", "--nodes", 1, "--shards", 1, "--port", cluster.port)
    assert "--profile none" in result.stderr
    cluster.run("get", "key", "--profile", "none", "--servers", cluster.address(), expect=1)
