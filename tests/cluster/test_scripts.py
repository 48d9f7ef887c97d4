"""Scripts across shards and nodes: what the comparison with Redis cannot show."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness import Cluster, wait_until
from web import metrics, total

LIBRARY = "#!lua name=lib\nredis.register_function('which', function() return %d end)"

# Follows a chain of keys, each of which names the next, and counts its visit to each.
CHASE = """
local key, length = KEYS[1], 0
while key do
    redis.call('hincrby', key, 'visits', 1)
    key, length = redis.call('hget', key, 'next'), length + 1
end
return length"""


@pytest.fixture(scope="module")
def nodes():
    with Cluster() as cluster:
        yield cluster.up(shards=8, script_time_ms=1000)


@pytest.fixture
def client(nodes):
    nodes.redis().flushall()
    return nodes.redis()


def counted(cluster, name):
    return metrics(cluster, "n1.kvd")[f"ringvote_{name}_total"]


def test_a_script_stays_at_the_leader_until_it_opens_a_key_of_another_shard(nodes, client):
    here, elsewhere = nodes.keys_in_distinct_shards(2)
    script = client.register_script(
        "redis.call('incr', KEYS[1]) return redis.call('incr', ARGV[1])"
    )
    before = counted(nodes, "remote_runs"), counted(nodes, "scripts_sent")

    assert [script([here], [f"{{{here}}}:found"]) for _ in range(20)] == list(range(1, 21))
    assert counted(nodes, "scripts_sent") - before[1] == 1
    assert counted(nodes, "remote_runs") - before[0] <= 1  # for its NOSCRIPT

    assert script([here], [elsewhere]) == 1
    assert client.get(here) == b"21"


def test_keys_whose_names_do_not_depend_on_each_other_are_fetched_together(nodes, client):
    client.mset({f"k{i}": i for i in range(300)})
    before = counted(nodes, "remote_fetches")
    script = "local sum = 0 for i = 0, 299 do sum = sum + (redis.call('get', 'k' .. i) or 0) end"

    assert client.eval(script + " return sum", 0) == sum(range(300))
    assert counted(nodes, "remote_fetches") - before == 1


def test_scripts_that_discover_30_keys_all_finish_beside_each_other(nodes, client):
    for i in range(29):
        client.hset(f"link{i}", "next", f"link{i + 1}")

    def chase(node, start):
        return [nodes.redis(node).eval(CHASE, 1, f"link{start}") for _ in range(3)]

    with ThreadPoolExecutor() as pool:
        starts = [0, 0, 0, 10, 20, 29]
        lengths = list(pool.map(chase, ["n1", "n2", "n3"] * 2, starts))

    assert lengths == [[30 - start] * 3 for start in starts]
    assert [int(client.hget(f"link{i}", "visits")) for i in (0, 10, 20, 29)] == [9, 12, 15, 18]


def test_commands_on_all_keys_see_the_scripts_own_writes(client):
    client.mset({f"old{i}": i for i in range(20)} | {"other": 1})
    script = """
        redis.call('del', 'old3') redis.call('set', 'old-new', 1)
        local found = redis.call('scan', 0, 'match', 'old*')[2]
        for _, key in ipairs(redis.call('keys', 'old*')) do redis.call('del', key) end
        return {#found, redis.call('dbsize'), redis.call('randomkey'), redis.call('flushdb')}"""

    assert client.eval(script, 0) == [20, 1, b"other", b"OK"]
    assert client.dbsize() == 0


def test_every_node_knows_a_script_until_any_node_flushes_it(nodes, client):
    loaded = client.script_load("return 'loaded'")
    assert client.eval("return 'sent'", 0) == b"sent"
    sent = hashlib.sha1(b"return 'sent'").hexdigest()
    other = nodes.redis("n2")
    assert [other.evalsha(loaded, 0), other.evalsha(sent, 0)] == [b"loaded", b"sent"]

    client.flushall()
    assert other.script_exists(loaded, sent) == [True, True]
    client.script_flush()
    with pytest.raises(redis.exceptions.NoScriptError):
        other.evalsha(loaded, 0)


def test_a_replaced_function_is_the_one_that_every_node_calls_next(nodes, client):
    other = nodes.redis("n3")
    for version in 1, 2:
        client.function_load(LIBRARY % version, replace=True)
        assert other.fcall("which", 0) == version

    dump = client.execute_command("FUNCTION", "DUMP")
    transaction = client.pipeline().function_load(LIBRARY % 3, replace=True)
    assert transaction.fcall("which", 0).execute()[1] == 3
    assert client.execute_command("FUNCTION", "RESTORE", dump, "REPLACE") in (True, b"OK")
    assert other.fcall("which", 0) == 2


def test_a_script_past_its_limit_writes_nothing_and_holds_up_nobody(nodes, client):
    def elections():
        return total(nodes, "workerd", "ringvote_elections_won_total")

    stuck = (
        "redis.call('set', KEYS[1], 'no') while true do pcall(string.find, ARGV[1], ARGV[2]) end"
    )
    before = counted(nodes, "long_scripts"), elections()

    with ThreadPoolExecutor() as pool:
        running = pool.submit(nodes.redis().eval, stuck, 1, "key", "a" * 200, "a*" * 20 + "b")
        wait_until(lambda: counted(nodes, "long_scripts") > before[0], interval=0.005)
        assert client.eval("return redis.call('get', KEYS[1])", 1, "key") is None
        assert not running.done()
        with pytest.raises(redis.ResponseError, match="limit of time.*nothing was written"):
            running.result()

    assert client.get("key") is None
    assert elections() == before[1]


def test_a_killed_script_takes_its_transaction_with_it(nodes, client):
    before = counted(nodes, "long_scripts")
    transaction = nodes.redis().pipeline().set("a", 1).eval("while true do end", 0)

    with ThreadPoolExecutor() as pool:
        running = pool.submit(transaction.execute)
        wait_until(lambda: counted(nodes, "long_scripts") > before, interval=0.005)
        client.script_kill()
        with pytest.raises(redis.ResponseError, match="killed; nothing was written"):
            running.result()
    assert client.get("a") is None


def test_a_killed_script_in_a_pipeline_does_not_run_again_and_its_neighbours_do(nodes, client):
    before = counted(nodes, "long_scripts")
    pipeline = nodes.redis().pipeline(transaction=False)
    pipeline.incr("a").eval("while true do end", 1, "a").incr("a")

    with ThreadPoolExecutor() as pool:
        running = pool.submit(pipeline.execute, raise_on_error=False)
        wait_until(lambda: counted(nodes, "long_scripts") > before, interval=0.005)
        client.script_kill()
        first, killed, last = running.result()
    assert (first, last) == (1, 2) and "killed; nothing was written" in str(killed)
    assert counted(nodes, "long_scripts") == before + 1


def test_a_script_that_names_a_key_after_the_time_gets_to_commit(client):
    """Its loop makes each run begin in a later millisecond."""
    script = """
        for i = 1, 5e5 do end
        local name = 'log:' .. table.concat(redis.call('time'), '.')
        redis.call('set', name, 1) return name"""

    assert [client.eval(script, 0)] == client.keys()


def test_a_long_script_within_its_limits_commits(client):
    script = "local n = 0 for i = 1, 1e6 do n = n + i end return redis.call('incrby', KEYS[1], n)"

    assert client.eval(script, 1, "sum") == 500000500000


def test_a_message_goes_out_once_and_only_if_its_script_commits(nodes, client):
    subscriber = nodes.redis("n2").pubsub(ignore_subscribe_messages=False)
    subscriber.subscribe("news")
    assert subscriber.get_message(timeout=30)["type"] == "subscribe"
    publish = (
        "redis.call('get', 'a') redis.call('get', 'b') redis.call('publish', 'news', ARGV[1]) "
    )

    with pytest.raises(redis.ResponseError, match="limit of memory"):
        client.eval(publish + "string.rep('x', 2^30)", 1, "key", "never")
    for word in "first", "second":
        client.eval(publish, 1, "key", word)
    assert [subscriber.get_message(timeout=30)["data"] for _ in range(2)] == [b"first", b"second"]


@pytest.mark.soak
def test_scripts_and_functions_outlast_a_restart_and_functions_a_backup(new_cluster, tmp_path):
    first = new_cluster().up(nodes=1, shards=4)
    sha = first.redis().script_load("return 7")
    first.redis().function_load(LIBRARY % 8)
    first.local("down")
    first.local("up")
    assert [first.redis().evalsha(sha, 0), first.redis().fcall("which", 0)] == [7, 8]

    first.run("backup", tmp_path / "backup")
    second = new_cluster().up(nodes=1, shards=3)
    second.run("restore", tmp_path / "backup")
    assert second.redis().fcall("which", 0) == 8
