"""Producers and blocked consumers that pass jobs through lists and a consumer group, on each node.

The consumers wait for ever, and connect again only if their node's kvd has died."""

import collections
import contextlib
import itertools
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import wait_until
from resp_wire import Wire

RETRY_S = 0.05
JOB_GAP_S = 0.02


def jobs_in(reply):
    if not isinstance(reply, tuple):
        return []
    if isinstance(reply[1], bytes):
        return [reply[1].decode()] if reply[1].startswith(b"job-") else []
    return [job for each in reply[1] for job in jobs_in(each)]


class JobQueues:
    def __init__(self, cluster):
        self.cluster = cluster
        self.keys = cluster.keys_in_distinct_shards(4, prefix="queue")
        new, begun, done, log = self.keys
        self.additions = {done: f"RPUSH {new}", log: f"XADD {log} * job"}
        self.takings = [
            f"BLMOVE {new} {begun} LEFT RIGHT 0",
            f"BRPOPLPUSH {begun} {done} 0",
            f"XREADGROUP GROUP all one COUNT 2 BLOCK 0 STREAMS {log} >",
        ]
        cluster.redis().xgroup_create(log, "all", mkstream=True)

        # By the key in which they end up.
        self.added = {key: set() for key in self.additions}
        self.not_refused = {key: set() for key in self.additions}
        self.taken = {command: [] for command in self.takings}

        self.numbers = itertools.count()
        self.sockets = []
        self.stop_adding = threading.Event()
        self.stop_taking = threading.Event()
        self.pool = ThreadPoolExecutor(len(cluster.nodes) * (len(self.takings) + 1))

    def __enter__(self):
        nodes = self.cluster.nodes
        self.producers = [self.pool.submit(self.run, n, self.stop_adding, self.add) for n in nodes]
        self.consumers = [
            self.pool.submit(self.run, node, self.stop_taking, self.take, command)
            for node in nodes
            for command in self.takings
        ]
        return self

    def __exit__(self, *_):
        self.stop_adding.set()
        self.stop_taking.set()
        for each in self.sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self.pool.shutdown()

    def run(self, node, stop, step, *arguments):
        address = self.cluster.host_of(node), self.cluster.port_of(node)
        while not stop.wait(RETRY_S):
            with contextlib.suppress(ConnectionError), Wire(address) as wire:
                wire.socket.settimeout(None)
                self.sockets.append(wire.socket)
                while not stop.is_set():
                    step(wire, *arguments)

    @staticmethod
    def call(wire, command):
        try:
            return wire.call(*command.split())
        except AssertionError as ended:
            raise ConnectionError from ended

    def add(self, wire):
        for key, command in self.additions.items():
            job = f"job-{next(self.numbers)}"
            self.not_refused[key].add(job)
            reply = self.call(wire, f"{command} {job}")
            if isinstance(reply, tuple) or reply.startswith(b":"):
                self.added[key].add(job)
            elif not reply.startswith(b"-UNKNOWN"):
                self.not_refused[key].remove(job)
        self.stop_adding.wait(JOB_GAP_S)

    def take(self, wire, command):
        reply = self.call(wire, command)
        self.taken[command] += jobs_in(reply)
        if not jobs_in(reply) and not reply.startswith(b"-UNKNOWN"):
            raise ValueError(f"{command} was answered with {reply!r}")

    def check(self):
        """For a cluster that has recovered. Leaves no keys, and returns the number of jobs."""
        new, begun, done, log = self.keys
        client = self.cluster.redis(decode_responses=True)

        self.stop_adding.set()
        for producer in self.producers:
            producer.result()

        def nothing_is_left_beside_the_waiters():
            for consumer in self.consumers:
                assert not consumer.done(), consumer.exception()
            left = client.pipeline().exists(new, begun).xlen(log).xpending(log, "all").execute()
            return left[0] == 0 and left[1] == left[2]["pending"]

        wait_until(nothing_is_left_beside_the_waiters)
        stored = {
            done: client.lrange(done, 0, -1),
            log: [fields["job"] for _, fields in client.xrange(log)],
        }
        for jobs in [*stored.values(), *self.taken.values()]:
            assert [job for job, count in collections.Counter(jobs).items() if count > 1] == []
        for key, jobs in stored.items():
            assert self.added[key] <= set(jobs) <= self.not_refused[key]

        self.__exit__()
        client.delete(*self.keys)
        return min(len(jobs) for jobs in self.added.values())
