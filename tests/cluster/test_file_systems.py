"""File systems other than ext4, above all when another program has taken their last block."""

from pathlib import Path

import pytest

from disks import Disk
from harness import wait_until
from test_full_disk import VALUE, try_set, wait_for_writes

pytestmark = pytest.mark.root

SMALLEST_MIB = {"xfs": 300, "btrfs": 128, "ext3": 64}


def disk_of(cluster, kind):
    is_module = any(Path("/lib/modules").glob(f"*/kernel/fs/{kind}"))
    if not is_module and kind not in Path("/proc/filesystems").read_text().split():
        pytest.skip(f"the kernel has no {kind}")
    return Disk(cluster, ["n1"], SMALLEST_MIB[kind], kind)


def fill_until_refused(cluster, disk):
    """Returns the keys that the reserve still took."""
    client = cluster.redis()
    keys = []
    disk.fill()
    while try_set(client, f"late{len(keys)}"):
        keys.append(f"late{len(keys)}")
    return keys


@pytest.mark.parametrize("kind", ["xfs", "btrfs"])
def test_reads_deletes_and_restarts_work_with_no_block_left(custom_cluster, kind):
    cluster = custom_cluster
    with disk_of(cluster, kind) as disk:
        client = cluster.up(nodes=1).redis()
        keys = [f"early{number}" for number in range(6)]
        client.mset(dict.fromkeys(keys, VALUE))

        keys += fill_until_refused(cluster, disk)
        assert client.delete(keys.pop()) == 1

        for stop in (["kill", "n1"], ["down"]):
            cluster.local(*stop)
            disk.fill()
            cluster.local("start", "n1")
            assert cluster.redis().mget(keys) == [VALUE] * len(keys)
            assert cluster.redis().delete(keys.pop()) == 1

        disk.make_room()
        wait_for_writes(cluster)
        assert cluster.redis().mget(keys) == [VALUE] * len(keys)


def test_a_btrfs_store_whose_files_are_copied_on_write_serves_with_no_block_left(custom_cluster):
    """So are those of version 1.0.0, and those that were copied into place."""
    cluster = custom_cluster
    with disk_of(cluster, "btrfs") as disk:
        keys = [f"early{number}" for number in range(6)]
        cluster.up(nodes=1).redis().mset(dict.fromkeys(keys, VALUE))
        cluster.stop_all()
        for path in disk.path.glob("n1/*/*.mdb*"):
            contents = path.read_bytes()
            path.unlink()
            path.write_bytes(contents)
        cluster.local("start", "n1")
        wait_for_writes(cluster)

        keys += fill_until_refused(cluster, disk)
        assert cluster.redis().delete(keys.pop()) == 1
        cluster.local("kill", "n1")
        disk.fill()
        cluster.local("start", "n1")
        assert cluster.redis().mget(keys) == [VALUE] * len(keys)


@pytest.mark.soak
def test_a_store_that_cannot_allocate_ahead_refuses_writes_in_time(custom_cluster):
    cluster = custom_cluster
    with disk_of(cluster, "ext3"):
        client = cluster.up(nodes=1).redis()
        keys = []
        while try_set(client, f"key{len(keys)}"):
            keys.append(f"key{len(keys)}")

        assert client.mget(keys) == [VALUE] * len(keys)
        assert client.delete(*keys) == len(keys) > 0
        wait_until(lambda: try_set(client, "again"), "writes to resume")
