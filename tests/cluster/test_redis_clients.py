"""Redis's own tools and the common client libraries work unchanged."""

import os
import subprocess
import sys

import pytest
import redis

from harness import PATIENCE_S, ROOT, wait_until
from resp_wire import encode


@pytest.fixture
def client(shared_cluster):
    client = shared_cluster.redis()
    client.flushall()
    return client


@pytest.fixture
def port(shared_cluster, client):
    return str(shared_cluster.port_of("n2"))


def run(*words, **options):
    result = subprocess.run(words, capture_output=True, timeout=PATIENCE_S, **options)
    assert (result.returncode, result.stderr) == (0, b"")
    return result.stdout.decode()


def test_redis_cli_loads_keys_with_pipe_and_lists_them_with_scan(port, client):
    keys = [f"key:{number}" for number in range(2000)]
    commands = b"".join(encode("SET", key, key) for key in keys)

    assert "errors: 0, replies: 2000" in run("redis-cli", "-p", port, "--pipe", input=commands)
    assert sorted(run("redis-cli", "-p", port, "--scan").split()) == sorted(keys)
    assert run("redis-cli", "-p", port, "-3", "GET", "key:7") == "key:7\n"
    assert client.dbsize() == len(client.keys()) == 2000
    assert len(list(client.scan_iter(match="key:1?", count=1))) == 10
    assert client.randomkey().decode() in keys


@pytest.mark.parametrize("depth", ["1", "10"])
def test_redis_benchmark_runs_and_each_increment_counts_once(port, client, depth):
    options = ["-t", "set,get,incr,mset", "-n", "400", "-c", "8", "-P", depth, "--csv"]

    assert len(run("redis-benchmark", "-p", port, *options).splitlines()) == 5
    assert client.get("counter:__rand_int__") == b"400"


@pytest.mark.parametrize("runner, name", [(sys.executable, "transfer.py"), ("node", "transfer.js")])
def test_the_example_moves_money(port, runner, name):
    env = {**os.environ, "NODE_PATH": "/usr/share/nodejs"}
    assert run(runner, ROOT / "examples" / name, port, env=env) == "alice 70 bob 30\n"


def test_hiredis_runs_a_transaction(port, tmp_path):
    run("cc", ROOT / "tests/cluster/hiredis_client.c", "-lhiredis", "-o", tmp_path / "client")
    assert run(tmp_path / "client", port) == "OK 7 1\n"


def test_redis_py_understands_the_housekeeping_replies(client):
    assert client.info()["redis_version"].startswith("7.0")
    assert client.config_get("appendf*") == {"appendfsync": "always"}
    assert client.command()["mset"]["step_count"] == 2
    assert client.client_setname("me") and "me" in [each["name"] for each in client.client_list()]
    assert client.wait(1, 0) == 1


def test_a_scan_that_moves_between_nodes_misses_no_key(shared_cluster, client):
    keys = {f"{{{number % 2}}}{number}".encode() for number in range(100)}
    client.mset(dict.fromkeys(keys, 1))

    cursor, first_page = shared_cluster.redis("n2").scan(0, count=5)
    seen = set(first_page)
    while cursor != 0:
        cursor, page = client.scan(cursor, count=5)
        seen.update(page)
    assert len(first_page) == 5 and seen == keys


def test_watch_notices_a_key_that_expired(client):
    with client.pipeline() as pipeline:
        client.set("lease", 1, px=60_000)
        pipeline.watch("lease")
        pipeline.multi()
        assert pipeline.set("x", 1).execute() == [True]

        # A slow machine may have to try again to watch the key before it goes.
        wait_until(
            lambda: client.set("lease", 1, px=200)
            and pipeline.watch("lease")
            and pipeline.exists("lease")
        )
        wait_until(lambda: not client.exists("lease"), "the expiry")
        pipeline.multi()
        with pytest.raises(redis.WatchError):
            pipeline.set("x", 2).execute()


def test_a_value_of_the_largest_size_comes_back_and_cannot_grow(client):
    value = os.urandom(16 << 20)

    assert client.set("large", value) and client.get("large") == value
    with pytest.raises(redis.ResponseError, match="maximum allowed size"):
        client.append("large", "x")
    with pytest.raises(redis.ResponseError, match="the limit is 8 KiB"):
        client.set("k" * 8193, 1)
