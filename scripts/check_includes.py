"""Fails if an include points up the layers, or brings I/O into pure code.

Run it from the top of the tree, as `make lint-includes` does.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Lowest first. A module may include itself and the rows above it in this list, but not the others
# in its own row. A file belongs to the longest path that it matches.
LAYERS = [
    "lib/base",
    "proto",
    "lib/ring lib/raft lib/engine lib/history lib/net lib/pki lib/lua",
    "lib/types",
    "lib/command",
    "lib/access",
    "lib/cluster lib/client",
    "lib/replica lib/store lib/config lib/feed",
    "lib/shard lib/transport",
    "lib/commit lib/status",
    "lib/shard/backup_snapshot lib/daemon",  # a snapshot is decided by the commit rule
    "kvd workerd coordinatord cli",
    "cli/commands",
    "cli/main",
]

# What may use sockets, clocks, threads and files. The rest is pure, so the simulator can run it.
IMPURE = """
    cli lib/client lib/config lib/daemon lib/net lib/pki lib/store lib/transport
    lib/base/durable lib/base/fiber.c lib/base/process_usage.c lib/base/text_file
    lib/base/unsupported.c
    lib/status/http_auth lib/status/metrics lib/status/monitor lib/status/monitored
    kvd/main workerd/main coordinatord/main coordinatord/page
""".split()

# All that pure code may include from outside. stdio.h is for snprintf().
PURE_HEADERS = """
    ctype.h endian.h errno.h float.h inttypes.h limits.h math.h stdalign.h stdarg.h stdatomic.h
    stdbool.h stddef.h stdint.h stdio.h stdlib.h string.h strings.h sys/queue.h
    jansson.h openssl/crypto.h openssl/evp.h openssl/sha.h protobuf-c/protobuf-c.h xxhash.h
    sanitizer/asan_interface.h setjmp.h msgpack.h
    lua5.1/lua.h lua5.1/lauxlib.h lua5.1/lualib.h lua5.1/lua-bitop.h lua5.1/lua-cjson.h
""".split()

# It formats dates, and reads no clock.
EXCEPTIONS = {("lib/cluster/cert_expiry.c", "time.h")}

RANKS = {module: rank for rank, row in enumerate(LAYERS) for module in row.split()}
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def is_under(path: str, prefix: str) -> bool:
    return path == prefix or path.startswith((prefix + "/", prefix + "."))


def module_of(path: str) -> str:
    return max((module for module in RANKS if is_under(path, module)), key=len, default="")


def is_pure(path: str) -> bool:
    return not any(is_under(path, prefix) for prefix in IMPURE)


def resolve(source: Path, name: str) -> str | None:
    """The file of ours that an include names, if it is one."""
    for folder in (source.parent, Path(), Path("lib")):
        if (folder / name).is_file():
            return str((folder / name).resolve().relative_to(Path.cwd()))
    return None


def fault_in(source: Path, name: str) -> str | None:
    path, target = str(source), resolve(source, name)

    if target is None:
        is_harmless = name in PURE_HEADERS or name.endswith(".pb-c.h") or (path, name) in EXCEPTIONS
    else:
        own, other = module_of(path), module_of(target)
        if own != other and RANKS.get(other, len(LAYERS)) >= RANKS[own]:
            return (
                f"{own} includes {target}, which is not in a lower layer; move what both need down"
            )
        is_harmless = is_pure(target)

    if is_pure(path) and not is_harmless:
        return f"pure code includes {name}; use host.h or disk.h for I/O, or see PURE_HEADERS"
    return None


def faults() -> Iterator[str]:
    tops = sorted({module.split("/")[0] for module in RANKS})

    for source in (file for top in tops for file in sorted(Path(top).rglob("*.[ch]"))):
        if not module_of(str(source)):
            yield f"{source}: is in no layer; add its folder to LAYERS in scripts/check_includes.py"
            continue

        for number, line in enumerate(source.read_text(encoding="utf-8").splitlines(), 1):
            include = INCLUDE.match(line)
            if include and (fault := fault_in(source, include[1])):
                yield f"{source}:{number}: {fault}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
