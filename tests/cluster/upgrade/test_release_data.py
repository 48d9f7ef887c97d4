"""The release fills a cluster and is killed at a bad moment. The present code opens what is left.

The tests share that cluster, and each leaves the release's keys as they are.
"""

import dataclasses
import random
import subprocess
from pathlib import Path

import pytest

from backups import FAR_FUTURE_MS, exported, filler, put_all, unpack_backup
from builds import PRESENT, RELEASE, RELEASE_TREE, MixedCluster, needs_release
from harness import PATIENCE_S, wait_until
from in_doubt import kill_in_doubt

pytestmark = needs_release

PASSWORD = "correct horse é"
MIB = 1 << 20

# Most rows reach the tree and the last stay in the journal. Snapshots crawl.
TUNING = ["checkpoint_bytes=262144", "snapshot_chunk_bytes=16384", "snapshot_bytes_per_s=65536"]


@dataclasses.dataclass
class Legacy:
    """What the release was given, and what it answered."""

    cluster: MixedCluster
    program: Path
    entries: dict = None  # of the keys that start with "kept:"
    versions: dict = None
    answers: list = None  # (arguments, environment, exit code, output) of requests with a token
    users: list = None
    backup: Path = None
    doubtful_keys: list = None
    doubtful_operations: list = None


def as_user(name):
    return dict(RINGVOTE_USER=name, RINGVOTE_PASSWORD=PASSWORD, RINGVOTE_CERT="", RINGVOTE_KEY="")


def compile_client(directory):
    program = directory / "release_client"
    source = Path(__file__).with_name("release_client.c")
    flags = [f"-I{RELEASE_TREE}/lib/client", f"-L{RELEASE.parent}/lib", "-lringvote"]
    subprocess.run(["cc", source, *flags, "-o", program], check=True)
    return program


def run_client(legacy, build, token):
    """The release's program, with the shared library of `build`. Returns its lines."""
    cluster = legacy.cluster
    words = [legacy.program, cluster.servers, cluster.env["RINGVOTE_CA"], "shop", PASSWORD, token]
    env = {"LD_LIBRARY_PATH": str(build.parent / "lib")}
    output = subprocess.check_output(words, env=env, text=True, timeout=PATIENCE_S)
    return output.splitlines()


def add_users(legacy):
    cluster = legacy.cluster
    for name, *options in (["shop", "write", "--prefix=shop:"], ["ann", "read"], ["gone", "admin"]):
        cluster.run("user", "add", name, "--role", *options, input=f"{PASSWORD}\n")
    cluster.run("user", "remove", "gone")
    legacy.users = cluster.json("user", "list")


def add_keys(legacy):
    cluster, noise = legacy.cluster, random.Random(1)
    legacy.entries = {
        **filler(2000, 1000, prefix="kept:filler"),
        **{b"kept:expiring%d" % n: (b"%d" % n, FAR_FUTURE_MS + n) for n in range(50)},
        b"kept:large": (noise.randbytes(5 * MIB), 0),
        b"kept:large and expiring": (noise.randbytes(MIB), FAR_FUTURE_MS),
        b"kept:" + b"long" * 500: (b"a key that is a path in the tree", 0),
        b"kept:\0\xff": (b"\0\xff", 0),
        b"kept:empty": (b"", 0),
    }
    put_all(cluster, {**legacy.entries, b"kept:deleted": (b"for good", 0)})
    cluster.run("del", "kept:deleted")

    sample = ["kept:filler0", "kept:filler1999", "kept:expiring7", "kept:empty"]
    legacy.versions = {key: cluster.json("get", key)["version"] for key in sample}


