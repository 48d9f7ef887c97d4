"""Transactions across shards, under contention and without their coordinators."""

from bank import Bank
from harness import wait_until


def test_64_clients_on_8_accounts_all_make_progress_and_the_total_is_always_right(cluster):
    bank = Bank(cluster, accounts=8, clients=64)
    reader = cluster.redis("n2")

    def check_total():
        assert sum(map(int, reader.mget(bank.accounts))) == bank.expected_total

    with bank:
        bank.wait_for_transfers(each=10, meanwhile=check_total)
    check_total()
    cluster.wait_for_status(lambda status: status["in_doubt"] == status["outcomes"] == 0)


def test_the_workers_finish_the_transfers_of_coordinators_that_stay_dead(new_cluster):
    cluster = new_cluster().up(request_timeout_ms=2000)
    coordinators = [f"{node}.coordinatord" for node in cluster.nodes]
    bank = Bank(cluster, accounts=8, clients=12, tolerate_errors=True)

    with bank:
        bank.wait_for_transfers(each=3)

        # Each dies with yes votes replicated and no outcome sent, which leaves shards in doubt.
        for coordinator in coordinators:
            cluster.local("kill", coordinator, "--at", "before-send-global-commit")

        def all_coordinators_are_dead():
            rows = cluster.ps()
            return all(rows[coordinator]["pid"] is None for coordinator in coordinators)

        wait_until(all_coordinators_are_dead)

    cluster.wait_for_status(lambda status: status["in_doubt"] == 0, "the end of all doubt")
    client = cluster.redis()
    assert sum(int(client.get(account)) for account in bank.accounts) == bank.expected_total
    assert all(client.set(account, 0) for account in bank.accounts)
