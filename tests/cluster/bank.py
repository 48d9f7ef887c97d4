"""Clients that move money between accounts, whose total must never change."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import redis

from harness import wait_until

OPENING_BALANCE = 1000


class Bank:
    """Transfers run for as long as the `with` block does."""

    def __init__(self, cluster, accounts, clients, tolerate_errors=False):
        self.accounts = cluster.keys_in_distinct_shards(accounts, prefix="account")
        self.expected_total = accounts * OPENING_BALANCE
        self.transfers = [0] * clients

        self._cluster = cluster
        self._tolerate_errors = tolerate_errors
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(clients)
        self._futures = []
        cluster.redis().mset(dict.fromkeys(self.accounts, OPENING_BALANCE))

    def __enter__(self):
        self._futures = [self._pool.submit(self._run, i) for i in range(len(self.transfers))]
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        self._raise_errors()

    def wait_for_transfers(self, each, meanwhile=lambda: None):
        def every_client_has_made_progress():
            self._raise_errors()
            meanwhile()
            return min(self.transfers) >= each

        wait_until(every_client_has_made_progress, interval=0.005)

    def _raise_errors(self):
        for future in self._futures:
            if future.done():
                future.result()

    def _run(self, number):
        nodes = self._cluster.nodes
        client = self._cluster.redis(nodes[number % len(nodes)])
        choices = random.Random(number)

        while not self._stop.is_set():
            payer, payee = choices.sample(self.accounts, 2)
            amount = choices.randint(1, 50)
            try:
                client.pipeline().decrby(payer, amount).incrby(payee, amount).execute()
                self.transfers[number] += 1
            except redis.RedisError:
                if not self._tolerate_errors:
                    raise
