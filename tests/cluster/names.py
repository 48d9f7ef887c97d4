"""A machine with its own network, /etc/hosts and name servers. No query leaves it. Needs root."""

import contextlib
import os
import select
import socket
import struct
import subprocess
import threading

from network import LIBC, Network, require

CLONE_NEWNS = 0x20000
DNS_PORT = 53
HEADER_BYTES = 12
TYPE_A = 1
ANSWER_FLAGS = 0x8180
NO_SUCH_NAME = 3


class NameServer:
    """Answers from `records`, which gives each name a list of IPv4 addresses."""

    def __init__(self, host):
        self.host = host
        self.records = {}
        self.ignored = set()  # names for which no answer comes
        self.asked = []
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((host, DNS_PORT))

    def serve_one(self):
        query, sender = self.socket.recvfrom(4096)
        labels, end = [], HEADER_BYTES
        while size := query[end]:
            labels.append(query[end + 1 :][:size].decode().lower())
            end += 1 + size
        name = ".".join(labels)
        question = query[HEADER_BYTES:][: end + 5 - HEADER_BYTES]

        self.asked.append(name)
        if name in self.ignored:
            return
        wants_ipv4 = struct.unpack("!H", question[-4:-2])[0] == TYPE_A
        hosts = self.records.get(name, []) if wants_ipv4 else []
        flags = ANSWER_FLAGS | (0 if name in self.records else NO_SUCH_NAME)
        reply = query[:2] + struct.pack("!5H", flags, 1, len(hosts), 0, 0) + question
        for host in hosts:
            reply += struct.pack("!3HIH", 0xC000 | HEADER_BYTES, TYPE_A, 1, 0, 4)
            reply += socket.inet_aton(host)
        self.socket.sendto(reply, sender)


class Names:
    """Within the `with` block, this thread and all that it starts are on that machine.

    resolv.conf lists `first` and then `second`, and searches the domain "site.test".
    """

    def __init__(self, directory):
        self._directory = directory

    def __enter__(self):
        with contextlib.ExitStack() as self._cleanup:
            self._cleanup.enter_context(Network([]))
            self.first, self.second = NameServer("127.0.53.1"), NameServer("127.0.53.2")
            # Before the mounts: a thread cannot leave a mount namespace that it shares.
            self._start_servers()
            self._enter_own_mounts()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def set_hosts(self, hosts):
        lines = [f"{address} {name}\n" for name, address in hosts.items()]
        (self._directory / "hosts").write_text("".join(lines))

    def _start_servers(self):
        servers = {server.socket: server for server in (self.first, self.second)}
        stop, stopped = socket.socketpair()

        def serve():
            while stopped not in (ready := select.select([stopped, *servers], [], [])[0]):
                for each in ready:
                    servers[each].serve_one()

        thread = threading.Thread(target=serve)
        thread.start()
        for each in (stopped, *servers):
            self._cleanup.enter_context(each)
        self._cleanup.callback(thread.join)
        self._cleanup.callback(stop.close)

    def _enter_own_mounts(self):
        home = os.open("/proc/thread-self/ns/mnt", os.O_RDONLY)
        self._cleanup.callback(os.close, home)
        self._cleanup.callback(os.chdir, os.getcwd())
        require(LIBC.unshare(CLONE_NEWNS))
        self._cleanup.callback(lambda: require(LIBC.setns(home, CLONE_NEWNS)))
        subprocess.run(["mount", "--make-rslave", "/"], check=True)

        servers = f"nameserver {self.first.host}\nnameserver {self.second.host}\n"
        for name, text in {
            "hosts": "",
            "nsswitch.conf": "hosts: files dns\n",
            "resolv.conf": f"{servers}search site.test\n",
        }.items():
            (self._directory / name).write_text(text)
            subprocess.run(["mount", "--bind", self._directory / name, f"/etc/{name}"], check=True)

        # A caching daemon would ask the real servers on our behalf.
        if os.path.isdir("/run/nscd"):
            subprocess.run(["mount", "-t", "tmpfs", "none", "/run/nscd"], check=True)
