"""Real Redis servers on loopback, to import from."""

import contextlib
import subprocess
import tempfile

import redis

from harness import PATIENCE_S, wait_until
from ports import PortBlock

PASSWORD = "sesame é"
SLOTS = 16384
BUS_PORT_OFFSET = 100


def port_of(client):
    return client.connection_pool.connection_kwargs["port"]


def address_of(client):
    return f"127.0.0.1:{port_of(client)}"


def answers(client):
    try:
        return client.ping()
    except redis.ConnectionError:
        return False


@contextlib.contextmanager
def redis_servers(count, clustered=False):
    """Yields a client of each. All need PASSWORD."""
    with contextlib.ExitStack() as stack:
        ports, clients = PortBlock(), []
        stack.callback(ports.release)
        for port in range(ports.first, ports.first + count):
            options = ["--bind", "127.0.0.1", "--port", port, "--save", ""]
            options += ["--requirepass", PASSWORD, "--masterauth", PASSWORD]
            options += ["--repl-diskless-sync-delay", 0]
            options += ["--dir", stack.enter_context(tempfile.TemporaryDirectory())]
            if clustered:
                options += ["--cluster-enabled", "yes", "--cluster-port", port + BUS_PORT_OFFSET]

            command = ["redis-server", *map(str, options)]
            server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(server.kill)
            clients.append(
                redis.Redis("127.0.0.1", port, password=PASSWORD, socket_timeout=PATIENCE_S)
            )
        wait_until(lambda: all(map(answers, clients)), "Redis to start")
        yield clients


def cluster_command(client, *words):
    """With the reply as Redis gives it."""
    return client.execute_command("CLUSTER", *words)


def form_cluster(masters):
    for number, master in enumerate(masters):
        first, end = (SLOTS * n // len(masters) for n in (number, number + 1))
        cluster_command(master, "SET-CONFIG-EPOCH", number + 1)
        cluster_command(master, "ADDSLOTSRANGE", first, end - 1)
    for number, master in enumerate(masters):
        for port in map(port_of, masters[:number]):
            cluster_command(master, "MEET", "127.0.0.1", port, port + BUS_PORT_OFFSET)

    def cluster_is_formed():
        return all(b"cluster_state:ok" in cluster_command(master, "INFO") for master in masters)

    wait_until(cluster_is_formed)


def set_in_cluster(masters, key, value, **options):
    """Returns the master that has the key."""
    for master in masters:
        with contextlib.suppress(redis.ResponseError):
            master.set(key, value, **options)
            return master
    raise AssertionError(f"no master takes {key}")


@contextlib.contextmanager
def moving_slot(masters, key, source, target):
    """In the block, the key's slot is on its way and the key has arrived."""
    slot = cluster_command(source, "KEYSLOT", key)
    source_id, target_id = cluster_command(source, "MYID"), cluster_command(target, "MYID")
    cluster_command(target, "SETSLOT", slot, "IMPORTING", source_id)
    cluster_command(source, "SETSLOT", slot, "MIGRATING", target_id)
    keys = cluster_command(source, "GETKEYSINSLOT", slot, 1000)
    source.migrate("127.0.0.1", port_of(target), keys, 0, 1000 * PATIENCE_S, auth=PASSWORD)
    try:
        yield
    finally:
        for master in (target, *masters):
            cluster_command(master, "SETSLOT", slot, "NODE", target_id)
