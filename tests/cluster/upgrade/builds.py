"""The builds that the upgrade tests mix, and a cluster whose daemons may be of any of them."""

import os
import signal

import pytest

from harness import BIN, ROOT, Cluster, run_program, wait_until

RELEASE_TREE = (ROOT / os.environ.get("RINGVOTE_RELEASE", "build/release-bd14d9a")).resolve()
RELEASE = RELEASE_TREE / "build/bin"
PRESENT = BIN
LATER = BIN.parent / "later/bin"

needs_release = pytest.mark.skipif(
    not (RELEASE / "ringvote").exists(),
    reason="release 1.0.0 is not built: `make test-upgrade` needs the git history for that",
)


class MixedCluster(Cluster):
    """Commands are those of `self.build`, unless one is given. Each CLI starts its own daemons."""

    def __init__(self, build):
        super().__init__()
        self.build = build

    def run(self, *arguments, build=None, **options):
        env = {"RINGVOTE_DIR": str(self.dir), "RINGVOTE_SERVERS": self.servers, **self.env}
        env.update(options.pop("env", {}))
        return run_program((build or self.build) / "ringvote", *arguments, env=env, **options)

    def up_with_logins(self, *options):
        self.local("up", "--port", self.port, "--login", *options)
        self.env.update(
            RINGVOTE_CA=str(self.dir / "tls/ca.pem"),
            RINGVOTE_CERT=str(self.dir / "tls/admin.pem"),
            RINGVOTE_KEY=str(self.dir / "tls/admin.key"),
        )
        return self

    def status_by(self, node, **options):
        return self.json("status", "--servers", self.address(node), expect=(0, 1), **options)

    def home(self, daemon):
        node, kind = daemon.split(".")
        return self.dir / node / kind

    def format_of(self, daemon):
        lines = (self.home(daemon) / "identity").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("format "))

    def daemons(self, kind):
        return [f"{node}.{kind}" for node in self.nodes]

    def stop(self, node):
        """In an orderly way, as the package does."""

        def pids():
            rows = self.ps().items()
            return [row["pid"] for name, row in rows if name.startswith(f"{node}.") and row["pid"]]

        for pid in pids():
            os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not pids(), f"{node} to stop")

    def run_alone(self, daemon, build, **options):
        """Runs a daemon that is expected to end by itself. Returns its log."""
        node, kind = daemon.split(".")
        config = self.dir / node / "ringvote.conf"
        return run_program(build / kind, "--config", config, **options).stderr

    def drop_tuning(self, prefix):
        """Restores the defaults of these settings, from the next start."""
        for path in self.dir.glob("n*/ringvote.conf"):
            lines = path.read_text().splitlines(keepends=True)
            path.write_text("".join(line for line in lines if not line.startswith(prefix)))

    def files_of(self, daemon):
        return {path.name: path.read_bytes() for path in self.home(daemon).iterdir()}

    def deaths_at(self, daemon, point):
        return self.log(daemon).count(f"killing itself at crash point {point}\n")
