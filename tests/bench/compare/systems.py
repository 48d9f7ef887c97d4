"""Starts, drives and stops Ringvote, Redis, Valkey and etcd, each with three copies of the data."""

import http.client
import json
import os
import shutil
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from generator import VALUE_BYTES, BenchError, Generator, Sample, Setup, Work
from ports import PortBlock

MEMBERS = 3
DATASET = "compare"
PATIENCE_S = 60
POLL_S = 0.05
LOG_TAIL_CHARACTERS = 1000

# A run with a kill must outlast the slowest election.
KILL_AFTER_S = 1.5
KILL_RUN_S = 6

# Long enough for what the last run left to do: a checkpoint, or the rewrite of Redis's log.
CALM_S = 2


def busy_us() -> float:
    """CPU time since the machine started: of all processes, and of the kernel's interrupts."""
    with open("/proc/stat") as stat:
        user, nice, system, _, _, irq, softirq = map(int, stat.readline().split()[1:8])
    return (user + nice + system + irq + softirq) * 1e6 / os.sysconf("SC_CLK_TCK")


class System(ABC):
    """Serves inside a `with` block, and leaves neither processes nor files behind."""

    load_work = Work("load", 64, pipeline=16)

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.environment: dict[str, str] = {}  # added for the programs that it runs

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup:
            self.dir = Path(tempfile.mkdtemp(prefix="ringvote-bench-", dir=self.setup.scratch))
            self._cleanup.callback(shutil.rmtree, self.dir)
            block = PortBlock()
            self._cleanup.callback(block.release)
            self.ports = [block.first + member for member in range(MEMBERS)]

            self._start()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @abstractmethod
    def _start(self) -> None:
        """Returns once it serves."""

    @abstractmethod
    def _command(self, work: Work) -> list[str]:
        """The generator, with the options that are this system's own."""

    def _leader(self) -> int:
        raise BenchError(f"{type(self).__name__} has no failover to measure")

    def _kill(self, member: int) -> None:
        raise NotImplementedError

    def _spawn(self, name: str, command: list[str]) -> "subprocess.Popen[bytes]":
        with open(self.dir / f"{name}.log", "wb") as log:
            # A session each, as `ringvote local` gives: the kernel shares the cores out by session.
            process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.dir, start_new_session=True
            )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process

    def _wait_until(self, condition: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            if time.monotonic() > deadline:
                tails = [log.read_text()[-LOG_TAIL_CHARACTERS:] for log in self.dir.glob("*.log")]
                raise BenchError("\n".join([f"waited {PATIENCE_S} s for {what}", *tails]))
            time.sleep(POLL_S)

    def _client_ports(self) -> list[int]:
        return self.ports

    def begin(self, work: Work, seconds: float, avoided_port: int | None = None) -> Generator:
        ports = [port for port in self._client_ports() if port != avoided_port]
        options = {
            "servers": ",".join(f"127.0.0.1:{port}" for port in ports),
            "clients": work.clients,
            "seconds": seconds,
            "keys": self.setup.keys,
            "value-size": VALUE_BYTES,
        }
        words = [f"--{name}={value}" for name, value in options.items()]
        return Generator([*self._command(work), *words, work.workload])

    def measure(self, work: Work) -> Sample:
        """After work that kills the leader, the system is good for nothing more."""
        time.sleep(CALM_S)
        os.sync()

        if not work.kills_leader:
            before_us = busy_us()
            with self.begin(work, self.setup.seconds) as generator:
                sample = generator.sample()
            operations = sample.operations or sample.per_second * self.setup.seconds
            return replace(sample, cpu_us=(busy_us() - before_us) / max(operations, 1))

        victim = self._leader()
        with self.begin(work, KILL_RUN_S, avoided_port=self.ports[victim]) as generator:
            if generator.ends_within(KILL_AFTER_S) or self._leader() != victim:
                raise BenchError("the generator ended, or the leader changed, before the kill")
            self._kill(victim)
            return generator.sample()

    def load(self) -> Sample:
        sample = self.measure(self.load_work)
        if sample.errors:
            raise BenchError(f"loading {type(self).__name__} failed: {sample.first_error}")
        return sample


def bench_command(setup: Setup, protocol: str, work: Work) -> list[str]:
    options = [f"--protocol={protocol}", f"--pipeline={work.pipeline}", f"--dataset={DATASET}"]
    return [str(setup.build / "bin/ringvote"), "bench", "--json", *options]


class Ringvote(System):
    load_work = Work("load", 512, native=True)

    def __init__(self, setup: Setup, shards: int | None = None, tls: bool = False) -> None:
        super().__init__(setup)
        self._shards = shards
        self._tls = tls

    def _client_options(self) -> list[str]:
        return [f"--ca={self.dir / 'cluster/tls/ca.pem' if self._tls else ''}", "--cert=", "--key="]

    def _run(self, *words: str, allowed: tuple[int, ...] = (0,)) -> str:
        command = [str(self.setup.build / "bin/ringvote"), *words]
        environment = os.environ | self.environment
        result = subprocess.run(command, capture_output=True, text=True, env=environment)
        if result.returncode not in allowed:
            raise BenchError(f"{' '.join(command)} exited {result.returncode}: {result.stderr}")
        return result.stdout

    def local(self, *words: str, allowed: tuple[int, ...] = (0,)) -> str:
        return self._run("local", *words, f"--dir={self.dir / 'cluster'}", allowed=allowed)

    def call(self, *words: str, allowed: tuple[int, ...] = (0,)) -> str:
        servers = ",".join(f"127.0.0.1:{port}" for port in self.ports)
        options = [f"--servers={servers}", f"--timeout={PATIENCE_S}", *self._client_options()]
        return self._run(*words, *options, allowed=allowed)

    def status(self) -> Any:
        return json.loads(self.call("status", "--json", allowed=(0, 1)))

    def daemons(self) -> Any:
        return json.loads(self.local("ps", "--json"))

    def _start(self) -> None:
        options = [f"--set={entry}" for entry in self.setup.tuning]
        if self._shards is not None:
            options.append(f"--shards={self._shards}")
        if self._tls:
            options.append("--tls")

        # Exit 2 means that `up` failed before it had made a cluster.
        self._cleanup.callback(self.local, "down", allowed=(0, 2))
        self.local("up", f"--nodes={MEMBERS}", f"--port={self.ports[0]}", *options)
        self._wait_until(lambda: bool(self.status()["healthy"]), "Ringvote to be healthy")

    def _command(self, work: Work) -> list[str]:
        protocol = "native" if work.native else "resp"
        return bench_command(self.setup, protocol, work) + self._client_options()

    def _leader(self) -> int:
        """Every node leads some shards; this is the first that does."""
        return [node["leads"] > 0 for node in self.status()["nodes"]].index(True)

    def _kill(self, member: int) -> None:
        self.local("kill", f"n{member + 1}")


class Redis(System):
    program = "redis-server"

    def _start(self) -> None:
        for member, port in enumerate(self.ports):
            (self.dir / str(member)).mkdir()
            command = [self.program, "--bind", "127.0.0.1", "--port", str(port)]
            command += ["--dir", str(member), "--save", "", "--repl-diskless-sync-delay", "0"]
            command += ["--appendonly", "yes", "--appendfsync", "always"]
            if member > 0:
                command += ["--replicaof", "127.0.0.1", str(self.ports[0])]
            self._spawn(f"redis{member}", command)
        self._wait_until(self._has_replicas, f"{type(self).__name__}'s replicas")

    def _has_replicas(self) -> bool:
        command = ["redis-cli", "-h", "127.0.0.1", "-p", str(self.ports[0]), "info", "replication"]
        info = subprocess.run(command, capture_output=True, text=True).stdout
        return info.count("state=online") == MEMBERS - 1

    def _client_ports(self) -> list[int]:
        return self.ports[:1]

    def _command(self, work: Work) -> list[str]:
        return [*bench_command(self.setup, "redis", work), "--wait"]


class Valkey(Redis):
    program = "valkey-server"


class Etcd(System):
    load_work = Work("load", 8)

    def _start(self) -> None:
        peers = {f"m{i}": f"http://127.0.0.1:{port + MEMBERS}" for i, port in enumerate(self.ports)}
        self._members = []

        for (name, peer), port in zip(peers.items(), self.ports):
            options = {
                "name": name,
                "listen-client-urls": f"http://127.0.0.1:{port}",
                "advertise-client-urls": f"http://127.0.0.1:{port}",
                "listen-peer-urls": peer,
                "initial-advertise-peer-urls": peer,
                "initial-cluster": ",".join(f"{each}={url}" for each, url in peers.items()),
            }
            words = [f"--{option}={value}" for option, value in options.items()]
            self._members.append(self._spawn(name, ["etcd", *words]))

        self._wait_until(
            lambda: all(self._reports(port, "etcd_server_has_leader") for port in self.ports),
            "etcd to elect a leader",
        )

    @staticmethod
    def _reports(port: int, flag: str) -> bool:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
        try:
            connection.request("GET", "/metrics")
            return f"{flag} 1" in connection.getresponse().read().decode().splitlines()
        except OSError:
            return False
        finally:
            connection.close()

    def _command(self, work: Work) -> list[str]:
        retry = ["--retry=100ms"] if work.kills_leader else []
        return [str(self.setup.build / "tests/etcd-load"), *retry]

    def _leader(self) -> int:
        for member, port in enumerate(self.ports):
            if self._reports(port, "etcd_server_is_leader"):
                return member
        raise BenchError("etcd has no leader")

    def _kill(self, member: int) -> None:
        self._members[member].kill()


SYSTEMS: dict[str, Callable[[Setup], System]] = {
    "ringvote": Ringvote,
    "ringvote-tls": lambda setup: Ringvote(setup, tls=True),
    "redis": Redis,
    "valkey": Valkey,
    "etcd": Etcd,
    "ringvote-types": Ringvote,
    "redis-types": Redis,
    "ringvote-16": lambda setup: Ringvote(setup, shards=16),
    "ringvote-256": lambda setup: Ringvote(setup, shards=256),
}
