"""`ringvote bench` does the work that it counts, reports what fails, and leaves nothing behind."""

import json

import pytest

WORKLOADS = "put put-hot get incr incr-hot pair transfer ycsb-a ycsb-b ycsb-c ycsb-f".split()
PROTOCOLS = ["native", "resp"]
COLLECTIONS = [
    ("hset", "h", "HLEN"),
    ("lpush", "l", "LLEN"),
    ("sadd", "s", "SCARD"),
    ("zadd", "z", "ZCARD"),
    ("xadd", "x", "XLEN"),
]
KEYS = 20
OPENING_BALANCE = 1_000_000


def bench(cluster, *arguments, expect=0):
    small = ["--seconds", 0.1, "--keys", KEYS, "--clients", 4, "--json"]
    output = cluster.run("bench", *arguments, *small, expect=expect).stdout
    return [json.loads(line) for line in output.splitlines()]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_workload_runs_and_only_the_users_keys_remain(shared_cluster, protocol):
    shared_cluster.run("put", "mine", "kept")
    before = shared_cluster.run("scan").stdout

    rows = bench(shared_cluster, *WORKLOADS, "--protocol", protocol)

    assert [row["workload"] for row in rows] == WORKLOADS
    for row in rows:
        assert row["operations"] > 0 and row["errors"] == 0
        assert 0 < row["p50_us"] <= row["p99_us"] <= row["max_us"] <= row["elapsed_us"]
    assert shared_cluster.run("scan").stdout == before


@pytest.mark.parametrize("options", [[], ["--protocol", "resp", "--pipeline", 5, "--wait"]])
def test_each_counted_increment_is_in_the_store(shared_cluster, options):
    name = f"count{len(options)}"
    [row] = bench(shared_cluster, "incr-hot", "--dataset", name, *options)

    assert int(shared_cluster.redis().get(f"ringvote-bench/{name}/n{0:09}")) == row["operations"]


@pytest.mark.parametrize("workload", ["tally", "tally-multi"])
def test_each_counted_tally_is_in_the_shared_counter(shared_cluster, workload):
    options = ["--dataset", workload, "--protocol", "resp", "--pipeline", 2, "--wait"]
    [row] = bench(shared_cluster, workload, *options)

    counter = shared_cluster.redis().get(f"ringvote-bench/{workload}/n{0:09}")
    assert int(counter) == row["operations"] > 0


def test_the_workloads_with_scripts_lose_no_job_and_leave_no_key(shared_cluster):
    before = shared_cluster.redis().dbsize()
    rows = bench(shared_cluster, "limit", "queue", "queue-tagged", "--protocol", "resp")

    assert [(row["operations"] > 0, row["errors"]) for row in rows] == [(True, 0)] * 3
    assert shared_cluster.redis().dbsize() == before


@pytest.mark.parametrize("workload, key, count", COLLECTIONS)
def test_each_counted_addition_is_an_element(shared_cluster, workload, key, count):
    options = ["--dataset", workload, "--protocol", "resp", "--pipeline", 2, "--wait"]
    [row] = bench(shared_cluster, f"{workload}-hot", *options)

    size = shared_cluster.redis().execute_command(count, f"ringvote-bench/{workload}/{key}{0:09}")
    assert size == row["operations"] > 0


def test_the_collections_of_a_run_are_deleted(shared_cluster):
    before = shared_cluster.run("scan").stdout
    rows = bench(shared_cluster, *(each[0] for each in COLLECTIONS), "--protocol", "resp")

    assert [row["operations"] > 0 for row in rows] == [True] * len(COLLECTIONS)
    assert shared_cluster.run("scan").stdout == before


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_contended_transfers_move_money_and_keep_the_total(shared_cluster, protocol):
    bench(shared_cluster, "load", "transfer", "--dataset", protocol, "--protocol", protocol)

    values = shared_cluster.redis().mget(f"ringvote-bench/{protocol}/v{n:09}" for n in range(KEYS))
    balances = [int.from_bytes(value[:8], "big") for value in values]
    assert sum(balances) == KEYS * OPENING_BALANCE
    assert set(balances) != {OPENING_BALANCE}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_failed_operations_are_reported_and_not_counted_as_done(shared_cluster, protocol):
    options = ["--dataset", "never-loaded", "--protocol", protocol, "--read", "stale"]
    [row] = bench(shared_cluster, "get", *options, expect=1)

    assert row["operations"] == 0 and row["errors"] > 0
    assert "missing" in row["first_error"]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("putt", "not a workload"),
        ("load", "needs --dataset"),
        ("--dataset {tag}", "letters, digits"),
        ("--wait", "need --protocol"),
        ("transfer --protocol resp --pipeline 2", "cannot be pipelined"),
        ("pair --keys 1", "two --keys"),
        ("--protocol resp --read quorum", "no quorum reads"),
        ("--value-size 1000000", "in flight"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_with_its_cause(shared_cluster, arguments, cause):
    assert cause in shared_cluster.run("bench", *arguments.split(), expect=2).stderr
