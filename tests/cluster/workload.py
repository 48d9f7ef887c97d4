"""Clients that make transfers, appends and reads over the Redis protocol, and the checks on them.

    with Workload(cluster) as load:
        ...                       # faults, with load.wait_for_commits() between them
    load.check()
"""

import collections
import itertools
import json
import random
import threading
import time

import redis

from harness import BIN, run_program, wait_until

CHECKER = BIN.parent / "tests" / "check-history"
ACCOUNTS = 8
OPEN_LISTS = 8

# The lists in use move on, so that reads stay short.
TRANSACTIONS_PER_LIST = 32

# Keeps a client from spinning on a daemon that is down.
RECONNECT_PAUSE_S = 0.02

# The one error that promises that nothing was applied.
NOT_APPLIED = "UNAVAILABLE nothing was written"

Transfer = collections.namedtuple("Transfer", "source target amount")


def check_history(transactions, path, expect=0):
    """Runs the history checker, whose input tests/history/check_history.c describes."""
    path.write_text("".join(json.dumps(each) + "\n" for each in transactions))
    result = run_program(CHECKER, path, expect=(0, 1))
    assert result.returncode == expect, result.stdout
    return result.stdout


def now_us():
    return time.monotonic_ns() // 1000


def elements_of(value):
    return [int(word) for word in (value or b"").split()]


class Workload:
    """Each transfer also appends to a list, so the lists tell what every balance must be."""

    def __init__(self, cluster, nodes=None, clients=3, seed=1, prefix="load"):
        self.cluster = cluster
        self.prefix = prefix
        self.history = []
        self.errors = []  # all that a client saw, lost connections included
        self.commits = 0  # of transactions that wrote
        self._nodes = nodes or cluster.nodes
        self._accounts = [f"{prefix}:account:{number}" for number in range(ACCOUNTS)]
        self._transfers = {}  # by the element appended with it
        self._totals = set()  # that audits saw
        self._ids = itertools.count(1)
        self._elements = itertools.count(1)
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._crashes = []
        self._threads = [
            threading.Thread(target=self._run_client, args=(number, seed), daemon=True)
            for number in range(clients)
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def wait_for_commits(self, count=10):
        goal = self.commits + count
        wait_until(lambda: self.commits >= goal, f"{count} more commits", interval=0.005)

    def list_key(self, number):
        return f"{self.prefix}:list:{number}"

    def check(self):
        """Once the clients have stopped and the cluster serves: reads everything, and judges."""
        assert not self._crashes and self.commits > 0
        numbers = sorted({op[1] for each in self.history for op in each["ops"]})

        invoked_us = now_us()
        values = self.cluster.redis(self._nodes[0]).mget(
            self._accounts + [self.list_key(number) for number in numbers]
        )
        reads = [["read", n, elements_of(value)] for n, value in zip(numbers, values[ACCOUNTS:])]
        self._record(next(self._ids), "ok", invoked_us, reads)
        check_history(self.history, self.cluster.scratch / "history.jsonl")

        expected = [0] * ACCOUNTS
        for element in itertools.chain.from_iterable(read[2] for read in reads):
            if transfer := self._transfers.get(element):
                expected[transfer.source] -= transfer.amount
                expected[transfer.target] += transfer.amount
        assert [int(value or 0) for value in values[:ACCOUNTS]] == expected
        assert self._totals <= {0}, "an audit saw part of a transfer"

    def _record(self, number, outcome, invoked_us, ops):
        times = {"invoked_us": invoked_us, "completed_us": now_us()}
        with self._lock:
            self.history.append({"id": number, "outcome": outcome, **times, "ops": ops})
            self.commits += outcome == "ok" and any(op[0] == "append" for op in ops)

    def _run_client(self, number, seed):
        rng = random.Random(f"{seed}/{number}")
        clients = [self.cluster.redis(node) for node in self._nodes]
        try:
            while not self._stopping.is_set():
                if not self._run_transaction(rng.choice(clients), rng):
                    self._stopping.wait(RECONNECT_PAUSE_S)
        except Exception as crash:
            self._crashes.append(crash)
            raise

    def _plan(self, number, pipeline, rng):
        """Queues the commands. Returns the list operations, and whether an audit follows them."""
        kind = rng.choice(["transfer", "transfer", "lists", "lists", "lists", "audit"])
        steps = {
            "transfer": ["append"],
            "lists": rng.choices(["append", "read"], k=rng.randint(1, 4)),
            "audit": ["read"],
        }[kind]

        ops = []
        for step in steps:
            key = number // TRANSACTIONS_PER_LIST + rng.randrange(OPEN_LISTS)
            if step == "append":
                ops.append([step, key, next(self._elements)])
                pipeline.append(self.list_key(key), f"{ops[-1][2]} ")
            else:
                ops.append([step, key, []])
                pipeline.get(self.list_key(key))

        if kind == "transfer":
            transfer = Transfer(*rng.sample(range(ACCOUNTS), 2), rng.randint(1, 1000))
            self._transfers[ops[0][2]] = transfer
            pipeline.decrby(self._accounts[transfer.source], transfer.amount)
            pipeline.incrby(self._accounts[transfer.target], transfer.amount)
        elif kind == "audit":
            pipeline.mget(self._accounts)
        return ops, kind == "audit"

    def _run_transaction(self, client, rng):
        number = next(self._ids)
        pipeline = client.pipeline(transaction=True)
        ops, audits = self._plan(number, pipeline, rng)

        invoked_us = now_us()
        try:
            replies = pipeline.execute()
        except redis.RedisError as error:
            self.errors.append(error)
            not_applied = NOT_APPLIED in str(error)
            self._record(number, "failed" if not_applied else "unknown", invoked_us, ops)
            return False

        for op, reply in zip(ops, replies):
            if op[0] == "read":
                op[2] = elements_of(reply)
        if audits:
            self._totals.add(sum(int(value or 0) for value in replies[-1]))
        self._record(number, "ok", invoked_us, ops)
        return True
