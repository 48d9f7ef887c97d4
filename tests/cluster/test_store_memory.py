"""What a store takes of the page cache, the address space and the heap."""

import os
import random
import re
import subprocess
from pathlib import Path

import pytest

from disks import Disk
from harness import BIN
from machines import KIB, MIB, is_sanitized, memory_bytes
from test_full_disk import VALUE, try_set, wait_for_writes

PAGE_BYTES = 4 * KIB
BATCH_KEYS = 500

unsanitized = pytest.mark.skipif(is_sanitized(), reason="a sanitizer has its own ways with memory")


def write(client, keys, value):
    for start in range(0, len(keys), BATCH_KEYS):
        client.mset(dict.fromkeys(keys[start:][:BATCH_KEYS], value))


def worker_pid(cluster):
    return cluster.ps()["n1.workerd"]["pid"]


def cold_cost(cluster, data_file, work):
    """What the worker's loop reads, and how often it waits for that, with nothing cached."""
    cluster.stop_all()
    with data_file.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    cluster.local("up")
    loop = Path("/proc/{0}/task/{0}".format(worker_pid(cluster)))

    def so_far():
        read_bytes = re.search(r"read_bytes: (\d+)", (loop / "io").read_text())[1]
        return int(read_bytes), int((loop / "stat").read_text().split()[11])

    before = so_far()
    work(cluster.redis())
    cost = [after - earlier for after, earlier in zip(so_far(), before)]
    print(f"{work.__name__}: {cost[0] // KIB} KiB in {cost[1]} waits")
    return cost


@pytest.mark.root
def test_cold_lookups_read_little_while_scans_and_large_values_read_ahead(custom_cluster):
    cluster = custom_cluster
    keys = [f"key{number}" for number in range(24000)]
    random.Random(1).shuffle(keys)
    sample = keys[:12000:120]
    value, large = bytes(1200), bytes(8 * MIB)

    def lookups(client):
        assert [client.get(key) for key in sample] == [value] * len(sample)

    def scan(client):
        assert len(client.keys("key*")) == len(keys)

    def large_value(client):
        assert client.get("large") == large

    with Disk(cluster, ["n1"], size_mib=512) as disk:
        client = cluster.up(nodes=1, shards=2, checkpoint_bytes="4MiB", scrub_bytes_per_s=0).redis()
        client.set("large", large)
        write(client, keys, value)
        data_file = disk.path / "n1/workerd/data.mdb"

        assert 0 < cold_cost(cluster, data_file, lookups)[0] < len(sample) * 4 * PAGE_BYTES
        assert cold_cost(cluster, data_file, scan)[1] < len(keys) * len(value) / PAGE_BYTES / 16
        assert cold_cost(cluster, data_file, large_value)[1] < len(large) / PAGE_BYTES / 16


@unsanitized
@pytest.mark.parametrize("limit", [f"--as={600 * MIB}", f"--fsize={64 * MIB}"])
def test_a_store_at_a_limit_of_the_process_acts_as_on_a_full_disk(custom_cluster, limit):
    cluster = custom_cluster.configure(nodes=1, shards=2, checkpoint_bytes="4MiB")
    start = ["prlimit", limit, BIN / "ringvote", "local", "up", "--dir", cluster.dir]
    subprocess.run(start, check=True, capture_output=True)
    most_mib = int(limit.split("=")[1]) // MIB
    client = cluster.redis()

    keys = []
    value = VALUE * 8
    while try_set(client, f"key{len(keys)}", value):
        keys.append(f"key{len(keys)}")
    print(f"{len(keys)} MiB fit")
    assert most_mib / 5 < len(keys) < most_mib
    assert "data.mdb can grow to only" in cluster.log("n1.workerd")

    cluster.stop_all()
    subprocess.run(start, check=True, capture_output=True)
    assert client.get(keys[0]) == client.get(keys[-1]) == value
    assert client.delete(*keys[1:20]) == 19
    wait_for_writes(cluster)


@unsanitized
def test_a_store_made_with_large_pages_opens_here_and_keeps_its_bound_on_the_heap(custom_cluster):
    cluster = custom_cluster
    library = cluster.scratch / "page_size.so"
    source = Path(__file__).with_name("page_size.c")
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library], check=True)

    checkpoint_bytes = 4 * MIB
    cluster.configure(nodes=1, shards=2, checkpoint_bytes=checkpoint_bytes)
    cluster.local("up", env={"LD_PRELOAD": str(library)})
    keys = [f"key{number:05}" for number in range(40000)]
    write(cluster.redis(), keys, bytes(1000))
    cluster.stop_all()

    # Small changes all over the tree, so that each has a page to itself.
    cluster.local("up")
    client = cluster.redis()
    pid = worker_pid(cluster)
    scattered = random.Random(1).sample(keys, 6000)
    peak_bytes = 0
    for start in range(0, len(scattered), 20):
        client.mset(dict.fromkeys(scattered[start:][:20], "small"))
        peak_bytes = max(peak_bytes, memory_bytes(pid, "RssAnon"))

    print(f"{peak_bytes // MIB} MiB of heap")
    assert peak_bytes < 5 * checkpoint_bytes
    assert client.mget(scattered) == [b"small"] * len(scattered)
