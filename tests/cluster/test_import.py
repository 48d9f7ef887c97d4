"""`ringvote export` and `import`, from JSON Lines and from a real Redis."""

import json
import os
import time

import pytest

from backups import FAR_FUTURE_MS, exported, filler, line, put_all, running
from harness import PATIENCE_S, wait_until
from machines import preload
from ports import is_free
from redis_servers import PASSWORD, port_of, redis_servers

GOOD = '{"key": "a", "value": "1"}\n\n{"key": "b", "value": "2"}\n'


def test_any_bytes_and_expiries_survive_an_import_and_an_export(empty):
    entries = {
        b"": (b"", 0),
        b"nul\0": (b'\0\r\n"\\', FAR_FUTURE_MS),
        b"\xff": (bytes(range(256)), 0),
        b"long text": (('é\U0001f600\\"\0x' * 40_000).encode(), 0),
        b"long bytes": (os.urandom(2_200_001), 0),
        **filler(2000, 10),
    }
    put_all(empty, entries)
    assert exported(empty) == entries
    assert list(exported(empty, "long")) == [b"long bytes", b"long text"]

    lines = empty.run("export", text=False).stdout
    empty.redis().flushall()
    assert json.loads(empty.run("import", "--json", input=lines, text=False).stdout) == {
        "keys": len(entries)
    }
    assert exported(empty) == entries


def test_the_last_line_for_a_key_wins(empty):
    lines = [line(b"key", b"%d" % number + b"." * 1000) for number in range(3000)]
    empty.run("import", input="".join(lines))
    assert empty.run("get", "key").stdout.rstrip(".") == "2999"


def test_entries_that_have_expired_are_counted_and_named_and_change_nothing(empty):
    empty.redis().mset({"seconds": "kept", "past": "kept"})
    lines = line(b"seconds", b"x", 1898000000) + line(b"past", b"x", 1_600_000_000_000)
    lines += line(b"new", b"first") + line(b"new", b"x", 1_600_000_000_000)

    output = empty.run("import", input=lines).stdout
    assert "Imported 1 key, and skipped 3:" in output and 'expired: 2 ("past", "new")' in output
    assert 'not in milliseconds since 1970: 1 ("seconds")' in output
    assert empty.redis().mget("seconds", "past", "new") == [b"kept", b"kept", b"first"]

    result = empty.run("import", "--json", input=lines)
    assert json.loads(result.stdout)["skipped"]["expired"] == 2 and '"past"' in result.stderr
    assert '"past"' in empty.run("import", input=lines + "bad", expect=2).stderr


def test_it_is_the_clock_of_the_cluster_that_says_what_has_expired(empty):
    now_ms, hour_ms = int(time.time() * 1000), 3_600_000
    lines = line(b"alive", b"x", now_ms + hour_ms) + line(b"expired", b"x", now_ms - hour_ms)
    for offset in ("+2h", "-2h"):
        wrong = {"LD_PRELOAD": preload("*/faketime/libfaketime.so.1"), "FAKETIME": offset}
        wrong["FAKETIME_DONT_FAKE_MONOTONIC"] = "1"
        assert 'expired: 1 ("expired")' in empty.run("import", input=lines, env=wrong).stdout


def test_a_file_reads_the_same_however_it_was_saved(empty, tmp_path):
    text = '{"KEY": "é", "Value": 7, "expiry_ms": null, "version": 3}\r\n \t\r\n'
    text += '{"key": "a", "value": "", "expiry_ms": 4.0e12}\r\n'
    text += '{"key": "b", "value": "", "expiry_ms": "4000000000000"}'
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "lines").write_bytes(text.encode(encoding))
        empty.redis().flushall()
        empty.run("import", tmp_path / "lines")
        assert exported(empty) == {
            "é".encode(): (b"7", 0),
            **dict.fromkeys([b"a", b"b"], (b"", FAR_FUTURE_MS)),
        }


