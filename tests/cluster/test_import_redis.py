"""`ringvote import --from-redis` copies all that a cluster or a replica has, or says why not."""

import contextlib

import pytest

from backups import exported, filler, running
from harness import PATIENCE_S, wait_until
from machines import MIB
from redis_servers import (
    PASSWORD,
    address_of,
    form_cluster,
    moving_slot,
    port_of,
    redis_servers,
    set_in_cluster,
)

ENTRIES = filler(300, 5)
LOGIN = {"RINGVOTE_REDIS_PASSWORD": PASSWORD}


@pytest.fixture(scope="module")
def formed():
    with redis_servers(3, clustered=True) as masters:
        form_cluster(masters)
        yield masters


@pytest.fixture
def masters(formed):
    for master in formed:
        master.flushall()
        master.config_resetstat()
    for key, (value, _) in ENTRIES.items():
        set_in_cluster(formed, key, value)
    return formed


def import_from(target, server, *options, expect=0):
    command = ["import", "--from-redis", address_of(server), *options]
    return target.run(*command, env=LOGIN, expect=expect)


@contextlib.contextmanager
def while_held_in_a_large_value(target, server, sources):
    """An import stands still for the block. Yields its process, and the server that it reads."""

    def reading_server():
        return next((s for s in sources if "cmdstat_get" in s.info("commandstats")), None)

    target.local("pause", "n1.workerd")
    command = ["import", "--from-redis", address_of(server), "--timeout", PATIENCE_S]
    with running(target, *command, extra_env=LOGIN) as process:
        try:
            yield process, wait_until(reading_server)
        finally:
            target.local("resume", "n1.workerd")
        process.wait(PATIENCE_S)
        process.errors = process.stderr.read().decode()


def test_one_master_leads_to_all_the_keys_of_its_cluster(empty, masters):
    assert all(0 < master.dbsize() < len(ENTRIES) for master in masters)
    result = import_from(empty, masters[1])
    assert "3 masters" in result.stdout and "Imported 300 keys, and skipped 0." in result.stdout
    assert result.stderr == ""
    assert exported(empty) == ENTRIES


def test_a_cluster_is_known_without_info_and_refused_without_its_list_of_nodes(empty, masters):
    def allow(*rules):
        for master in masters:
            master.execute_command("ACL", "SETUSER", "reader", "on", f">{PASSWORD}", "~*", *rules)

    allow("+@read")
    errors = import_from(empty, masters[0], "--redis-user", "reader", expect=2).stderr
    assert "only a part of a Redis Cluster" in errors and "Nothing was written" in errors

    allow("+cluster|nodes")
    assert "not allow INFO" in import_from(empty, masters[0], "--redis-user", "reader").stderr
    assert exported(empty) == ENTRIES


def test_a_cluster_is_refused_while_a_slot_is_on_its_way(empty, masters):
    source = set_in_cluster(masters, "moving", "value")
    target, bystander = (master for master in masters if master is not source)
    with moving_slot(masters, "moving", source, target):
        errors = import_from(empty, bystander, expect=3).stderr
    assert "slots of its cluster are moving" in errors and "Nothing was written" in errors
    assert empty.redis().dbsize() == 0


def test_a_slot_that_moves_behind_the_scan_fails_the_import(empty, masters):
    owners = {key: set_in_cluster(masters, key, b"." * 2 * MIB) for key in "abc"}
    assert len(set(owners.values())) == len(masters)

    with while_held_in_a_large_value(empty, masters[0], masters) as (process, first):
        key, source = next(pair for pair in owners.items() if pair[1] is not first)
        with moving_slot(masters, key, source, first):
            pass
    assert process.returncode == 4 and "have just moved" in process.errors

    wait_until(lambda: import_from(empty, first, expect=(0, 3)).returncode == 0, "a whole copy")
    assert empty.redis().dbsize() == len(ENTRIES) + len(owners)


def test_a_replica_is_copied_with_a_warning_and_refused_once_it_has_lost_its_master(empty):
    def link_is(state):
        return replica.info("replication")["master_link_status"] == state

    with redis_servers(2) as (master, replica):
        master.set("key", "old")
        replica.replicaof("127.0.0.1", port_of(master))
        wait_until(lambda: link_is("up"), "the replica to be filled")
        assert f"replica of {address_of(master)}" in import_from(empty, replica).stderr

        empty.run("put", "key", "new")
        master.shutdown(nosave=True)
        wait_until(lambda: link_is("down"), "the replica to miss its master")
        assert "REPLICAOF NO ONE" in import_from(empty, replica, expect=3).stderr
        assert empty.run("get", "key").stdout == "new"


def test_writes_during_the_copy_are_reported(empty):
    with redis_servers(1) as (server,):
        server.set("large", b"." * 2 * MIB)
        with while_held_in_a_large_value(empty, server, [server]) as (process, _):
            server.set("late", "value")
    assert process.returncode == 0 and "took writes during the copy" in process.errors