def use_tokens(legacy):
    cluster = legacy.cluster
    first, second, third = cluster.keys_in_distinct_shards(3, prefix="shop:count")
    requests = [
        (["add", first, 1], {}),
        (["txn", f"add {first} 10", f"add {second} 10", f"get {third}"], {}),
        (["txn", f"add {second} 100", f"add {third} 100", f"get {first}"], as_user("shop")),
        (["txn", "check shop:later exists", "put shop:later overwritten"], {}),
        (["txn", "check shop:later exists", f"del {first}", f"del {second}"], {}),
    ]

    legacy.answers = []
    for number, (arguments, env) in enumerate(requests):
        arguments = [*arguments, "--token", f"token{number}"]
        result = cluster.run(*arguments, env=env, expect=(0, 1))
        legacy.answers.append((arguments, env, result.returncode, result.stdout))
    assert [answer[2] for answer in legacy.answers] == [0, 0, 0, 1, 1]

    # From here on, running any of them anew would give another answer.
    cluster.run("txn", "put shop:later now", *(f"add {key} 1000" for key in (first, second, third)))
    assert run_client(legacy, RELEASE, "by the library")[1] == "transfer 1"


def kill_during_a_move(legacy):
    cluster = legacy.cluster
    keys = legacy.doubtful_keys = cluster.keys_in_distinct_shards(4, prefix="doubt")
    cluster.run("txn", f"put {keys[0]} 5", f"put {keys[1]} doomed")
    legacy.doubtful_operations = [
        f"add {keys[0]} 2",
        f"del {keys[1]}",
        f"put {keys[2]} expiring ttl 100000",
        f"put {keys[3]} {'v' * 600_000}",
    ]

    cluster.add()
    assert cluster.wait_for_status(lambda status: status["moving"] > 0, "a move")
    cluster.run("put", "short-lived", "soon gone", "--ttl", 3)
    kill_in_doubt(cluster, legacy.doubtful_operations, "in doubt", "commit")


