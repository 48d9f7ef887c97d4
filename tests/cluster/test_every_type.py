"""What handles keys handles every type. The sizes are past any packing and any one piece."""

import pytest
import redis

from backups import FAR_FUTURE_MS
from harness import Cluster

SIZE = 1500
MEMBERS = [b"%d" % (n * 7919 % SIZE) + b"." * 60 for n in range(SIZE)]
MEMBERS += [b"", b"\xff\0\r\n", b"l" * 9000, b"l" * 9001]


def make_list(client, key):
    """Without its marks, each element is a run of its own."""
    client.rpush(key, *(word for member in MEMBERS for word in (member, "mark")))
    client.lrem(key, 0, "mark")
    client.linsert(key, "after", MEMBERS[9], "inserted")


def make_stream(client, key):
    with client.pipeline() as entries:
        for number, member in enumerate(MEMBERS):
            entries.xadd(key, {member: number}, id=f"{number + 1}-0")
        entries.execute()
    client.xgroup_create(key, "group", 0)
    client.xreadgroup("group", "consumer", {key: ">"}, count=3)


# By type: how to make a key, how to read all of it, and how to add to it.
TYPES = {
    "hash": (
        lambda client, key: client.hset(key, mapping=dict(zip(MEMBERS, reversed(MEMBERS)))),
        lambda client, key: client.hgetall(key),
        lambda client, key: client.hset(key, "new", 1),
    ),
    "list": (
        make_list,
        lambda client, key: client.lrange(key, 0, -1),
        lambda client, key: client.linsert(key, "before", MEMBERS[700], "new"),
    ),
    "set": (
        lambda client, key: client.sadd(key, *MEMBERS),
        lambda client, key: client.smembers(key),
        lambda client, key: client.sadd(key, "new"),
    ),
    "zset": (
        lambda client, key: client.zadd(key, {member: len(member) % 3 for member in MEMBERS}),
        lambda client, key: (
            client.zrange(key, 0, -1, withscores=True),
            client.zrank(key, MEMBERS[5]),
        ),
        lambda client, key: client.zadd(key, {"new": 1}),
    ),
    "stream": (
        make_stream,
        lambda client, key: (client.xrange(key), client.xpending(key, "group")),
        lambda client, key: client.xadd(key, {"new": 1}, id="9999-0"),
    ),
}


@pytest.fixture(scope="module")
def source():
    with Cluster() as cluster:
        client = cluster.up(shards=4).redis()
        for name, (make, _, _) in TYPES.items():
            make(client, name)
            client.pexpireat(name, FAR_FUTURE_MS)
        yield cluster


def assert_is_a_working_copy(client, key, name, original):
    _, read, add = TYPES[name]
    expected = read(original, name)

    assert client.type(key) == name.encode()
    assert client.execute_command("PEXPIRETIME", key) == FAR_FUTURE_MS
    assert read(client, key) == expected
    add(client, key)
    assert read(client, key) != expected
    assert read(original, name) == expected


@pytest.mark.parametrize("out, back", [("backup -", "restore -"), ("export", "import")])
def test_every_type_comes_back_whole_in_another_cluster(source, new_cluster, out, back):
    target = new_cluster().up(nodes=1, shards=3)
    target.run(*back.split(), input=source.run(*out.split(), text=False).stdout, text=False)

    for name in TYPES:
        assert_is_a_working_copy(target.redis(), name, name, source.redis())


@pytest.mark.parametrize("name", TYPES)
def test_a_key_is_copied_renamed_and_moved_to_other_shards_and_databases(source, name):
    client, other_database = source.redis(), source.redis(db=3)
    first, second = source.keys_in_distinct_shards(2)
    beside_second = f"{{{second}}}beside"

    assert client.copy(name, first) and client.rename(first, second)
    assert client.rename(second, beside_second) and client.move(beside_second, 3)
    assert_is_a_working_copy(other_database, beside_second, name, client)
    assert other_database.delete(beside_second) == 1
    assert client.dbsize() == len(TYPES)


