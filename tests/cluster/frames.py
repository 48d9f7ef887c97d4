"""Just enough of the native protocol to play a client that libringvote would never be."""

import ctypes
import socket
import struct

from harness import PATIENCE_S

MAGIC = 0xF5
HEADER = struct.Struct(">BBHII")
HELLO, REFUSAL, REQUEST, REPLY, STATUS_REQ, CLUSTER_REPORT, RAFT = 1, 2, 10, 11, 14, 15, 50
PROTOCOL_VERSION = 1
GET = 1
STRONG, QUORUM = 0, 1
VARINT, DELIMITED = 0, 2
FIXED_BYTES = {1: 8, 5: 4}

XXH3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
XXH3.restype = ctypes.c_uint64
XXH3.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64]


def checksum(data, seed=0):
    return XXH3(data, len(data), seed) & 0xFFFFFFFF


def varint(number):
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def field(number, value):
    if isinstance(value, int):
        return varint(number << 3 | VARINT) + varint(value)
    return varint(number << 3 | DELIMITED) + varint(len(value)) + value


def take_varint(data):
    size = next(i for i, byte in enumerate(data) if byte < 0x80) + 1
    return sum((byte & 0x7F) << 7 * i for i, byte in enumerate(data[:size])), data[size:]


def values_of(message, number):
    """The values of one field. Those of a fixed size come as bytes."""
    while message:
        tag, message = take_varint(message)
        if tag & 7 in FIXED_BYTES:
            value = FIXED_BYTES[tag & 7]
        else:
            value, message = take_varint(message)
        if tag & 7 != VARINT:
            value, message = message[:value], message[value:]
        if tag >> 3 == number:
            yield value


def header(kind, length, check=0):
    return HEADER.pack(MAGIC, 0, kind, length, check)


def frame(kind, payload):
    return header(kind, len(payload), checksum(payload, kind << 32 | len(payload))) + payload


def hello(version=PROTOCOL_VERSION):
    return frame(HELLO, field(1, version))


def get_request(key, read=STRONG):
    return frame(REQUEST, field(1, 1) + field(5, read) + field(2, field(1, GET) + field(3, key)))


def read_frame(reader):
    _, _, kind, length, _ = HEADER.unpack(reader.read(HEADER.size))
    return kind, reader.read(length)


def connect(cluster, node="n1", daemon="kvd"):
    address = (cluster.host_of(node), cluster.port_of(node, daemon))
    return socket.create_connection(address, timeout=PATIENCE_S)


def terms(cluster, node="n1"):
    """The highest Raft term of each shard, which `status` does not show."""
    with connect(cluster, node) as connection, connection.makefile("rb") as reader:
        connection.sendall(hello() + frame(STATUS_REQ, field(1, 1)))
        read_frame(reader)
        kind, report = read_frame(reader)
    assert kind == CLUSTER_REPORT

    highest = {}
    workers = [daemon for daemon in values_of(report, 4) if list(values_of(daemon, 3)) == [2]]
    for replica in (replica for worker in workers for replica in values_of(worker, 4)):
        shard = next(values_of(replica, 1), 0)
        highest[shard] = max(highest.get(shard, 0), next(values_of(replica, 4), 0))
    return highest
