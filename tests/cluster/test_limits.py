"""Keys, values and transactions of the largest size."""

import random

import pytest

MIB = 1 << 20

# The longest that a request may be given: under a sanitizer, copying 64 MiB about takes a while.
TIMEOUT_S = 300


@pytest.fixture
def run(cluster):
    def run_patiently(*arguments, **options):
        return cluster.run(*arguments, "--timeout", TIMEOUT_S, timeout=2 * TIMEOUT_S, **options)

    return run_patiently


def test_the_largest_key_and_value_come_back_exactly_and_larger_are_refused(run):
    key, value = "L" * 8192, random.Random(1).randbytes(16 * MIB)
    run("put", key, input=value, text=False)
    assert run("get", key, text=False).stdout == value
    assert len(run("scan", "L", "--values", "--json").stdout) > len(value)
    assert "8 KiB" in run("put", key + "L", "v", expect=2).stderr
    assert "16 MiB" in run("put", "k", input="x" * (16 * MIB + 1), expect=2).stderr


def largest_transaction():
    return "".join(f"put B{i} {'x' * (16 * MIB - 2)}\n" for i in range(4))


def test_a_transaction_has_up_to_100000_operations_and_no_more_than_64_mib(run):
    assert run("txn", input="add many 1\n" * 100_000).stdout.endswith("\t100000\n")
    assert ":100001:" in run("txn", input="add many 1\n" * 100_001, expect=2).stderr
    assert "64 MiB" in run("txn", input=largest_transaction() + "get k", expect=2).stderr


@pytest.mark.soak
def test_a_transaction_of_64_mib_commits(run):
    run("txn", input=largest_transaction())
    assert run("get", "B3").stdout == "x" * (16 * MIB - 2)
