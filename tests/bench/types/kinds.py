"""For each type of collection: how to fill one, and the operations on one element."""

import ctypes
import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

from resp_wire import encode

ELEMENTS_PER_COMMAND = 5000
VALUE = b"value-0123456789"


def name(number):
    return b"%09d" % number


@functools.cache
def in_stored_order(size):
    """Hashes and sets lie in the order of XXH3. Written so, they load many times faster."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.restype, xxh3.argtypes = ctypes.c_uint64, [ctypes.c_char_p, ctypes.c_size_t]
    return sorted(range(size), key=lambda number: xxh3(name(number), 9))


def filling(command, key, numbers, words):
    """Yields encoded commands, each with its number of replies. `words` has one element's."""
    one = encode(*words).partition(b"\r\n")[2].replace(name(0), b"%09d")
    start = encode(command, key).partition(b"\r\n")[2]
    places = one.count(b"%")

    numbers = iter(numbers)
    while batch := list(itertools.islice(numbers, ELEMENTS_PER_COMMAND)):
        elements = b"".join([one % ((number,) * places) for number in batch])
        yield b"*%d\r\n%s%s" % (2 + len(words) * len(batch), start, elements), 1


def fill_stream(key, size):
    one = encode("XADD", key, "1-*", "field", VALUE)
    for first in range(0, size, ELEMENTS_PER_COMMAND):
        count = min(ELEMENTS_PER_COMMAND, size - first)
        yield encode("MULTI") + one * count + encode("EXEC"), count + 2


@dataclass(frozen=True)
class Kind:
    count: str  # the command that gives the size
    fill: Callable  # of the key and the size

    # By label: from the key and a random number below the size, commands that keep the size.
    operations: dict

    # For a queue: a command that pops so many, and an operation that pops one and pushes one.
    drain: Callable | None = None
    pop: str = ""


def fresh(number):
    """A name that lies among the others, and is none of them."""
    return name(number) + b"+"


def turn_zset(key, _number, scores=itertools.count(10**9)):
    score = next(scores)
    return [("ZPOPMIN", key), ("ZADD", key, score, score)]


KINDS = {
    "hash": Kind(
        "HLEN",
        lambda key, size: filling("HSET", key, in_stored_order(size), [name(0), VALUE]),
        {
            "HGET": lambda key, n: [("HGET", key, name(n))],
            "HSET, HDEL": lambda key, n: [("HSET", key, fresh(n), VALUE), ("HDEL", key, fresh(n))],
        },
    ),
    "list": Kind(
        "LLEN",
        lambda key, size: filling("RPUSH", key, range(size), [name(0)]),
        {
            "LINDEX": lambda key, n: [("LINDEX", key, n)],
            "LSET": lambda key, n: [("LSET", key, n, name(n))],
            "LPOP, RPUSH": lambda key, n: [("LPOP", key), ("RPUSH", key, name(n))],
        },
        drain=lambda key, count: ("LPOP", key, count),
        pop="LPOP, RPUSH",
    ),
    "set": Kind(
        "SCARD",
        lambda key, size: filling("SADD", key, in_stored_order(size), [name(0)]),
        {
            "SISMEMBER": lambda key, n: [("SISMEMBER", key, name(n))],
            "SADD, SREM": lambda key, n: [("SADD", key, fresh(n)), ("SREM", key, fresh(n))],
            "SRANDMEMBER": lambda key, n: [("SRANDMEMBER", key)],
        },
    ),
    "zset": Kind(
        "ZCARD",
        lambda key, size: filling("ZADD", key, range(size), [name(0), name(0)]),
        {
            "ZSCORE": lambda key, n: [("ZSCORE", key, name(n))],
            "ZRANK": lambda key, n: [("ZRANK", key, name(n))],
            "ZRANGE by rank": lambda key, n: [("ZRANGE", key, n, n)],
            "ZADD, ZREM": lambda key, n: [("ZADD", key, n, fresh(n)), ("ZREM", key, fresh(n))],
            "ZPOPMIN, ZADD": turn_zset,
        },
        drain=lambda key, count: ("ZPOPMIN", key, count),
        pop="ZPOPMIN, ZADD",
    ),
    "stream": Kind(
        "XLEN",
        fill_stream,
        {
            "XRANGE of one id": lambda key, n: [("XRANGE", key, f"1-{n}", f"1-{n}")],
            "XADD": lambda key, n: [("XADD", key, "*", "field", VALUE)],
        },
    ),
}
