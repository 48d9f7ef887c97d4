"""What the tests of backups and imports share: JSON Lines, and the format as it is documented."""

import base64
import contextlib
import json
import os
import pty
import struct
import subprocess

from frames import XXH3
from harness import BIN, PATIENCE_S

PREAMBLE = b"RINGVOTE BACKUP\n" + struct.pack(">I", 1)
INSTANT, USERS, KEYS, END = 1, 2, 3, 4
ENTRY = struct.Struct(">IIq")
FAR_FUTURE_MS = 4_000_000_000_000


def line(key, value, expiry_ms=0):
    fields = {"expiry_ms": expiry_ms} if expiry_ms else {}
    for name, data in (("key", key), ("value", value)):
        try:
            fields[name] = data.decode()
        except UnicodeDecodeError:
            fields[f"{name}_base64"] = base64.b64encode(data).decode()
    return json.dumps(fields) + "\n"


def put_all(cluster, entries):
    """`entries` maps each key to its value and its expiry, as all the functions here do."""
    cluster.run("import", input="".join(line(key, *rest) for key, rest in entries.items()))


def exported(cluster, *prefix):
    def decode(fields, name):
        if name in fields:
            return fields[name].encode()
        return base64.b64decode(fields[f"{name}_base64"])

    lines = map(json.loads, cluster.run("export", *prefix, text=False).stdout.splitlines())
    return {decode(f, "key"): (decode(f, "value"), f.get("expiry_ms", 0)) for f in lines}


def filler(count, size, prefix="filler"):
    return {f"{prefix}{n}".encode(): (b"%d" % n + b"." * size, 0) for n in range(count)}


def pack_backup(entries, users=b""):
    keys = b"".join(ENTRY.pack(len(k), len(v), e) + k + v for k, (v, e) in entries.items())
    blocks = [(INSTANT, struct.pack(">QqQ", 1, 1, 1)), (USERS, users), (KEYS, keys)]
    data, checksum = PREAMBLE, 0
    for kind, payload in [*blocks, (END, struct.pack(">Q", len(entries)))]:
        header = struct.pack(">II", kind, len(payload))
        checksum = XXH3(payload, len(payload), XXH3(header, len(header), checksum))
        data += header + payload + struct.pack(">Q", checksum)
    return data


def unpack_backup(data):
    assert data.startswith(PREAMBLE)
    entries, start = {}, len(PREAMBLE)
    while start < len(data):
        kind, size = struct.unpack_from(">II", data, start)
        at, end = start + 8, start + 8 + size
        while kind == KEYS and at < end:
            key_size, value_size, expiry_ms = ENTRY.unpack_from(data, at)
            key_end = at + ENTRY.size + key_size
            entries[data[at + ENTRY.size : key_end]] = (
                data[key_end : key_end + value_size],
                expiry_ms,
            )
            at = key_end + value_size
        start = end + 8
    return entries


@contextlib.contextmanager
def running(cluster, *arguments, extra_env=(), **streams):
    """`ringvote` in the background, with pipes unless other streams are given."""
    env = {k: v for k, v in os.environ.items() if not k.startswith("RINGVOTE_")}
    env.update(RINGVOTE_SERVERS=cluster.servers, RINGVOTE_PROFILE="none", **cluster.env)
    env.update(extra_env)
    streams = {**dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE), **streams}
    command = [BIN / "ringvote", *map(str, arguments)]
    with subprocess.Popen(command, env=env, bufsize=0, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def shown_on_terminal(cluster, *arguments):
    ours, theirs = pty.openpty()
    shown = b""
    with running(cluster, *arguments, stderr=theirs, stdout=subprocess.DEVNULL) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
        assert process.wait(PATIENCE_S) == 0
    os.close(ours)
    return shown.decode()
