"""Backups taken during transfers, moves and kills either fail cleanly or are of one instant."""

import contextlib
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from backups import filler, put_all, running
from bank import Bank
from harness import PATIENCE_S, Cluster

FILLER = filler(1500, 500)
DAEMONS = ["workerd", "kvd", "coordinatord"]


class Relay:
    """Sets bits 1, 2, 3, ... in several shards in turn, each after the last is acknowledged."""

    def __init__(self, cluster):
        self.keys = cluster.keys_in_distinct_shards(4, prefix="relay")
        self.acknowledged = 0
        self.stop = threading.Event()
        self._client = cluster.redis("n2")

    def run(self):
        while not self.stop.is_set():
            # Bits, so that a late copy of a write that was repeated changes nothing.
            number = self.acknowledged + 1
            key = self.keys[number % len(self.keys)]
            with contextlib.suppress(redis.RedisError):
                self._client.setbit(key, number, 1)
                self.acknowledged = number

    def written_in(self, client):
        return sorted(
            8 * position + bit
            for value in client.mget(self.keys)
            for position, byte in enumerate(value or b"")
            for bit in range(8)
            if byte & 0x80 >> bit
        )


class Trial:
    def __init__(self, source, target):
        self.source, self.target = source, target
        self.bank = Bank(source, accounts=6, clients=6, tolerate_errors=True)
        self.relay = Relay(source)
        self.path = source.scratch / "backups" / "backup"
        self.path.parent.mkdir()
        self.choices = random.Random(1)

    def back_up(self, meanwhile=lambda: None):
        """Returns whether the backup was made."""
        self.bank.wait_for_transfers(each=min(self.bank.transfers) + 1)
        acknowledged = self.relay.acknowledged
        with running(self.source, "backup", self.path, "--timeout", 5) as process:
            meanwhile()
            _, errors = process.communicate(timeout=PATIENCE_S)

        if process.returncode != 0:
            assert process.returncode == 3, errors
            assert not list(self.path.parent.iterdir())
            return False

        restored = self.target.redis()
        restored.flushall()
        self.target.run("restore", self.path)
        self.path.unlink()

        assert sum(map(int, restored.mget(self.bank.accounts))) == self.bank.expected_total
        written = self.relay.written_in(restored)
        assert written == list(range(1, len(written) + 1)) and len(written) >= acknowledged
        assert restored.mget(FILLER) == [value for value, _ in FILLER.values()]
        return True

    def calm(self):
        self.source.wait_settled()
        return self.back_up()

    def during_a_move(self):
        weight = 1 if self.source.wait_settled()["nodes"][3]["weight"] > 1 else 4
        self.source.run("node", "set", "n4", "--weight", weight)
        return self.back_up()

    def during_a_kill(self):
        victim = f"n{self.choices.randint(1, 3)}.{self.choices.choice(DAEMONS + DAEMONS[:1])}"
        is_made = self.back_up(lambda: self.source.local("kill", victim))
        self.source.local("start", victim)
        self.source.wait_healthy()
        return is_made


@contextlib.contextmanager
def trial_under_load():
    with Cluster() as source, Cluster() as target, ThreadPoolExecutor(1) as pool:
        put_all(source.up(nodes=4, shards=8), FILLER)
        trial = Trial(source, target.up(nodes=1, shards=3))
        relaying = pool.submit(trial.relay.run)
        try:
            with trial.bank:
                yield trial
        finally:
            trial.relay.stop.set()
            relaying.result()


def test_backups_during_transfers_a_move_and_a_kill_restore_to_the_right_total():
    with trial_under_load() as trial:
        assert any([trial.calm(), trial.during_a_move(), trial.during_a_kill(), trial.calm()])


@pytest.mark.soak
def test_twenty_backups_under_load_restore_to_the_right_total_or_fail_cleanly():
    with trial_under_load() as trial:
        kinds = [trial.calm, trial.during_a_move, trial.during_a_kill, trial.during_a_kill]
        made = [kinds[number % len(kinds)]() for number in range(20)]
    print(f"{sum(made)} of {len(made)} backups were made")
    assert sum(made) >= len(made) // 2
