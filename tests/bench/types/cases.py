"""Each case is given a new cluster and the options, and yields its findings."""

import contextlib
import functools
import random
import statistics
import time

from gauges import DELAY_MAX_S, MIB, connect, heap_mib, in_background, sample_heaps, watched
from harness import wait_until
from kinds import KINDS
from parts import NO_GROWTH, Finding
from recovery_times import usage
from resp_wire import encode

SMALL_SIZE = 100
ROUNDS = 5
CALLS = 100  # in each round, for each key
RATIO_MAX = 2
DRAIN_STEP = 1000
DRAINED_MAX = 2_000_000
SETTLE_S = 2
SWEEP_S = 5
IDLE_S = 10
STRING_BYTES = 10 * MIB


def checked(reply):
    if isinstance(reply, bytes) and reply.startswith(b"-"):
        raise RuntimeError(reply.decode())
    return reply


def fill(wire, kind, key, size):
    """The next commands are made while the last are under way."""
    owed = 0
    for commands, replies in kind.fill(key, size):
        wire.socket.sendall(commands)
        for _ in range(owed):
            checked(wire.read())
        owed = replies
    for _ in range(owed):
        checked(wire.read())
    assert wire.call(kind.count, key) == b":%d" % size


def fill_watching_heap(cluster, *arguments):
    """Returns the seconds that it took, and the sum of a node's daemons' peak heaps in MiB."""
    with in_background(sample_heaps, cluster.ps()) as peaks:
        started = time.monotonic()
        fill(*arguments)
        seconds = time.monotonic() - started
        time.sleep(SETTLE_S)
    return seconds, sum(peaks[0].values())


def compare(cluster, wire, label, operation, sizes):
    """Takes turns between two keys, given with their sizes, and judges the second by the first."""
    chance = random.Random(1)
    latencies_us = {key: [] for key in sizes}
    cpu_us = {key: [] for key in sizes}

    for _ in range(ROUNDS):
        for key, size in sizes.items():
            commands = [c for _ in range(CALLS) for c in operation(key, chance.randrange(size))]
            before_s, _ = usage(cluster)
            for command in commands:
                started = time.monotonic()
                checked(wire.call(*command))
                latencies_us[key].append(1e6 * (time.monotonic() - started))
            cpu_us[key].append(1e6 * (usage(cluster)[0] - before_s) / len(commands))

    for what, readings in (("latency", latencies_us), ("CPU", cpu_us)):
        small, large = map(statistics.median, readings.values())
        figures = f"{label}: {what}, {large:.0f} µs to {small:.0f} µs"
        yield Finding(figures, large / small, "×", RATIO_MAX)


def delete(cluster, wire, what):
    """The rows are erased afterwards, so the small requests go on for a while."""
    with watched(cluster) as reading:
        started = time.monotonic()
        assert wire.call("DEL", "{key}large") == b":1"
        took_ms = 1000 * (time.monotonic() - started)
        time.sleep(SWEEP_S)
    with watched(cluster) as later:
        time.sleep(SWEEP_S)

    yield Finding(f"{what}: DEL", took_ms, " ms", 50)
    yield Finding(
        f"{what}: others' worst delay during DEL (later on, {1000 * later.worst_delay_s:.0f} ms)",
        1000 * reading.worst_delay_s,
        " ms",
        1000 * DELAY_MAX_S,
        errors=len(reading.misses),
    )


def collection(type_name, cluster, options):
    """The keys share a shard."""
    kind, size = KINDS[type_name], options.elements
    sizes = {"{key}small": SMALL_SIZE, "{key}large": size}
    what = f"{type_name} of {size:,}"

    with connect(cluster) as wire:
        fill(wire, kind, "{key}small", SMALL_SIZE)
        _, tenth_mib = fill_watching_heap(cluster, wire, kind, "{key}tenth", size // 10)
        seconds, peak_mib = fill_watching_heap(cluster, wire, kind, "{key}large", size)
        yield Finding(f"{what}: rate of loading", size / seconds, "/s")
        yield Finding(f"{what}: peak heap while loading a tenth as many", tenth_mib, " MiB")
        yield Finding(f"{what}: peak heap while loading", peak_mib, " MiB", NO_GROWTH * tenth_mib)

        for label, operation in kind.operations.items():
            yield from compare(cluster, wire, f"{what}: {label}", operation, sizes)

        if kind.drain is not None:
            steps = min(size // 2, DRAINED_MAX) // DRAIN_STEP
            for _ in range(steps):
                checked(wire.call(*kind.drain("{key}large", DRAIN_STEP)))
            label = f"{what}: {kind.pop} after {steps * DRAIN_STEP:,} pops"
            yield from compare(cluster, wire, label, kind.operations[kind.pop], sizes)

        yield from delete(cluster, wire, what)


def strings(cluster, _options):
    sizes = {"{key}small": SMALL_SIZE, "{key}large": STRING_BYTES}
    operations = {
        "SETRANGE of 10 bytes": lambda key, n: [("SETRANGE", key, n, "0123456789")],
        "SETBIT": lambda key, n: [("SETBIT", key, 8 * n, n % 2)],
        "APPEND of 10 bytes": lambda key, n: [("APPEND", key, "0123456789")],
    }
    with connect(cluster) as wire:
        for key, size in sizes.items():
            checked(wire.call("SET", key, random.randbytes(size)))
        time.sleep(SETTLE_S)
        for label, operation in operations.items():
            yield from compare(cluster, wire, f"string of 10 MiB: {label}", operation, sizes)


def blocked(cluster, options):
    """Each client waits for a key of its own. At the end each must get its element."""
    count = options.clients
    what = f"{count:,} blocked clients"
    counter = cluster.redis()
    time.sleep(SETTLE_S)
    pids = [row["pid"] for row in cluster.ps().values()]
    before_mib = sum(map(heap_mib, pids))

    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(connect(cluster)) for _ in range(count)]
        for number, wire in enumerate(wires):
            wire.socket.sendall(encode("BLPOP", f"queue{number}", 0))
        wait_until(lambda: counter.info("clients")["blocked_clients"] == count, "all to block")
        time.sleep(SETTLE_S)

        each_kib = 1024 * (sum(map(heap_mib, pids)) - before_mib) / count
        before = usage(cluster)
        time.sleep(IDLE_S)
        cpu_s, written = (now - then for now, then in zip(usage(cluster), before))

        pushes = counter.pipeline(transaction=False)
        for number in range(count):
            pushes.rpush(f"queue{number}", number)
        pushes.execute()
        wrong = sum(wire.read()[1][1][1] != b"%d" % number for number, wire in enumerate(wires))

    yield Finding(f"{what}: heap for each, in all daemons", each_kib, " KiB", 8, errors=wrong)
    yield Finding(f"{what}: written to disk in {IDLE_S} s", written, " bytes", 0)
    yield Finding(f"{what}: CPU of all daemons", 100 * cpu_s / IDLE_S, "% of a core", 3)


CASES = {
    **{type_name: functools.partial(collection, type_name) for type_name in KINDS},
    "string": strings,
    "blocked": blocked,
}
