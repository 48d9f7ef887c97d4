"""A local cluster of real processes for one test, and the means to wait for it and talk to it."""

import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import redis

from ports import PortBlock

ROOT = Path(__file__).resolve().parents[2]
BIN = (ROOT / os.environ.get("RINGVOTE_BIN", "build/bin")).resolve()

# Only there to end a test that hangs: sanitizers and a busy machine must fit well within it.
PATIENCE_S = 60

LOG_TAIL_LINES = 40
PORT_OFFSETS = {"kvd": 0, "workerd": 50, "coordinatord": 100}
HTTP_PORT_OFFSET = 150
BUG_SIGNS = re.compile(r"invariant|(Address|Leak|Thread|Behavior)Sanitizer|runtime error:", re.I)


def wait_until(condition, what=None, timeout=PATIENCE_S, interval=0.05):
    """Calls `condition` until it returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what or condition.__name__}")
        time.sleep(interval)
    return result


def run_program(program, *arguments, expect=0, input=None, text=True, env=None, timeout=None):
    """Runs a built program. Fails unless it exits with `expect`: a code, several, or None."""
    words = [word if isinstance(word, bytes) else str(word) for word in arguments]
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("RINGVOTE_")}
    result = subprocess.run(
        [BIN / program, *words],
        input=input if input is not None else "" if text else b"",
        capture_output=True,
        text=text,
        env={**inherited, **(env or {})},
        timeout=timeout or 2 * PATIENCE_S,
    )

    errors = result.stderr if text else result.stderr.decode(errors="replace")
    assert result.returncode >= 0 and not BUG_SIGNS.search(errors), f"{words} crashed: {errors}"
    if expect is not None:
        allowed = (expect,) if isinstance(expect, int) else expect
        assert result.returncode in allowed, f"{words} exited {result.returncode}: {errors}"
    return result


def has_intended_leaders(status):
    """Until then a handover is due, during which a shard has no leader."""
    return all(shard["leader"] == shard["target"][0] for shard in status["shards"])


class Cluster:
    """Has a directory and a block of ports from the start, and daemons after up().

    As a context manager it always tears down, and fails if a daemon's log shows a bug.
    Nodes are named "n1", "n2", ...; daemons "n1.workerd".
    """

    def __init__(self):
        self.scratch = Path(tempfile.mkdtemp(prefix="ringvote-test-"))
        self.dir = self.scratch / "cluster"
        self.node_count = 3
        self.env = {}  # further variables for the CLI, and so for the daemons that it starts
        self.hosts = {}  # of the nodes that are not on 127.0.0.1
        self._ports = PortBlock()
        self._clients = []
        self.port = self._ports.first

    def __enter__(self):
        return self

    def __exit__(self, kind, _value, _traceback):
        self.close(show_logs=kind is not None)

    def up(self, nodes=3, shards=None, replicas=None, tls=False, **tuning):
        """Makes the cluster. Further keywords are [tuning] entries."""
        options = ["--nodes", nodes, "--port", self.port]
        for name, value in (("--shards", shards), ("--replicas", replicas)):
            if value is not None:
                options += [name, value]
        for key, value in tuning.items():
            options += ["--set", f"{key}={value}"]
        if tls:
            options.append("--tls")
            self.env["RINGVOTE_CA"] = str(self.dir / "tls/ca.pem")

        self.node_count = nodes
        self.local("up", *options)
        return self

    def add(self, *options):
        """Runs `local add`, and returns the new node's name."""
        self.local("add", *options)
        self.node_count += 1
        return self.nodes[-1]

    def port_of(self, node="n1", daemon="kvd", http=False):
        offset = PORT_OFFSETS[daemon] + (HTTP_PORT_OFFSET if http else 0)
        return self.port + offset + int(node[1:]) - 1

    def host_of(self, node):
        return self.hosts.get(node, "127.0.0.1")

    def address(self, node="n1", daemon="kvd"):
        host = self.host_of(node)
        return f"{f'[{host}]' if ':' in host else host}:{self.port_of(node, daemon)}"

    @property
    def nodes(self):
        return [f"n{number}" for number in range(1, self.node_count + 1)]

    @property
    def servers(self):
        return ",".join(self.address(node) for node in self.nodes)

    def run(self, *arguments, **options):
        """Runs `ringvote` against this cluster. The options are those of run_program()."""
        env = {"RINGVOTE_DIR": str(self.dir), "RINGVOTE_SERVERS": self.servers, **self.env}
        env.update(options.pop("env", {}))
        return run_program("ringvote", *arguments, env=env, **options)

    def json(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--json", **options).stdout)

    def local(self, *arguments, **options):
        return self.run("local", *arguments, **options)

    def ps(self):
        """The rows of `local ps`, by the daemon's name."""
        return {row["name"]: row for row in self.json("local", "ps")}

    def status(self):
        return self.json("status", expect=(0, 1))

    def locate(self, key):
        return self.json("locate", key)

    def intended_order(self, key):
        """The nodes that hold a key: first the one to which any stand-in hands the lead back."""
        return self.status()["shards"][self.locate(key)["shard"]]["target"]

    def wait_for_status(self, condition, what="a status"):
        """Returns the first status that meets the condition. No answer counts as not yet."""

        def matching_status():
            result = self.run("status", "--json", expect=(0, 1, 3))
            status = json.loads(result.stdout) if result.returncode != 3 else None
            return status if status and condition(status) else None

        return wait_until(matching_status, what)

    def wait_healthy(self):
        return self.wait_for_status(lambda status: status["healthy"], "a healthy cluster")

    def wait_settled(self, epoch=0):
        """`epoch` is that of a change whose command does not wait for its map to spread."""

        def is_settled(status):
            # `healthy` says nothing of the coordinators' group.
            directory = status["directory"]
            is_well = status["healthy"] and directory["leader"] and directory["whole"]
            return is_well and status["settled"] and status["epoch"] >= epoch

        return self.wait_for_status(is_settled, "the end of all moves")

    def wait_for_intended_leaders(self):
        return self.wait_for_status(
            lambda status: status["healthy"] and has_intended_leaders(status), "the handovers"
        )

    def wait_for_refusal(self, words, *arguments, expect=3):
        """Repeats a command until it exits with `expect` and says `words`. It may never succeed.

        A kvd's answer can miss a short --timeout, and an operator's request can meet a change of
        leader. The command then says only that time ran out, or that the outcome is unknown.
        """

        def is_refused():
            result = self.run(*arguments, expect=(expect, 3, 4))
            print(result.stderr, end="")
            return result.returncode == expect and words in result.stderr

        wait_until(is_refused, f"{arguments} to exit {expect} with {words!r}")

    def keys_in_distinct_shards(self, count, prefix="key"):
        keys = {}
        number = 0
        while len(keys) < count:
            keys.setdefault(self.locate(f"{prefix}{number}")["shard"], f"{prefix}{number}")
            number += 1
        return list(keys.values())

    def redis(self, node="n1", **options):
        """A redis-py client of one node's kvd, which is closed with the cluster."""
        options.setdefault("socket_timeout", PATIENCE_S)
        if "RINGVOTE_CA" in self.env:
            options = {"ssl": True, "ssl_ca_certs": self.env["RINGVOTE_CA"], **options}
        client = redis.Redis(host=self.host_of(node), port=self.port_of(node), **options)
        self._clients.append(client)
        return client

    def log(self, daemon):
        return (self.dir / f"{daemon.replace('.', '/')}.log").read_text(errors="replace")

    def _logs(self):
        paths = sorted(self.dir.glob("*/*.log"))
        return {f"{p.parent.name}.{p.stem}": p.read_text(errors="replace") for p in paths}

    def log_tails(self):
        lines = []
        for daemon, text in self._logs().items():
            lines += [f"--- {daemon}", *text.splitlines()[-LOG_TAIL_LINES:]]
        return "\n".join(lines)

    def stop_all(self):
        """A clean stop, so that LeakSanitizer has its say."""
        if (self.dir / "n1").exists():
            self.local("down")

    def close(self, show_logs=False):
        try:
            for client in self._clients:
                client.connection_pool.disconnect()

            self.stop_all()

            buggy = [daemon for daemon, text in self._logs().items() if BUG_SIGNS.search(text)]
            if show_logs or buggy:
                print(self.log_tails())
            assert not buggy, f"a broken invariant or a sanitizer's report in the log of {buggy}"
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            self._ports.release()
