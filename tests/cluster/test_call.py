"""`ringvote call`, which runs Redis commands through the native protocol and the library."""

import json

import pytest

from backups import running
from harness import PATIENCE_S, wait_until


def call(cluster, words, *options, **more):
    return cluster.run("call", *words.split(), *options, **more)


def reply(cluster, words, *options, **more):
    return json.loads(call(cluster, words, "--json", *options, **more).stdout)["reply"]


def test_replies_of_every_shape_are_printed_as_text_and_as_json(empty):
    assert call(empty, "HSET h f v").stdout == "1\n"
    empty.run("call", "hset", "h", "raw", "--stdin", input=b"\xff\t\n", text=False)
    assert empty.run("call", "HGET", "h", "raw", text=False).stdout == b"\xff\t\n"
    assert sorted(call(empty, "HGETALL h").stdout.splitlines()) == ["f\tv", "raw\t$'\\xff\\t\\n'"]
    assert reply(empty, "HGETALL h") == {"f": "v", "raw": {"value_base64": "/wkK"}}
    assert call(empty, "HMGET h f none").stdout == "v\n(nil)\n"
    assert reply(empty, "HMGET h f none") == ["v", None]

    assert call(empty, "RPUSH list -inf - -- --json").stdout == "3\n"
    assert reply(empty, "LRANGE list 0 -1") == ["-inf", "-", "--json"]
    assert call(empty, "LMPOP 1 list LEFT COUNT 2").stdout == "list\n-inf\t-\n"
    assert call(empty, "TYPE list").stdout == "list\n"
    call(empty, "ZADD z 1.5 a inf b")
    assert reply(empty, "ZRANGE z 0 -1 WITHSCORES") == [["a", 1.5], ["b", "inf"]]
    call(empty, "XADD s 1-1 f v")
    assert reply(empty, "XREAD BLOCK 0 STREAMS s 0") == {"s": [["1-1", ["f", "v"]]]}
    assert "nil" in call(empty, "XREAD BLOCK 1 STREAMS s $", expect=1).stderr
    assert "holds a list" in empty.run("get", "list", expect=1).stderr


def test_commands_reach_keys_in_any_shards_and_all_keys_of_their_database(empty):
    a, b, c = empty.keys_in_distinct_shards(3)
    assert reply(empty, f"MSET {a} 1 {b} 2", "--db", 2) == "OK"
    assert reply(empty, f"RENAME {a} {c}", "--db", 2) == "OK"
    assert reply(empty, "DBSIZE") == 0
    assert reply(empty, "SWAPDB 2 0") == "OK"
    assert reply(empty, f"MGET {a} {b} {c}", "--read", "quorum") == [None, "2", "1"]
    assert sorted(reply(empty, "KEYS *")) == sorted([b, c])
    assert reply(empty, "SCAN 0 COUNT 100 MATCH " + b) == ["0", [b]]
    assert len(empty.run("export").stdout.splitlines()) == 2


@pytest.mark.parametrize(
    "words, code, said",
    [
        ("GET absent", 1, "nil"),
        ("LPUSH text x", 1, "WRONGTYPE"),
        ("RENAME absent other", 1, "no such key"),
        ("SET text 1 NONSENSE", 2, "ERR syntax error"),
        ("MSET a 1 b", 2, "wrong number of arguments"),
        ("SCAN x", 2, "invalid cursor"),
        ("HSET h", 2, "wrong number of arguments for 'hset'"),
        ("MULTI", 2, "'MULTI' is no command on keys"),
    ],
)
def test_what_goes_wrong_has_its_exit_code_and_changes_nothing(empty, words, code, said):
    empty.redis().set("text", "kept")
    result = call(empty, words, expect=code)
    assert said in result.stderr and result.stdout == ""
    assert empty.run("export").stdout == '{"key": "text", "value": "kept"}\n'


def test_a_refusal_names_its_limit_also_for_a_command_that_leaves_a_receipt(empty):
    empty.redis().zadd("z", {"a": 1})
    script = "return redis.call('zrandmember', 'z', -500001)"
    assert "is 500000: ask for fewer" in empty.run("call", "EVAL", script, 0, expect=2).stderr


