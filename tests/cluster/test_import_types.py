"""`ringvote import --from-redis` copies every type and every database."""

import json

import pytest
import redis

from backups import FAR_FUTURE_MS
from redis_servers import PASSWORD, address_of, port_of, redis_servers

MANY = 1100  # three pages
MEMBERS = [b"", b"\xff\0\r\n", b"long" * 3000, *(b"%d" % number for number in range(MANY))]
SCORES = [0.1, -0.0, float("inf"), -1e300, 2**53 + 2]
LAST_ID = f"{2**64 - 1}-{2**64 - 1}"


def fill_streams(client):
    batch = client.pipeline(transaction=False)
    for number in range(1, MANY):
        batch.execute_command(
            "XADD", "stream", f"{number // 7}-{number}", "f", number, "f", b"\xff"
        )
    batch.xgroup_create("stream", b"\xffbusy", 0).xgroup_create("stream", "new", "$")
    batch.xreadgroup(b"\xffbusy", "ann", {"stream": ">"}, count=700)
    batch.xreadgroup(b"\xffbusy", "bob", {"stream": ">"}, count=5)
    batch.xclaim("stream", b"\xffbusy", "bob", 0, ["0-2"], idle=3_600_000, retrycount=7)
    batch.xack("stream", b"\xffbusy", "0-3").xdel("stream", "0-3", f"157-{MANY - 1}")
    batch.xgroup_createconsumer("stream", "new", "idle")

    batch.xgroup_create("never used", "import", 0, mkstream=True)
    batch.xadd("emptied", {"f": "v"}, "5-5").xtrim("emptied", 0, approximate=False)
    batch.xadd("full", {"f": "v"}, LAST_ID)
    batch.execute()


def describe_stream(client, key):
    info = client.xinfo_stream(key)
    facts = [info[name] for name in ("last-generated-id", "entries-added", "max-deleted-entry-id")]
    for group in client.xinfo_groups(key):
        consumers = client.xinfo_consumers(key, group["name"])
        pending = client.xpending_range(key, group["name"], "-", "+", 10_000)
        for each in pending:
            each["time_since_delivered"] //= 3_600_000
        facts += [group, [(each["name"], each["pending"]) for each in consumers], pending]
    return facts, client.execute_command("XRANGE", key, "-", "+", NEVER_DECODE=True)


def describe(client):
    readers = {
        b"string": client.get,
        b"hash": client.hgetall,
        b"set": client.smembers,
        b"list": lambda key: client.lrange(key, 0, -1),
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
        b"stream": lambda key: describe_stream(client, key),
    }
    client.response_callbacks["XRANGE"] = lambda reply, **_: reply
    return {
        key: (readers[client.type(key)](key), client.execute_command("PEXPIRETIME", key) > 0)
        for key in client.keys()
    }


@pytest.fixture(scope="module")
def sources():
    """Clients of the databases that have keys."""
    with redis_servers(1) as (first,):
        last = redis.Redis("127.0.0.1", port_of(first), db=15, password=PASSWORD)
        first.hset("hash", mapping={member: member[::-1] for member in MEMBERS})
        first.sadd("set", *MEMBERS)
        first.rpush("list", *MEMBERS, *MEMBERS[:397])
        first.zadd("zset", {member: SCORES[n % len(SCORES)] for n, member in enumerate(MEMBERS)})
        first.pexpireat("zset", FAR_FUTURE_MS)
        for number in range(40):
            last.rpush(f"small{number}", number)
        last.set("list", "a string here", px=10**9)
        fill_streams(last)
        with last:
            yield {0: first, 15: last}


def import_from(target, sources, *options):
    command = ["import", "--from-redis", address_of(sources[0]), "--json", *options]
    return json.loads(target.run(*command, env={"RINGVOTE_REDIS_PASSWORD": PASSWORD}).stdout)


def test_every_key_comes_whole_into_its_database_and_replaces_what_was_there(empty, sources):
    empty.redis().rpush("list", "old")
    empty.redis().set("hash", "old", ex=1000)
    assert import_from(empty, sources) == {"keys": 49, "skipped": {}}
    for database, source in sources.items():
        assert describe(empty.redis(db=database)) == describe(source)
    assert abs(empty.redis().execute_command("PEXPIRETIME", "zset") - FAR_FUTURE_MS) < 600_000


def test_one_database_is_copied_into_the_one_that_is_named(empty, sources):
    assert import_from(empty, sources, "--db", 3) == {"keys": 4, "skipped": {"in database 15": 45}}
    assert [empty.redis(db=number).dbsize() for number in (0, 3, 15)] == [0, 4, 0]


def test_what_redis_does_not_let_its_user_read_is_counted(empty, sources):
    rules = ["on", f">{PASSWORD}", "~*", "+@read", "+info", "-hscan"]
    sources[0].execute_command("ACL", "SETUSER", "reader", *rules)
    assert import_from(empty, sources, "--redis-user", "reader") == {
        "keys": 3,
        "skipped": {"of a type that Redis does not let this user read": 1, "in database 15": 45},
    }