@pytest.fixture(scope="module")
def legacy(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("release")

    with MixedCluster(RELEASE) as cluster:
        cluster.up_with_logins("--shards", 8, *(f"--set={entry}" for entry in TUNING))
        legacy = Legacy(cluster, compile_client(scratch), backup=scratch / "release.backup")
        add_users(legacy)
        add_keys(legacy)
        use_tokens(legacy)
        cluster.run("backup", legacy.backup)
        kill_during_a_move(legacy)

        cluster.build = PRESENT
        cluster.local("start", "all")
        cluster.wait_for_status(lambda status: status["moving"] > 0, "the move to go on")
        cluster.local("kill", "all")

        cluster.drop_tuning("snapshot_")
        cluster.local("start", "all")
        cluster.wait_settled()
        yield legacy


def test_no_store_was_taken_for_damaged_or_blank(legacy):
    cluster = legacy.cluster
    for daemon in cluster.ps():
        assert "damaged" not in cluster.log(daemon)
        assert "another store" not in cluster.log(daemon)
        assert daemon.endswith("kvd") or cluster.format_of(daemon) == 2


def test_every_key_has_its_value_expiry_and_version(legacy):
    cluster = legacy.cluster
    assert exported(cluster, "kept:") == legacy.entries
    assert {key: cluster.json("get", key)["version"] for key in legacy.versions} == legacy.versions

    wait_until(lambda: cluster.run("get", "short-lived", expect=(0, 1)).returncode, "the expiry")
    before = cluster.json("get", "shop:later")["version"]
    cluster.run("put", "shop:later", "now", "--if-version", before)
    assert cluster.json("get", "shop:later")["version"] > before


def test_the_move_ends_and_all_replicas_agree(legacy):
    status = legacy.cluster.wait_settled()
    assert [node["replicas"] for node in status["nodes"]] == [6, 6, 6, 6]
    legacy.cluster.run("verify")


def test_the_transaction_in_doubt_commits_once(legacy):
    cluster, keys = legacy.cluster, legacy.doubtful_keys
    expected = {keys[0]: b"7", keys[2]: b"expiring", keys[3]: b"v" * 600_000}

    def values():
        return {key.decode(): entry[0] for key, entry in exported(cluster, "doubt").items()}

    cluster.wait_for_status(lambda status: status["in_doubt"] == 0, "nothing in doubt")
    assert values() == expected
    assert exported(cluster, "doubt")[keys[2].encode()][1] > 0

    script = "\n".join(legacy.doubtful_operations)
    assert cluster.run("txn", "--token", "in doubt", input=script).stdout == f"{keys[0]}\t7\n"
    assert values() == expected
    cluster.wait_for_status(lambda status: status["outcomes"] == 0, "all outcomes to be forgotten")


@pytest.mark.parametrize("build", [RELEASE, PRESENT], ids=["release", "present"])
def test_a_repeated_token_gets_the_reply_that_the_release_saved(legacy, build):
    cluster = legacy.cluster
    before = exported(cluster, "shop:")

    for arguments, env, code, output in legacy.answers:
        assert cluster.run(*arguments, env=env, expect=code, build=build).stdout == output

    arguments = legacy.answers[0][0]
    reused = cluster.run("add", arguments[1], 2, *arguments[3:], expect=(1, 2), build=build)
    assert "token" in reused.stderr
    assert exported(cluster, "shop:") == before


def test_users_keep_their_passwords_and_rights(legacy):
    cluster = legacy.cluster
    assert cluster.json("user", "list", build=RELEASE) == legacy.users

    assert cluster.run("get", "kept:expiring7", env=as_user("ann")).stdout == "7"
    cluster.run("put", "anything", 1, env=as_user("ann"), expect=2)
    cluster.run("get", "kept:expiring7", env=as_user("shop"), expect=2)
    cluster.run("get", "kept:expiring7", env=as_user("gone"), expect=2)
    cluster.run("get", "kept:empty", env={"RINGVOTE_CERT": "", "RINGVOTE_KEY": ""}, expect=2)
    assert cluster.redis("n4", username="ann", password=PASSWORD).get("kept:expiring7") == b"7"


def test_a_program_of_the_release_works_with_either_shared_library(legacy):
    repeated = run_client(legacy, RELEASE, "by the library")
    assert repeated == ["library 1.0.0", "transfer 1", "shop:payee 1", "shop:payer -1"]
    assert run_client(legacy, RELEASE, "another")[1:] == [
        "transfer 2",
        "shop:payee 2",
        "shop:payer -2",
    ]

    # A sanitizer's library loads only into a program that was built with it.
    if PRESENT.parent.name == "build":
        assert run_client(legacy, PRESENT, "by the library")[1:3] == ["transfer 1", "shop:payee 2"]
        assert run_client(legacy, PRESENT, "a third")[1:3] == ["transfer 3", "shop:payee 3"]


def test_the_cli_of_the_release_operates_the_cluster(legacy, monkeypatch, tmp_path):
    cluster = legacy.cluster
    monkeypatch.setattr(cluster, "build", RELEASE)
    first, second = cluster.keys_in_distinct_shards(2, prefix="new")

    cluster.run("put", first, 1, "--ttl", 1000, "--if-absent")
    traced = cluster.run("txn", f"add {first} 1", f"put {second} b", "--trace")
    assert "VOTE-REQ" in traced.stdout + traced.stderr
    for mode in ("strong", "quorum"):
        assert cluster.run("get", first, "--read", mode).stdout == "2"
    assert cluster.run("scan", "new").stdout.split() == sorted([first, second])
    cluster.run("del", first, second)
    cluster.run("get", first, expect=1)

    put_all(cluster, filler(100, 10, prefix="imported"))
    assert exported(cluster, "imported") == filler(100, 10, prefix="imported")
    assert exported(cluster, "kept:") == legacy.entries

    cluster.run("node", "drain", "n2")
    cluster.run("node", "resume", "n2")
    cluster.run("user", "add", "bob", "--role", "read", input=f"{PASSWORD}\n")
    cluster.run("user", "remove", "bob")
    cluster.wait_settled()
    cluster.run("txns")
    cluster.run("verify")

    cluster.run("backup", tmp_path / "backup")
    assert legacy.entries.items() <= unpack_backup((tmp_path / "backup").read_bytes()).items()


@pytest.mark.parametrize("build", [RELEASE, PRESENT], ids=["release", "present"])
def test_a_backup_of_the_release_restores_into_a_new_cluster(legacy, mixed_cluster, build):
    cluster = mixed_cluster(PRESENT).up_with_logins("--nodes", 1, "--shards", 3)
    cluster.node_count = 1

    cluster.run("restore", legacy.backup, build=build)
    assert exported(cluster) == unpack_backup(legacy.backup.read_bytes())
    assert exported(cluster, "kept:") == legacy.entries
    assert cluster.run("get", "kept:expiring7", env=as_user("ann")).stdout == "7"
