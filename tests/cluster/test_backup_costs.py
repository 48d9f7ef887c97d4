"""A backup under writes succeeds over slow links, and takes a bounded share of the disk."""

import os
import random

from backups import filler, put_all, running, unpack_backup
from bank import Bank
from harness import PATIENCE_S
from machines import KIB, MIB

CHECKPOINT_BYTES = 256 * KIB


def test_a_backup_under_transfers_succeeds_with_100_ms_between_the_nodes(distant_cluster):
    cluster = distant_cluster.up(shards=6)
    cluster.wait_for_intended_leaders()
    path = cluster.scratch / "backup"

    with Bank(cluster, accounts=6, clients=6, tolerate_errors=True) as bank:
        cluster.set_delay(one_way_ms=100)
        bank.wait_for_transfers(each=min(bank.transfers) + 1)
        cluster.run("backup", path)
        cluster.set_delay(0)

    saved = unpack_backup(path.read_bytes())
    assert sum(int(saved[name.encode()][0]) for name in bank.accounts) == bank.expected_total


def test_slow_backups_under_writes_grow_the_file_by_at_most_three_times_the_data(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=4, checkpoint_bytes=CHECKPOINT_BYTES)
    entries = filler(4000, 1000)
    put_all(cluster, entries)
    data_bytes = sum(len(key) + len(value) for key, (value, _) in entries.items())
    data_file = cluster.dir / "n1/workerd/data.mdb"
    size_before = data_file.stat().st_size
    client, keys, choices = cluster.redis(), list(entries), random.Random(1)

    for _ in range(4):
        # With its output unread, a backup stops in its first page.
        with running(cluster, "backup", "-") as process:
            start_of_file, expected = process.stdout.read(1), dict(entries)
            for _ in range(50):
                written = {key: os.urandom(1000) for key in choices.sample(keys, 200)}
                client.mset(written)
                entries.update((key, (value, 0)) for key, value in written.items())
            rest, errors = process.communicate(timeout=PATIENCE_S)

        assert process.returncode == 0, errors
        assert unpack_backup(start_of_file + rest) == expected

    growth = data_file.stat().st_size - size_before
    print(f"{data_bytes / MIB:.1f} MiB of data; the file grew by {growth / MIB:.1f} MiB")
    assert growth <= 3 * data_bytes + 6 * CHECKPOINT_BYTES
