"""Machines on which the commands of the manual run as they are written.

Each has its own network namespace, /etc, /var/lib and home directory. Four commands are played by
this file: sudo, scp, apt, and systemctl, which starts and reloads what the units in systemd/ say.
"""

import configparser
import json
import os
import re
import shlex
import shutil
import signal
import subprocess

import redis

from harness import BIN, BUG_SIGNS, PATIENCE_S, PORT_OFFSETS, ROOT, Cluster, wait_until
from machines import DAEMONS
from network import SUBNET

GUIDE_SUBNET = "10.0.0"
CLIENT_PORT = 7400
DESK = "desk"  # "your machine"
USER_IDS = {"root": 0, "ringvote": 60001, "operator": 60002}
PASSWORD = "correct horse battery"

ENTER_MACHINE = 'mount --bind "$0/etc" /etc && mount --bind "$0/lib" /var/lib && exec "$@"'


def blocks(page, heading):
    """The shell blocks under a heading, each as its lines without the comments."""
    text = (ROOT / "docs" / page).read_text().replace(GUIDE_SUBNET, SUBNET)
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    found = re.findall(r"```sh\n(.*?)```", section, re.S)
    return [[line for line in each.splitlines() if not line.startswith("#")] for each in found]


def service_of(daemon):
    unit = configparser.ConfigParser(interpolation=None, strict=False)
    unit.read_string((ROOT / "systemd" / f"ringvote-{daemon}.service").read_text())
    return unit["Service"]


