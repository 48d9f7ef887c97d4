"""A replica is slow, its disk hangs, or its disk returns errors."""

import contextlib
import errno
import os
import subprocess

import pytest

from backups import running
from disks import Disk
from harness import PATIENCE_S, wait_until
from machines import MIB, assert_memory_within, leads, preload, wait_for_even_leads
from workload import Workload

VALUE_BYTES = MIB
KEYS = 8
SMALL_BUFFERS = {"log_kept_bytes": "2MiB", "checkpoint_bytes": "2MiB"}
MEMORY_LIMIT_BYTES = 56 * MIB
LIBFIU = ("fiu/fiu_run_preload.so", "fiu/fiu_posix_preload.so")
VOLUMES_MIB = [64, pytest.param(2048, marks=pytest.mark.soak)]


def overwrite(client, volume_mib):
    """Returns the last value of each key."""
    last = {}
    for number in range(volume_mib * MIB // VALUE_BYTES):
        key = f"key{number % KEYS}"
        last[key] = (b"%08d" % number) * (VALUE_BYTES // 8)
        assert client.set(key, last[key])
    return last


def assert_catches_up(cluster, values):
    """Once a node leads its share again, those keys are read from its own copy."""
    wait_for_even_leads(cluster)
    assert cluster.redis().mget(list(values)) == list(values.values())


@pytest.mark.root
@pytest.mark.parametrize("volume_mib", VOLUMES_MIB)
def test_a_leader_whose_disk_hangs_hands_over_and_memory_stays_bounded(custom_cluster, volume_mib):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=256) as disk:
        wait_for_even_leads(cluster.up(**SMALL_BUFFERS))
        with disk.frozen():
            with Workload(cluster) as load:
                cluster.wait_for_status(lambda status: leads(status)["n1"] == 0, "a handover")
                cluster.wait_for_status(lambda status: "n1 is stopping or its" in status["summary"])
                load.wait_for_commits(30)
            assert not load.errors
            assert "disk hangs" in cluster.log("n1.workerd")

            values = overwrite(cluster.redis("n1"), volume_mib)
            assert_memory_within(cluster, MEMORY_LIMIT_BYTES, "RssAnon")
        assert_catches_up(cluster, values)
        load.check()


@pytest.mark.parametrize("volume_mib", VOLUMES_MIB)
def test_a_replica_that_takes_nothing_holds_no_one_up(custom_cluster, volume_mib):
    cluster = custom_cluster.up(**SMALL_BUFFERS)
    cluster.local("pause", "n3.workerd")
    values = overwrite(cluster.redis(), volume_mib)
    assert_memory_within(cluster, MEMORY_LIMIT_BYTES, "RssAnon")

    cluster.local("resume", "n3.workerd")
    assert_catches_up(cluster, values)


@contextlib.contextmanager
def failing(cluster, daemon, call):
    """Restarts the daemon under libfiu. Yields a function that makes the call return EIO."""
    pipes = cluster.scratch / "fiu"
    libraries = preload(*LIBFIU)
    cluster.local("kill", daemon)
    cluster.local("start", daemon, env={"LD_PRELOAD": libraries, "FIU_CTRL_FIFO": str(pipes)})
    cluster.wait_healthy()

    command = f"enable name=posix/io/{call},failinfo={errno.EIO}"
    words = ["fiu-ctrl", "-f", pipes, "-c", command, str(cluster.ps()[daemon]["pid"])]
    yield lambda: subprocess.run(words, check=True, timeout=PATIENCE_S)

    wait_until(lambda: cluster.ps()[daemon]["pid"] is None, f"{daemon} to stop")
    last_words = cluster.log(daemon).splitlines()[-1]
    assert "stopping" in last_words and os.strerror(errno.EIO) in last_words
    cluster.local("start", daemon)
    cluster.wait_healthy()


@pytest.mark.parametrize("call", ["sync/fdatasync", "rw/pwrite"])
def test_a_lone_worker_acknowledges_nothing_after_eio(custom_cluster, call):
    cluster = custom_cluster.up(nodes=1)
    cluster.run("put", "before", "kept")

    with failing(cluster, "n1.workerd", call) as break_disk:
        break_disk()
        cluster.run("put", "after", "doubtful", "--timeout", 0.5, expect=(3, 4))
    assert cluster.run("get", "before").stdout == "kept"


def test_the_others_go_on_when_a_daemon_stops_on_eio(custom_cluster):
    cluster = custom_cluster.up(checkpoint_bytes="16KiB")

    with Workload(cluster) as load:
        for daemon in ("n1.workerd", "n2.coordinatord"):
            with failing(cluster, daemon, "sync/fdatasync") as break_disk:
                break_disk()
                load.wait_for_commits(50)
    load.check()


@pytest.mark.parametrize("command", ["backup", "export"])
def test_a_long_output_is_flushed_as_it_grows_and_stops_if_that_fails(new_cluster, command):
    environment = {
        "LD_PRELOAD": preload(*LIBFIU),
        "FIU_ENABLE": f"enable name=posix/io/sync/fsync,failinfo={errno.EIO}",
    }
    cluster = new_cluster().up(nodes=1, shards=4)
    values = overwrite(cluster.redis(), KEYS)
    output = cluster.scratch / "output"
    arguments = ["backup", "-"] if command == "backup" else ["export"]

    with output.open("wb") as file:
        with running(cluster, *arguments, extra_env=environment, stdout=file) as process:
            _, errors = process.communicate(timeout=PATIENCE_S)

    assert process.returncode == 2 and os.strerror(errno.EIO) in errors.decode()
    assert 0 < output.stat().st_size < sum(map(len, values.values()))