@pytest.mark.parametrize("name", TYPES)
def test_scan_and_get_know_each_type(source, name):
    assert list(source.redis().scan_iter(_type=name)) == [name.encode()]
    assert f"holds a {name}" in source.run("get", name, expect=1).stderr


@pytest.mark.parametrize("command", ["SPOP", "SRANDMEMBER"])
@pytest.mark.parametrize("count", [1, 40, 700, SIZE + 9])
def test_a_sample_of_a_set_has_distinct_members_also_across_shards(source, command, count):
    client = source.redis()
    first, second = source.keys_in_distinct_shards(2)
    client.sadd(first, *MEMBERS)

    steps = client.pipeline().smove(first, second, "absent").execute_command(command, first, count)
    sample = steps.execute()[1]
    rest = client.smembers(first)
    client.delete(first)

    assert len(set(sample)) == len(sample) == min(count, len(MEMBERS))
    assert set(sample) <= set(MEMBERS)
    assert rest == set(MEMBERS) - set(sample if command == "SPOP" else [])


def test_large_sets_in_different_shards_combine(source):
    client = source.redis()
    keys = source.keys_in_distinct_shards(4)
    sets = [set(MEMBERS[::2]), set(MEMBERS[::3]), set(MEMBERS[:50])]
    for key, members in zip(keys, sets):
        client.sadd(key, *members)

    for name, operation in dict(sinter=set.intersection, sunion=set.union).items():
        assert getattr(client, name)(keys[:3]) == operation(*sets)
    assert client.sdiff(keys[2], keys[0], keys[1]) == sets[2] - sets[0] - sets[1]
    assert client.sdiffstore(keys[3], keys[:3]) == len(sets[0] - sets[1] - sets[2])
    assert set(client.sscan_iter(keys[3], count=50)) == sets[0] - sets[1] - sets[2]
    assert client.sintercard(2, keys[:2], limit=7) == 7
    assert client.delete(*keys) == 4


@pytest.mark.parametrize("end", ["LEFT", "RIGHT"])
def test_a_list_of_many_runs_is_read_and_popped_across_shards(source, end):
    client = source.redis()
    first, second = source.keys_in_distinct_shards(2)
    make_list(client, first)
    elements = client.lrange(first, 0, -1)

    with client.pipeline() as steps:
        for _ in range(300):
            steps.lmove(first, second, end, "RIGHT" if end == "LEFT" else "LEFT")
        *_, left, moved = steps.lrange(first, 0, -1).lrange(second, 0, -1).execute()

    assert (moved + left if end == "LEFT" else left + moved) == elements and len(moved) == 300
    assert client.delete(first, second) == 2


@pytest.mark.soak
def test_a_reply_past_the_limit_is_refused_with_the_command_that_pages(new_cluster):
    client = new_cluster().up(nodes=1, shards=1).redis()
    for first in range(0, 210_000, 10_000):
        client.sadd("set", *range(first, first + 10_000))
        client.rpush("list", *range(first, first + 10_000))

    with pytest.raises(redis.ResponseError, match="210000 members, and the limit .* use SSCAN"):
        client.smembers("set")
    with pytest.raises(redis.ResponseError, match="210000 elements, and the limit .* use LRANGE"):
        client.lrange("list", 0, -1)
    for command in ("SORT list", "SORT_RO set", "SUNION set absent", "SDIFF set", "LREM list 0 x"):
        with pytest.raises(redis.ResponseError, match="210000 .*, and the limit .*is [0-9]+: "):
            client.execute_command(*command.split())
    assert client.sort("list", by="nosort", start=209_999, num=5) == [b"209999"]
    assert client.sinter("set", "absent") == set() and client.sintercard(1, ["set"], limit=9) == 9
    assert client.lrem("list", 1, 150_000) == 1
    assert client.ltrim("list", 149_999, 150_000)
    assert client.lrange("list", 0, -1) == [b"149999", b"150001"]