@pytest.mark.parametrize(
    "bad, cause",
    [
        (b'{"key": "c", "value": ', "not one JSON object"),
        (b'["c", "3"]', "a JSON array"),
        (b'"c"', "not a JSON object"),
        (b'{"key": "c"}', 'one of "value" and'),
        (b'{"key": "c", "key_base64": "Yw==", "value": ""}', 'one of "key" and'),
        (b'{"key": "c", "value": 1.5}', "not a string"),
        (b'{"key": "c", "value": "3", "ttl": 5}', '"ttl" is unknown'),
        (b'{"key": "c", "value_base64": "a=b="}', "not base64"),
        (b'{"key": "c", "value": "3", "expiry_ms": "soon"}', "milliseconds"),
        (b'{"key": "caf\xe9", "value": "3"}', "not UTF-8"),
        pytest.param(line(b"k" * 8193, b"").encode(), "limit of 8 KiB", id="long-key"),
        pytest.param(line(b"k" * 300_000, b"").encode(), "limit of 8 KiB", id="very-long-key"),
    ],
)
def test_a_bad_line_is_named_with_what_was_and_was_not_written(empty, tmp_path, bad, cause):
    text = GOOD.encode() + bad + b'\n{"key": "d", "value": "4"}\n'
    (tmp_path / "lines").write_bytes(text)
    errors = empty.run("import", tmp_path / "lines", expect=2).stderr
    assert "line 4: " in errors and cause in errors and "Nothing was written" in errors
    assert empty.redis().dbsize() == 0

    errors = empty.run("import", input=text, text=False, expect=2).stderr.decode()
    assert "before it was written (2 keys). Line 4 and those after it were not" in errors
    assert sorted(empty.redis().keys()) == [b"a", b"b"]


def test_a_slow_pipe_is_written_as_it_comes_and_a_failure_says_how_far(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=2)
    with running(cluster, "import", "--timeout", 5) as process:
        process.stdin.write(GOOD.encode())
        wait_until(lambda: cluster.redis().dbsize() == 2, "the first lines")

        # It reads again only when it has heard of those.
        process.stdin.write(b"\n" * 200_000)
        cluster.local("kill", "all")
        _, errors = process.communicate(line(b"c", b"3").encode(), timeout=PATIENCE_S)
    assert process.returncode == 4
    assert b"Every line before line 200004 was written" in errors


@pytest.fixture(scope="module")
def redis_server():
    with redis_servers(1) as (client,):
        yield client, port_of(client)


def test_strings_come_from_redis_with_their_expiries_and_what_cannot_is_reported(
    empty, redis_server
):
    client, port = redis_server
    strings = {b"\xff\0": b"\r\n\0", b"": b"", **{k: v for k, (v, _) in filler(1200, 9).items()}}
    client.mset(strings)
    client.set("expiring", "soon", ex=3600)
    client.rpush("a list", *range(600), b"x" * (16 << 20) + b"x")
    client.setrange("too large", 16 << 20, "x")
    client.mset({"k" * 8193: "too long", "elsewhere": "moved"})
    client.move("elsewhere", 2)

    command = ["import", "--from-redis", f"127.0.0.1:{port}"]
    assert "NOAUTH" in empty.run(*command, expect=2).stderr
    assert "WRONGPASS" in empty.run(*command, env={"RINGVOTE_REDIS_PASSWORD": "x"}, expect=2).stderr
    assert is_free(port + 1)
    empty.run("import", "--from-redis", f"127.0.0.1:{port + 1}", expect=3)

    assert empty.json(*command, env={"RINGVOTE_REDIS_PASSWORD": PASSWORD}) == {
        "keys": len(strings) + 2,
        "skipped": {
            "element over 16 MiB": 1,
            "value over 16 MiB": 1,
            "key over 8 KiB": 1,
        },
    }
    assert 3600 - 10 * PATIENCE_S < empty.redis().ttl("expiring") <= 3600
    empty.run("del", "expiring")
    empty.run("del", "elsewhere", "--db", 2)
    assert exported(empty) == {key: (value, 0) for key, value in strings.items()}

    (empty.scratch / "password").write_text(f"{PASSWORD}\r\n")
    login = ["--redis-user", "default", "--redis-password-file", empty.scratch / "password"]
    assert 'element over 16 MiB: 1 ("a list")' in empty.run(*command, *login).stdout
    assert empty.json(*command, *login, "--redis-db", 2) == {
        "keys": 1,
        "skipped": {"in database 0": len(strings) + 4},
    }
    assert empty.run("get", "elsewhere").stdout == "moved"
