"""Results that depend on how a request is divided among shards, cut into pieces, or repeated."""

import itertools
import threading

import pytest
import redis

from distance import DistantCluster
from harness import PATIENCE_S, Cluster, wait_until

KIB = 1024


@pytest.fixture(scope="module")
def lone_node():
    """For more data than one transaction may return, without the cost of replicating it."""
    with Cluster() as cluster:
        yield cluster.up(nodes=1, request_timeout_ms=PATIENCE_S * 1000)


def run_pipeline(client, commands, transaction=False):
    """The replies, with any errors among them."""
    pipeline = client.pipeline(transaction=transaction)
    for command in commands:
        pipeline.execute_command(*command)
    return pipeline.execute(raise_on_error=False)


def test_a_pipeline_gets_every_value_that_it_deletes_though_together_they_pass_the_limit(lone_node):
    client = lone_node.redis()
    values = {f"taken{i}": b"%08d" % i * (25 * KIB) for i in range(400)}
    assert all(client.set(key, value) for key, value in values.items())

    replies = run_pipeline(client, [("GETDEL", key) for key in values])
    assert sum(reply == value for reply, value in zip(replies, values.values())) == len(values)
    assert client.exists(*values) == 0


def test_keys_in_a_transaction_finds_every_match_among_more_keys_than_it_could_return(lone_node):
    client = lone_node.redis()
    wanted = {b"%d:wanted" % i for i in range(500)}
    client.mset(dict.fromkeys(wanted, 1))
    for start in range(0, 9500, 100):
        client.mset({f"{i}:{'x' * 8000}": 1 for i in range(start, start + 100)})

    (keys,) = run_pipeline(client, [("KEYS", "*:wanted")], transaction=True)
    assert len(keys) == len(wanted) and set(keys) == wanted


def test_a_repeat_fails_where_the_first_try_did_although_other_checks_would_now_fail(
    shared_cluster,
):
    client = shared_cluster.redis()
    a, b, c = shared_cluster.keys_in_distinct_shards(3, "checked")
    checks = f"check {a} exists", f"check {b} exists", f"put {c} 1"

    for token in range(10):
        client.set(a, 1)
        first = shared_cluster.run("txn", "--token", token, *checks, expect=1).stderr
        assert "operation 2" in first
        client.delete(a)
        assert shared_cluster.run("txn", "--token", token, *checks, expect=1).stderr == first
    assert not client.exists(c)


def test_a_scan_ends_with_every_key_when_each_call_goes_to_the_next_node(shared_cluster):
    clients = [shared_cluster.redis(node) for node in shared_cluster.nodes]
    clients[0].flushall()
    keys = {b"scanned%d" % i for i in range(2000)}
    clients[0].mset(dict.fromkeys(keys, 1))

    cursor, seen = 0, []
    for client in itertools.islice(itertools.cycle(clients), len(keys) // 5):
        cursor, page = client.scan(cursor, count=10)
        seen += page
        if cursor == 0:
            break
    assert cursor == 0
    assert sorted(seen) == sorted(keys)


@pytest.mark.parametrize("is_present", [False, True])
def test_a_flush_fails_a_watch_only_if_it_deletes_the_key(shared_cluster, is_present):
    other = shared_cluster.redis("n2")
    other.set("watched" if is_present else "unwatched", 1)

    with shared_cluster.redis().pipeline() as watcher:
        watcher.watch("watched")
        other.flushall()
        watcher.multi()
        watcher.ping()
        if is_present:
            with pytest.raises(redis.WatchError):
                watcher.execute()
        else:
            assert watcher.execute() == [True]


class TestNodesFarApart:
    """A shard's leader then acts well before or after another's."""

    @pytest.fixture(scope="class")
    def far(self):
        with DistantCluster() as cluster:
            cluster.up(shards=6).wait_for_intended_leaders()
            cluster.set_delay(one_way_ms=15)
            yield cluster

    @staticmethod
    def tag_led_by(cluster, node):
        tags = (f"{{{number}}}" for number in itertools.count())
        return next(tag for tag in tags if cluster.intended_order(tag)[0] == node)

    @pytest.mark.parametrize("writes", [False, True])
    def test_keys_with_one_expiry_are_both_there_or_both_gone(self, far, writes):
        client = far.redis()
        near, distant = self.tag_led_by(far, "n1"), self.tag_led_by(far, "n2")
        pairs = [(f"{near}{i}", f"{distant}{i}") for i in range(100)]
        reads = [("EXISTS", key) for pair in pairs for key in pair]
        seen_counts = set()

        def see_some_expire():
            seconds, microseconds = client.time()
            start_ms = seconds * 1000 + microseconds // 1000 + 100
            writing = [
                ("SET", key, 1, "PXAT", start_ms + 5 * i)
                for i, pair in enumerate(pairs)
                for key in pair
            ]
            run_pipeline(client, writing, transaction=True)

            found = [1]
            while any(found):
                commands = reads + [("SET", f"{near}written", 1)] * writes
                found = run_pipeline(client, commands, transaction=True)[: len(reads)]
                assert found[0::2] == found[1::2]
                seen_counts.add(sum(found))
            return seen_counts - {0, len(reads)}

        wait_until(see_some_expire)

    def test_commands_on_an_absent_key_are_not_starved_by_deletes_in_its_shard(self, far):
        busy, quiet = self.tag_led_by(far, "n2"), self.tag_led_by(far, "n3")
        stop, rounds = threading.Event(), []

        def churn(client, keys):
            while not stop.is_set():
                rounds.append(run_pipeline(client, [("MSET", *keys, *keys), ("DEL", *keys)]))

        threads = [
            threading.Thread(
                target=churn, args=(far.redis("n2"), [f"{busy}{each}.{i}" for i in range(1200)])
            )
            for each in range(4)
        ]
        for thread in threads:
            thread.start()
        try:
            wait_until(lambda: len(rounds) >= len(threads))
            client = far.redis()
            with pytest.raises(redis.ResponseError, match="no such key"):
                client.rename(f"{busy}absent", f"{quiet}target")
            assert client.msetnx({f"{busy}new": 1, f"{quiet}new": 2})
        finally:
            stop.set()
            for thread in threads:
                thread.join()
        assert far.redis().mget(f"{busy}new", f"{quiet}new") == [b"1", b"2"]
