"""A network namespace for each node, on one bridge, with links that can be cut. Needs root.

The namespaces have no names, so they end with the last process or descriptor that holds them.
"""

import contextlib
import ctypes
import os
import subprocess

CLONE_NEWNET = 0x40000000
SUBNET = "10.77.0"
CLIENT_ADDRESS = f"{SUBNET}.100"
OWN_NAMESPACE = "/proc/thread-self/ns/net"

LIBC = ctypes.CDLL(None, use_errno=True)


def require(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def feed(words, *lines):
    subprocess.run(words.split(), input="\n".join(lines) + "\n", text=True, check=True)


class Network:
    """Within the `with` block, this thread and all that it starts are on the bridge as a client."""

    def __init__(self, nodes):
        self.hosts = {node: f"{SUBNET}.{node[1:]}" for node in nodes}
        self._namespaces = {}

    def __enter__(self):
        with contextlib.ExitStack() as self._cleanup:
            self._cleanup.callback(self._enter, self._hold_namespace())
            self._bridge = self._new_namespace()
            feed(
                "ip -batch -",
                "link set lo up",
                "link add hub up type bridge",
                f"address add {CLIENT_ADDRESS}/24 dev hub",
            )
            for node in self.hosts:
                self._add(node)
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def _hold_namespace(self):
        descriptor = os.open(OWN_NAMESPACE, os.O_RDONLY)
        self._cleanup.callback(os.close, descriptor)
        return descriptor

    def _new_namespace(self):
        require(LIBC.unshare(CLONE_NEWNET))
        return self._hold_namespace()

    def _enter(self, descriptor):
        require(LIBC.setns(descriptor, CLONE_NEWNET))

    def _add(self, node):
        self._namespaces[node] = self._new_namespace()
        feed(
            "ip -batch -",
            "link set lo up",
            f"link add wire type veth peer name {node} netns /proc/{os.getpid()}/fd/{self._bridge}",
            f"address add {self.hosts[node]}/24 dev wire",
            "link set wire up",
        )
        self._enter(self._bridge)
        feed("ip -batch -", f"link set {node} master hub up")

    @contextlib.contextmanager
    def on(self, node):
        """What is started in the block runs on the node's machine."""
        self._enter(self._namespaces[node])
        try:
            yield
        finally:
            self._enter(self._bridge)

    def _filter(self, receivers, *commands):
        for receiver in receivers:
            with self.on(receiver):
                feed("nft -f -", *commands)

    @contextlib.contextmanager
    def dropping(self, senders, receivers):
        """Packets vanish as they arrive, so that the sender learns nothing."""
        sources = ", ".join(self.hosts[node] for node in senders)
        self._filter(
            receivers,
            "add table ip cut",
            "add chain ip cut input { type filter hook input priority 0; }",
            f"add rule ip cut input ip saddr {{ {sources} }} drop",
        )
        try:
            yield
        finally:
            self._filter(receivers, "delete table ip cut")

    @contextlib.contextmanager
    def cut(self, one_side, other_side):
        with self.dropping(one_side, other_side), self.dropping(other_side, one_side):
            yield
