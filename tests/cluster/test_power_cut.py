"""All nodes lose power at once: whatever was not flushed is gone."""

import pytest

from disks import Disk
from workload import Workload

pytestmark = pytest.mark.root


def restore_power(cluster):
    cluster.local("start", "all")
    for daemon in cluster.ps():
        assert "damaged" not in cluster.log(daemon), "the power cut damaged a store"
    cluster.wait_healthy()


def test_a_power_cut_loses_what_was_not_flushed_but_no_acknowledged_write(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=64) as disk:
        cluster.up(nodes=1)
        for number in range(3):
            cluster.run("put", "key", number)
            (disk.path / "unflushed").write_text("lost")
            disk.cut_power()
            assert not any(path.read_text() for path in disk.path.glob("unflushed"))

            restore_power(cluster)
            assert cluster.run("get", "key").stdout == str(number)


@pytest.mark.parametrize("cuts", [2, pytest.param(50, marks=pytest.mark.soak)])
def test_power_cuts_under_load_leave_every_transaction_whole(custom_cluster, cuts):
    cluster = custom_cluster
    with Disk(cluster, ["n1", "n2", "n3"], size_mib=128) as disk:
        cluster.up(checkpoint_bytes="16KiB")
        with Workload(cluster, clients=6) as load:
            for _ in range(cuts):
                load.wait_for_commits(150)
                disk.cut_power()
                restore_power(cluster)
            load.wait_for_commits()
        load.check()
        cluster.wait_for_status(lambda status: status["in_doubt"] == 0, "nothing in doubt")


@pytest.mark.soak
def test_power_cuts_during_large_checkpoints_lose_no_acknowledged_write(custom_cluster):
    cluster = custom_cluster
    keys = [f"key{number}" for number in range(6000)]
    with Disk(cluster, ["n1"], size_mib=512) as disk:
        cluster.up(nodes=1, checkpoint_bytes="8MiB")
        for version in range(6):
            value = b"%08d" % version * 250
            for first in range(0, len(keys), 500):
                assert cluster.redis().mset(dict.fromkeys(keys[first : first + 500], value))
            disk.cut_power()
            restore_power(cluster)
            assert set(cluster.redis().mget(keys)) == {value}
