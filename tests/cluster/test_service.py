"""A daemon as systemd sees it. tests/guest does the same under a real one."""

import contextlib
import os
import re
import socket
import subprocess

import pytest

from disks import Disk
from harness import BIN, PATIENCE_S, run_program, wait_until
from machines import DAEMONS

WATCHDOG_S = 0.3
SILENCE_S = 5 * WATCHDOG_S


class Service:
    """Runs n1's workerd with a notification socket, a watchdog and a journal."""

    def __init__(self, cluster):
        self._journal = cluster.scratch / "journal"
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(cluster.scratch / "notify"))

        with self._journal.open("w") as journal:
            status = os.fstat(journal.fileno())
            variables = {
                "NOTIFY_SOCKET": self._socket.getsockname(),
                "WATCHDOG_USEC": str(int(WATCHDOG_S * 1e6)),
                "JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}",
            }
            self.process = subprocess.Popen(
                [BIN / "workerd", "--config", cluster.config("n1")],
                env={**os.environ, **variables},
                stderr=journal,
            )

    def notice(self, timeout=PATIENCE_S):
        self._socket.settimeout(timeout)
        with contextlib.suppress(TimeoutError):
            return self._socket.recv(4096).decode()

    def lines(self):
        return self._journal.read_text().splitlines()

    def close(self):
        self.process.kill()
        self.process.wait()
        self._socket.close()


def test_it_is_ready_without_a_quorum_feeds_the_watchdog_and_logs_with_levels(custom_cluster):
    with contextlib.closing(Service(custom_cluster.configure())) as service:
        assert [service.notice() for _ in range(3)] == ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]

        service.process.terminate()
        wait_until(lambda: service.notice() == "STOPPING=1", "the notice of a stop")
        assert service.process.wait(PATIENCE_S) == 0

        lines = service.lines()
        assert lines[0].startswith("<6>Ringvote") and lines[-1] == "<6>stopped"
        assert all(re.match("<[3467]>", line) for line in lines)


@pytest.mark.root
def test_the_watchdog_starves_while_the_disk_hangs(custom_cluster):
    cluster = custom_cluster
    with Disk(cluster, ["n1"], size_mib=256) as disk:
        cluster.up(shards=3).local("kill", "n1.workerd")
        with contextlib.closing(Service(cluster)) as service:
            wait_until(lambda: service.notice() == "WATCHDOG=1", "the first feeding")

            def starves_after_a_write():
                cluster.run("put", "key", "value", expect=(0, 3, 4))
                return any(service.notice(SILENCE_S) is None for _ in range(20))

            with disk.frozen():
                wait_until(starves_after_a_write)
            assert service.notice() == "WATCHDOG=1"


def test_requests_write_nothing_to_the_logs(new_cluster):
    cluster = new_cluster().up(nodes=1, shards=4)
    first, second = cluster.keys_in_distinct_shards(2)

    def transfer_and_read():
        cluster.run("txn", f"add {first} -1", f"add {second} 1")
        assert cluster.redis().get(first)

    def logged():
        """Without what a stalled machine can cause at any time."""
        lines = [line for each in DAEMONS for line in cluster.log(f"n1.{each}").splitlines()]
        return [line for line in lines if not re.search("the disk|the link|silent|is back", line)]

    transfer_and_read()
    at_start = logged()
    for _ in range(20):
        transfer_and_read()
    assert logged() == at_start


def test_only_a_good_file_without_its_section_makes_a_daemon_unwanted(custom_cluster):
    cluster = custom_cluster.configure(nodes=4)
    bad_file = cluster.scratch / "bad.conf"
    bad_file.write_text("[nonsense]\n")

    for daemon, path, code in [
        ("coordinatord", cluster.config("n1"), 0),
        ("coordinatord", bad_file, 0),
        ("coordinatord", cluster.config("n4"), 1),
        ("workerd", cluster.config("n4"), 0),
    ]:
        run_program(daemon, "--config", path, "--is-wanted", expect=code)


def test_a_busy_port_is_not_the_status_that_stops_restarts(custom_cluster):
    cluster = custom_cluster.configure()
    with socket.create_server(("127.0.0.1", cluster.port_of("n1", "workerd"))):
        assert "in use" in run_program("workerd", "-c", cluster.config("n1"), expect=3).stderr
