"""Histories of MULTI/EXEC over the Redis protocol are strictly serializable."""

import pytest

from workload import Workload, check_history


def test_clients_of_one_node_see_no_error_while_the_others_are_killed_in_turn(cluster):
    with Workload(cluster, nodes=["n1"], clients=4) as load:
        for node in ("n2", "n3"):
            load.wait_for_commits(50)
            cluster.local("kill", node)
            load.wait_for_commits(50)
            cluster.local("start", node)
            cluster.wait_healthy()

    assert load.errors == []
    load.check()


def test_the_workload_notices_a_list_that_vanishes(cluster):
    with Workload(cluster) as load:
        load.wait_for_commits(50)
    load.check()

    key = next(op[1] for each in load.history for op in each["ops"] if op[0] == "append")
    cluster.run("del", load.list_key(key))
    with pytest.raises(AssertionError, match="dependency cycle"):
        load.check()


def test_the_checker_reads_times_and_outcomes_from_a_file(tmp_path):
    write = {"id": 1, "invoked_us": 0, "completed_us": 1, "ops": [["append", 5, 9]]}
    read = {"id": 2, "outcome": "ok", "invoked_us": 2, "completed_us": 3, "ops": [["read", 5, []]]}
    path = tmp_path / "history.jsonl"

    assert "2 transactions" in check_history([{**write, "outcome": "unknown"}, read], path)
    assert "lost append" in check_history([{**write, "outcome": "ok"}, read], path, expect=1)
