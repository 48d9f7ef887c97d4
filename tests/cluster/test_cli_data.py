"""The data commands against a real cluster."""

import pytest

from harness import wait_until


@pytest.fixture
def run(shared_cluster):
    return shared_cluster.run


def test_bytes_that_are_not_text_are_base64_in_json(run, shared_cluster):
    run("put", b"\xff", input=b"\0\xfe", text=False)
    item = shared_cluster.json("get", b"\xff")
    assert (item["key_base64"], item["value_base64"]) == ("/w==", "AP4=")


def test_a_repeat_with_a_token_is_applied_once(run):
    assert [run("add", "once", -5, "--token", "t").stdout for _ in range(2)] == ["-5\n"] * 2
    run("add", "once", 1, "--token", "t", expect=2)


def test_a_failed_condition_changes_nothing_and_is_named(run):
    run("put", "c", "1", "--if-absent")
    run("put", "c", "2", "--if-absent", expect=1)
    assert "operation 2" in run("txn", "put d 1", "add c -2 min 0", expect=1).stderr
    run("del", "d", expect=1)
    assert run("get", "c").stdout == "1"


def test_a_transaction_file_in_a_legacy_code_page_is_refused_by_line(run):
    refusal = run("txn", input=b"put legacy 1\nput caf\xe9 1\n", text=False, expect=2)
    assert b":2: the line is not UTF-8" in refusal.stderr
    run("get", "legacy", expect=1)


def test_a_no_break_space_in_a_transaction_must_be_in_quotes(run):
    assert "no-break space" in run("txn", input="put pasted\u00a0 1\n", expect=2).stderr
    run("txn", input="put pasted '1\u00a0000'£\n")
    assert run("get", "pasted").stdout == "1\u00a0000£"


def test_a_key_expires(run):
    run("put", "brief", "v", "--ttl", 0.2)
    wait_until(lambda: run("get", "brief", expect=(0, 1)).returncode == 1, "the expiry")


def test_a_scan_is_in_byte_order_across_shards_and_pages(run):
    keys = sorted(f"s/{number}" for number in range(5000))
    run("txn", input="".join(f"put {key} v\n" for key in keys))
    assert run("scan", "s/").stdout.split() == keys
    assert run("scan", "--limit", 1, "s/", "--values").stdout == "s/0\tv\n"
