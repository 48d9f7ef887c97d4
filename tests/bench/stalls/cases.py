"""Loads that could stall a cluster. Each gets a new one, and returns a Reading."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

from gauges import MIB, connect, watched
from resp_wire import encode

KIB = 1 << 10
CLIENT_MEMORY_MIB = 256
DISTANCE_MS = 25  # each way
LCS_BYTES = 5700

CASES = {}


def case(is_distant=False):
    def register(function):
        CASES[function.__name__.replace("_", "-")] = (function, is_distant)
        return function

    return register


def is_error(reply):
    if isinstance(reply, bytes):
        return reply.startswith(b"-")
    return isinstance(reply[1], list) and any(map(is_error, reply[1]))


def run(cluster, commands, pipelined=True, number=0):
    """Returns the errors. The other replies are not kept, as they may be large."""
    with connect(cluster, number) as wire:
        errors = []
        for group in [commands] if pipelined else [[command] for command in commands]:
            wire.socket.sendall(b"".join(encode(*command) for command in group))
            errors += filter(is_error, (wire.read() for _ in group))
        return errors


def run_clients(cluster, count, commands_of, pipelined=False, nodes=3):
    def client(number):
        try:
            return run(cluster, commands_of(number), pipelined, number % nodes)
        except (OSError, AssertionError):
            return [b"the connection was closed"]

    with ThreadPoolExecutor(count) as pool:
        return [error for errors in pool.map(client, range(count)) for error in errors]


def timed(function, *arguments, **options):
    """The seconds that it took to end without errors."""
    started = time.monotonic()
    errors = function(*arguments, **options)
    assert not errors, errors[:3]
    return time.monotonic() - started


def fill(cluster, count, size_bytes, prefix="k"):
    value = os.urandom(size_bytes)
    timed(run, cluster, [("SET", f"{prefix}{i}", value) for i in range(count)], pipelined=False)


def multi(commands):
    return [("MULTI",), *commands, ("EXEC",)]


def watch_clients(cluster, count, commands_of, **options):
    with watched(cluster) as reading:
        errors = run_clients(cluster, count, commands_of, **options)
    reading.require(not errors, f"{len(errors)} errors, such as {str(errors[:1])[:150]}")
    return reading


def watch_pipeline(cluster, commands):
    return watch_clients(cluster, 1, lambda _: commands, pipelined=True)


@case()
def append_pipeline(cluster):
    """One pipeline appends a byte to each of 300 values of 1 MiB."""
    fill(cluster, 300, MIB)
    commands = [("APPEND", f"k{i}", "x") for i in range(300)]
    reading = watch_pipeline(cluster, commands)
    reading.compare(reading.seconds / timed(run, cluster, commands, pipelined=False), 1.5)
    reading.require_heap("workerd", 320)
    return reading


@case()
def past_the_limit(cluster):
    """A MULTI of 40 SETBITs that would write 640 MiB."""
    with watched(cluster) as reading:
        errors = run(cluster, multi(("SETBIT", f"k{i}", 134217727, 1) for i in range(40)))
    reading.require(len(errors) == 1 and b"64 MiB" in errors[0], "no refusal that names the limit")
    reading.require(reading.seconds <= 1, "the refusal took over 1 s")
    reading.require(not cluster.redis().exists(*(f"k{i}" for i in range(40))), "keys were written")
    return reading


@case()
def mixed_pipeline(cluster):
    """One pipeline has 345 GETs of 200 KiB, and 100 small writes."""
    fill(cluster, 345, 200 * KIB)
    commands = [("GET", f"k{i}") for i in range(345)]
    for i in range(100):
        commands.insert(4 * i, ("SET", f"w{i}", i))
    return watch_pipeline(cluster, commands)


@case(is_distant=True)
def hot_counter(cluster):
    """100 clients each pipeline SET and a shared INCR, with 50 ms between nodes."""

    def client(number, pipelined):
        pair = [("SET", f"own{number}", "x"), ("INCR", "hits")]
        with connect(cluster, number) as wire:
            groups = 20 * ([pair] if pipelined else [[command] for command in pair])
            return [reply for group in groups for reply in wire.pipeline(group) if is_error(reply)]

    def load(pipelined):
        with ThreadPoolExecutor(100) as pool:
            return sum(pool.map(client, range(100), [pipelined] * 100), [])

    cluster.set_delay(DISTANCE_MS)
    with watched(cluster) as reading:
        errors = load(pipelined=True)
    reading.require(not errors, f"{len(errors)} errors")
    reading.compare(reading.seconds / timed(load, pipelined=False), 1.1)
    return reading


@case()
def many_readers(cluster):
    """200 clients of one node each pipeline 40 GETs of 1 MiB."""
    fill(cluster, 40, MIB)
    commands = [("GET", f"k{i}") for i in range(40)]
    reading = watch_clients(cluster, 200, lambda _: commands, pipelined=True, nodes=1)
    reading.require_heap("kvd", CLIENT_MEMORY_MIB * 3 // 2)
    return reading


@case()
def large_writers(cluster):
    """24 clients each write two values of 16 MiB."""
    value = os.urandom(16 * MIB)
    return watch_clients(cluster, 24, lambda number: [("SET", f"k{number}", value)] * 2)


@case()
def large_writers_one_node(cluster):
    """24 clients of one node each write a value of 16 MiB."""
    value = os.urandom(16 * MIB)
    return watch_clients(cluster, 24, lambda number: [("SET", f"k{number}", value)], nodes=1)


@case()
def large_native_writers(cluster):
    """24 native clients of one node each write a value of 16 MiB."""
    value = os.urandom(16 * MIB)

    def put(number):
        options = ["--servers", cluster.address(), "--timeout", 60]
        result = cluster.run("put", f"k{number}", *options, input=value, text=False, expect=None)
        return result.returncode

    with watched(cluster) as reading, ThreadPoolExecutor(24) as pool:
        codes = list(pool.map(put, range(24)))
    reading.require(not any(codes), f"exit codes {sorted(set(codes))}")
    reading.require("client_memory_bytes" not in cluster.log("n1.kvd"), "clients were closed")
    return reading


@case()
def saved_replies(cluster):
    """100 transactions, one from each run of the CLI, that write and return 4 MiB."""
    cluster.redis().set("big", b"x" * 4 * MIB)
    with watched(cluster) as reading:
        for _ in range(100):
            cluster.run("txn", "get big", "put z 1", text=False)
    reading.require(reading.file_mib <= 200, "a file passed 200 MiB")
    return reading


@case()
def saved_replies_with_tokens(cluster):
    """The same with tokens, so that the replies are kept."""
    cluster.redis().set("big", b"x" * 4 * MIB)
    with watched(cluster) as reading:
        for number in range(100):
            cluster.run("txn", "--token", number, "get big", "put z 1", text=False)
    reading.require(reading.file_mib <= 400, "a file passed 400 MiB")
    return reading


@case()
def slow_pattern(cluster):
    """Four clients run KEYS with 4,000 question marks over 1,000 keys of 8 KiB."""
    timed(run, cluster, [("SET", f"{i:08192}", "x") for i in range(1000)])
    return watch_clients(cluster, 4, lambda _: [("KEYS", "*" + "?" * 4000 + "zzz")])


@case(is_distant=True)
def distant_dbsize(cluster):
    """DBSIZE, with 50 ms between nodes."""
    cluster.set_delay(DISTANCE_MS)
    reading = watch_pipeline(cluster, [("DBSIZE",)])
    reading.require(reading.seconds <= 5 * 2 * DISTANCE_MS / 1000, "over five round trips")
    return reading


@case()
def largest_transaction(cluster):
    """A MULTI that sets four values of nearly 16 MiB, and one that sets 1,000 of 63 KiB."""
    few, many = os.urandom(16 * MIB - KIB), os.urandom(63 * KIB)
    commands = multi(("SET", f"k{i}", few) for i in range(4))
    commands += multi(("SET", f"m{i}", many) for i in range(1000))
    return watch_clients(cluster, 1, lambda _: commands)


@case()
def small_multi_large_work(cluster):
    """Six clients send small MULTIs that write 60 MiB, and then count 240 MiB of bits."""
    fill(cluster, 60, 4 * MIB)

    def commands_of(number):
        writes = (("SETBIT", f"b{number}.{i}", 8 * MIB - 1, 1) for i in range(60))
        return multi(writes) + multi(("BITCOUNT", f"k{i}") for i in range(60))

    return watch_clients(cluster, 6, commands_of)


@case()
def most_operations(cluster):
    """Three clients each send a MULTI of 100,000 SETs, and an MGET of their keys."""
    commands = []
    for number in range(3):
        keys = [f"k{number}.{i}" for i in range(100_000)]
        commands.append(multi(("SET", key, "x") for key in keys) + [("MGET", *keys)])
    return watch_clients(cluster, 3, commands.__getitem__, pipelined=True)


@case()
def longest_lcs(cluster):
    """Twelve clients run LCS near its limit, within one shard and across two."""
    fill(cluster, 12, LCS_BYTES)

    def commands_of(number):
        return [("LCS", f"k{number}", f"k{other}", "LEN") for other in (number, (number + 1) % 12)]

    return watch_clients(cluster, 12, lambda number: commands_of(number) * 2)


@case()
def many_keys(cluster):
    """Twelve clients run KEYS over 300,000 keys."""
    for first in range(0, 300_000, 10_000):
        cluster.redis().mset({f"k{first + i}": "x" for i in range(10_000)})
    return watch_clients(cluster, 12, lambda _: [("KEYS", "k*7")])