def test_a_token_makes_a_command_apply_once_on_every_route(empty):
    client = empty.redis()
    source, target, other = empty.keys_in_distinct_shards(3)
    client.rpush(source, "a", "b", "c")
    client.set(other, 1)

    for _ in range(2):
        assert reply(empty, f"LPOP {source}", "--token", "one shard") == "a"
        assert reply(empty, f"LMOVE {source} {target} LEFT LEFT", "--token", "data flows") == "b"
        assert reply(empty, f"DEL {other} {target}x {source}x", "--token", "side by side") == 1
    assert client.lrange(source, 0, -1) == [b"c"] and client.lrange(target, 0, -1) == [b"b"]

    assert reply(empty, "FLUSHALL", "--token", "all shards") == "OK"
    client.rpush(source, "d")
    assert reply(empty, "FLUSHALL", "--token", "all shards") == "OK"
    assert reply(empty, f"LMOVE {source} {target} LEFT LEFT", "--token", "data flows") == "b"
    assert client.keys() == [source.encode()] and client.dbsize() == 1

    for token, words in ("one shard", "RPOP {}"), ("data flows", "LMOVE {} {} RIGHT LEFT"):
        refusal = call(empty, words.format(source, target), "--token", token, expect=2)
        assert "token was already used" in refusal.stderr
    assert client.lrange(source, 0, -1) == [b"d"]


def wait_for_waiters(cluster, count, nodes=("n1",)):
    clients = [cluster.redis(node) for node in nodes]
    wait_until(lambda: sum(each.info("clients")["blocked_clients"] for each in clients) == count)


def test_a_blocking_call_takes_one_item_for_its_token(empty):
    first, second = empty.keys_in_distinct_shards(2)
    words = ["BLPOP", first, second, "0", "--token", "pop", "--db", 1]
    with running(empty, "call", *words) as process:
        wait_for_waiters(empty, 1)
        assert "nil" in call(empty, f"BLPOP {first} 0.01", "--token", "late", expect=1).stderr
        empty.redis(db=1).rpush(second, "a", "b")
        assert process.communicate(timeout=PATIENCE_S)[0].decode() == f"{second}\na\n"

    assert empty.run("call", *words).stdout == f"{second}\na\n"
    assert empty.redis(db=1).lpop(second) == b"b"
    assert empty.run("call", *words).stdout == f"{second}\na\n"

    empty.redis().rpush(first, "kept")
    call(empty, f"BLPOP {first} 0.01", "--token", "late", expect=1)
    assert empty.redis().llen(first) == 1


def test_a_blocking_call_takes_nothing_once_its_client_has_gone(empty):
    with running(empty, "call", "BLMOVE", "jobs", "taken", "LEFT", "LEFT", 0):
        wait_for_waiters(empty, 1)
    wait_for_waiters(empty, 0)
    empty.redis().rpush("jobs", "a")
    assert reply(empty, "BLMOVE jobs other LEFT LEFT 0") == "a"


def test_a_blocking_call_goes_on_at_another_node_when_its_own_dies(cluster):
    with running(cluster, "call", "BRPOP", "jobs", 0) as process:
        wait_for_waiters(cluster, 1, cluster.nodes)
        (lost,) = (n for n in cluster.nodes if cluster.redis(n).info()["blocked_clients"])
        others = [node for node in cluster.nodes if node != lost]
        cluster.local("kill", lost)
        wait_for_waiters(cluster, 1, others)
        cluster.redis(others[0]).rpush("jobs", "a")
        assert process.communicate(timeout=PATIENCE_S)[0] == b"jobs\na\n"


@pytest.mark.soak
def test_the_wait_of_a_blocking_call_comes_on_top_of_the_timeout(empty):
    with running(empty, "call", "BLPOP", "jobs", 0, "--timeout", 3) as process:
        assert "nil" in call(empty, "BLPOP other 7", "--timeout", 3, expect=1).stderr
        empty.redis().rpush("jobs", "a")
        assert process.communicate(timeout=PATIENCE_S)[0] == b"jobs\na\n"


def test_a_script_runs_once_for_its_token_wherever_its_keys_turn_out_to_be(empty):
    first, second = empty.keys_in_distinct_shards(2)
    script = "return {redis.call('incr', KEYS[1]), redis.call('incr', ARGV[1])}"
    sha = empty.json("call", "SCRIPT", "LOAD", script)["reply"]

    for _ in range(2):
        assert reply(empty, f"EVALSHA {sha} 1 {first} {first}", "--token", "near") == [1, 2]
        assert reply(empty, f"EVALSHA {sha} 1 {first} {second}", "--token", "far") == [3, 1]
    assert empty.redis().mget(first, second) == [b"3", b"1"] and empty.redis().dbsize() == 2
