"""Bad input gets a clear error, and changes nothing."""

import re
import shutil
import socket
import struct

import pytest
import redis

from harness import PATIENCE_S, run_program

KEY_LIMIT = 8 * 1024
VALUE_LIMIT = 16 * 1024 * 1024
FRAME_MAGIC = 0xF5
HELLO = 1


def frame_header(kind, length, checksum):
    return struct.pack(">BBHII", FRAME_MAGIC, 0, kind, length, checksum)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.parametrize("daemon", ["kvd", "workerd", "coordinatord"])
@pytest.mark.parametrize(
    "frame",
    [frame_header(HELLO, 2, 0) + b"\x08\x01", frame_header(HELLO, 2**32 - 1, 0)],
    ids=["wrong checksum", "huge length"],
)
def test_a_malformed_frame_closes_only_its_own_connection(shared_cluster, daemon, frame):
    address = ("127.0.0.1", shared_cluster.port_of("n1", daemon))
    before = shared_cluster.ps()

    with socket.create_connection(address, timeout=PATIENCE_S) as connection:
        connection.sendall(frame)
        assert b"frame" in connection.makefile("rb").read()

    assert shared_cluster.ps() == before
    shared_cluster.run("put", "still", "serving", "--servers", shared_cluster.address())


def test_a_key_may_reach_its_limit_but_not_pass_it(shared_cluster):
    shared_cluster.run("put", "k" * KEY_LIMIT, "fits")
    assert shared_cluster.run("get", "k" * KEY_LIMIT).stdout == "fits"

    too_long = "k" * (KEY_LIMIT + 1)
    for command in (["put", too_long, "v"], ["locate", too_long]):
        assert "8 KiB" in shared_cluster.run(*command, expect=2).stderr
    with pytest.raises(redis.RedisError):
        shared_cluster.redis().set(too_long, "v")
    assert shared_cluster.run("scan", too_long[:KEY_LIMIT]).stdout.count("\n") == 1


def test_a_value_past_its_limit_leaves_the_old_one(shared_cluster):
    shared_cluster.run("put", "big", "old")
    result = shared_cluster.run("put", "big", input="v" * (VALUE_LIMIT + 1), expect=2)
    assert "16 MiB" in result.stderr
    assert shared_cluster.run("get", "big").stdout == "old"


def test_a_bad_transaction_line_is_named_and_nothing_is_applied(shared_cluster):
    result = shared_cluster.run("txn", input="put first 1\nadd second lots\n", expect=2)
    assert "2" in result.stderr and "lots" in result.stderr
    shared_cluster.run("get", "first", expect=1)


def test_a_second_daemon_is_refused_the_port_and_the_directory(shared_cluster):
    config = shared_cluster.dir / "n1/ringvote.conf"
    before = shared_cluster.ps()
    result = run_program("workerd", "--config", config, expect=None)
    assert result.returncode != 0 and "in use" in result.stderr

    other = config.with_name("other.conf")
    free_address = shared_cluster.address("n9", "workerd")
    text = config.read_text().replace(shared_cluster.address("n1", "workerd"), free_address)
    other.write_text(re.sub(r"(?m)^http = .*", "", text))
    result = run_program("workerd", "--config", other, expect=None)
    assert result.returncode != 0 and "lock" in result.stderr
    assert shared_cluster.ps() == before


def test_a_directory_of_another_cluster_is_refused_and_left_alone(new_cluster):
    ours, theirs = new_cluster().up(nodes=1), new_cluster().up(nodes=1)
    ours.local("down")
    theirs.local("down")
    directory = ours.dir / "n1/workerd"
    shutil.rmtree(directory)
    shutil.copytree(theirs.dir / "n1/workerd", directory)
    before = contents(directory)

    assert "cluster" in ours.local("up", expect=2).stderr.split("its log ends")[1]
    assert contents(directory) == before
    assert all(row["pid"] is None for row in ours.ps().values())