class Deployment(Cluster):
    def __init__(self, network):
        super().__init__()
        self.network = network
        self.hosts = network.hosts
        self.processes = {}  # by node and daemon
        self.programs = self.scratch / "bin"

        # The checkout may be closed to other users.
        shutil.copytree(BIN, self.programs)
        self.dir.mkdir()
        for path in (self.scratch, self.dir, self.programs, *self.programs.iterdir()):
            path.chmod(0o755)
        for machine in (DESK, *self.hosts):
            self.wipe(machine)

    def wipe(self, machine):
        """Makes it a fresh machine."""
        root = self.dir / machine
        root.mkdir(exist_ok=True)
        root.chmod(0o755)
        for name, owner in (("etc", "root"), ("lib", "root"), ("home", "operator")):
            shutil.rmtree(root / name, ignore_errors=True)
            self._make_directory(root / name, owner, 0o755)

    def _make_directory(self, path, owner, mode):
        path.mkdir(exist_ok=True)
        path.chmod(mode)
        os.chown(path, USER_IDS[owner], USER_IDS[owner])

    def home(self, machine):
        return self.dir / machine / "home"

    def _spawn(self, machine, user, line, **options):
        number = USER_IDS[user]
        words = ["unshare", "--mount", "sh", "-c", ENTER_MACHINE, self.dir / machine]
        words += ["setpriv", f"--reuid={number}", f"--regid={number}", "--clear-groups"]
        words += ["sh", "-c", line.replace("/usr/bin/", f"{self.programs}/")]
        env = {name: value for name, value in os.environ.items() if name.endswith("SAN_OPTIONS")}
        env.update(PATH=f"{self.programs}:{os.environ['PATH']}", HOME=str(self.home(machine)))
        options.update(cwd=self.home(machine), env=env, text=True)

        if machine == DESK:
            return subprocess.Popen(words, **options)
        with self.network.on(machine):
            return subprocess.Popen(words, **options)

    def shell(self, machine, line, user="operator", expect=0):
        """A command that asks for a password gets it."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with self._spawn(machine, user, f"exec {line}", start_new_session=True, **pipes) as process:
            try:
                output, errors = process.communicate(PASSWORD + "\n", timeout=2 * PATIENCE_S)
            finally:
                process.kill()

        assert not BUG_SIGNS.search(errors), f"`{line}` crashed: {errors}"
        allowed = (expect,) if isinstance(expect, int) else expect
        assert process.returncode in allowed, f"`{line}` exited {process.returncode}: {errors}"
        return subprocess.CompletedProcess(line, process.returncode, output, errors)

    def run(self, *arguments, **options):
        return self.shell(DESK, shlex.join(["ringvote", *map(str, arguments)]), **options)

    def follow(self, block, *machines):
        """Types a block on each of the machines, or else at the desk. Returns the last output."""
        outputs = [self._type(each, line) for each in machines or [DESK] for line in block]
        return outputs[-1]

    def _type(self, machine, line):
        if found := re.fullmatch(r"scp -r (\S+) ([\d.]+):(\w+)", line):
            target = next(node for node, host in self.hosts.items() if host == found[2])
            line = f"cp -r {found[1]} {self.home(target) / found[3]}"
        elif line.startswith("sudo apt install "):
            return self._install_package(machine)
        elif line == "sudo systemctl start ringvote.target":
            return self.start(machine)
        elif line == "sudo systemctl reload 'ringvote-*'":
            return self._reload(machine)
        elif line.startswith("sudo "):
            return self.shell(machine, line.removeprefix("sudo "), user="root").stdout
        elif line.startswith("ringvote recover "):
            line += " --yes"  # it asks only on a terminal
        elif line == "ringvote status":
            return self.wait_healthy()
        return self.shell(machine, line).stdout

    def _install_package(self, machine):
        etc = self.dir / machine / "etc"
        (etc / "group").write_text(f"ringvote:x:{USER_IDS['ringvote']}:\n")
        self._make_directory(etc / "ringvote", "root", 0o755)
        if self._daemons_on(machine):
            self.stop(machine)
            self.start(machine)

    def _daemons_on(self, node):
        return {daemon: each for (on, daemon), each in self.processes.items() if on == node}

    def _log_path(self, node, daemon):
        return self.dir / node / f"{daemon}.log"

    def start(self, node):
        for daemon in DAEMONS:
            service = service_of(daemon)
            user = service["User"]
            state = self.dir / node / "lib" / service["StateDirectory"]
            self._make_directory(state, user, int(service["StateDirectoryMode"], 8))

            condition = service.get("ExecCondition")
            if condition and self.shell(node, condition, user, expect=(0, 1)).returncode != 0:
                continue
            with self._log_path(node, daemon).open("a") as log:
                self.processes[node, daemon] = self._spawn(
                    node, user, f"exec {service['ExecStart']}", stdout=log, stderr=log
                )

    def _reload(self, node):
        for daemon, process in self._daemons_on(node).items():
            service = service_of(daemon)
            log = self._log_path(node, daemon)
            before = log.read_text().count("reloaded")

            line = service["ExecReload"].replace("$$", "$")
            self.shell(node, f"env MAINPID={process.pid} {line}", service["User"])
            wait_until(lambda: log.read_text().count("reloaded") > before, f"{daemon} to reload")

    def stop(self, node, how=signal.SIGTERM):
        daemons = self._daemons_on(node)
        for process in daemons.values():
            process.send_signal(how)
        for daemon in daemons:
            self.processes[node, daemon].wait(PATIENCE_S)
            del self.processes[node, daemon]

    def stop_all(self):
        try:
            for process in self.processes.values():
                process.terminate()
            for process in self.processes.values():
                process.wait(PATIENCE_S)
        finally:
            for process in self.processes.values():
                process.kill()

    def wait_for_status(self, condition, what="a status"):
        """Until the cluster is founded it has no users, so a refusal too counts as not yet."""

        def matching_status():
            output = self.run("status", "--json", expect=(0, 1, 2, 3)).stdout
            return output and condition(status := json.loads(output)) and status

        return wait_until(matching_status, what, interval=0.1)

    def port_of(self, node="n1", daemon="kvd"):
        return CLIENT_PORT + PORT_OFFSETS[daemon]

    def redis(self, node="n1", **options):
        """Logs in with the password of the guide's user `app`, once the node knows that user."""
        authority = self.home(DESK) / "shop/users/admin/ca.pem"
        secure = {"ssl": True, "ssl_ca_certs": str(authority), "ssl_check_hostname": True}
        client = super().redis(node, username="app", password=PASSWORD, **secure, **options)

        def logs_in():
            try:
                return client.ping()
            except redis.RedisError:
                return False

        wait_until(logs_in, f"{node} to let app in")
        return client
