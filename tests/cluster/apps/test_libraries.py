"""Caches, locks, rate limiters and broadcasts that were written for Redis do their jobs."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from app_programs import output_of


@pytest.fixture
def ports(shared_cluster):
    """Of every node, which have no keys."""
    shared_cluster.redis().flushall()
    return [shared_cluster.port_of(node) for node in shared_cluster.nodes]


def test_djangos_cache_counts_every_increment_in_its_own_database(shared_cluster, ports):
    assert output_of("django_counter.py", ports[0]) == "200 200"
    assert [shared_cluster.redis(db=number).dbsize() for number in (0, 1)] == [0, 2]


def test_the_lock_of_redis_py_excludes_clients_of_other_nodes_until_it_is_freed(shared_cluster):
    mine, theirs = (shared_cluster.redis(node).lock("lock", timeout=600) for node in ("n1", "n2"))

    assert mine.acquire() and mine.extend(600)
    assert not theirs.acquire(blocking=False)
    mine.release()
    assert theirs.acquire(blocking=False)

    mine.local.token = b"an old token"
    with pytest.raises(redis.exceptions.LockNotOwnedError):
        mine.release()
    theirs.release()


def test_phps_session_lock_loses_no_update(shared_cluster, ports):
    with ThreadPoolExecutor() as pool:
        counts = pool.map(lambda port: int(output_of("session_counter.php", port)), ports)
        assert max(counts) == 60
    assert shared_cluster.redis().keys() == [b"PHPREDIS_SESSION:shared"]


@pytest.mark.npm
def test_redlock_over_two_keys_loses_no_update(ports):
    assert output_of("redlock.js", *ports) == "60"


@pytest.mark.npm
def test_rate_limiter_flexible_grants_exactly_its_points(ports):
    assert output_of("rate_limiter.js", *ports) == "50"


@pytest.mark.npm
def test_socket_io_reaches_the_browsers_of_every_node(ports):
    assert output_of("socket_io.js", *ports) == "hello hello hello 3"


@pytest.mark.npm
def test_the_cache_of_node_redis_serves_reads_until_another_node_changes_the_key(ports):
    assert output_of("client_cache.js", *ports[:2]) == "red 2 green"
