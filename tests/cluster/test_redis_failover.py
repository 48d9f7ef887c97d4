"""Redis clients of one node see no error and no double count while the other nodes fail."""

import threading
from concurrent.futures import ThreadPoolExecutor

from harness import wait_until

TOTAL = 1000
ROUNDS_BETWEEN_FAULTS = 10


def test_increments_transfers_and_renames_go_on_while_other_nodes_are_killed(cluster):
    client = cluster.redis("n1")
    accounts = [f"account{number}" for number in range(4)]
    client.mset({**dict.fromkeys(accounts, 0), accounts[0]: TOTAL, "token0": "here"})

    def increment(done):
        client.incr(f"counter{done % 8}")

    def transfer(done):
        pair = accounts[done % 4], accounts[(done + 1) % 4]

        def move(pipeline):
            source, target = map(int, pipeline.mget(pair))
            pipeline.multi()
            pipeline.mset({pair[0]: source - 1, pair[1]: target + 1}).incr("transfers")

        client.transaction(move, *pair)
        assert sum(map(int, client.mget(accounts))) == TOTAL

    def rename(done):
        client.rename(f"token{done}", f"token{done + 1}")

    jobs = [increment, increment, transfer, transfer, rename]
    rounds = [0] * len(jobs)
    stop = threading.Event()

    def repeat(index):
        while not stop.is_set():
            jobs[index](rounds[index])
            rounds[index] += 1

    def wait_for_progress():
        goals = [done + ROUNDS_BETWEEN_FAULTS for done in rounds]
        wait_until(
            lambda: any(run.done() for run in runs) or all(map(int.__ge__, rounds, goals)),
            "every client to go on",
        )

    with ThreadPoolExecutor(len(jobs)) as pool:
        runs = [pool.submit(repeat, index) for index in range(len(jobs))]
        try:
            for node in ("n2", "n3"):
                wait_for_progress()
                cluster.local("kill", node)
                wait_for_progress()
                cluster.local("start", node)
                cluster.wait_healthy()
        finally:
            stop.set()
    for run in runs:
        run.result()

    assert sum(map(int, client.mget([f"counter{n}" for n in range(8)]))) == sum(rounds[:2])
    assert int(client.get("transfers")) == sum(rounds[2:4])
    assert client.keys("token*") == [f"token{rounds[4]}".encode()]
