"""Redis's own tools, and the Prometheus exporter, show true figures of a node."""

import contextlib
import re
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest
import redis

from harness import PATIENCE_S, wait_until
from resp_wire import Wire, encode

HOST = "127.0.0.1"
ITEM = 500  # bytes


@pytest.fixture
def node(shared_cluster):
    """A client of n1. There are no keys, and nothing is logged as slow."""
    with shared_cluster.redis(decode_responses=True, single_connection_client=True) as client:
        client.flushall()
        client.config_set("slowlog-log-slower-than", -1)
        client.slowlog_reset()
        yield client


@pytest.fixture
def port(shared_cluster):
    return shared_cluster.port_of("n1")


def cli(port, *arguments):
    return ["redis-cli", "-h", HOST, "-p", str(port), *arguments]


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def address_of(wire):
    return "%s:%d" % wire.socket.getsockname()


def write_collections(client, name, count):
    items = [str(number).zfill(ITEM) for number in range(count)]
    with client.pipeline(transaction=False) as pipeline:
        pipeline.set(f"{name}:string", "".join(items))
        pipeline.hset(f"{name}:hash", mapping=dict(enumerate(items)))
        pipeline.rpush(f"{name}:list", *items)
        pipeline.sadd(f"{name}:set", *items)
        pipeline.zadd(f"{name}:zset", dict.fromkeys(items, 1))
        for item in items:
            pipeline.xadd(f"{name}:stream", {"f": item})
        pipeline.execute()


def test_redis_py_reads_client_info(node, port):
    node.client_setname("me")
    node.execute_command("CLIENT", "SETINFO", "LIB-NAME", "redis-py")
    node.select(3)
    info = node.client_info()

    assert info["addr"] == "%s:%d" % node.connection._sock.getsockname()
    assert info["laddr"] == f"{HOST}:{port}"
    assert (info["id"], info["name"], info["lib-name"]) == (node.client_id(), "me", "redis-py")
    assert (info["db"], info["cmd"], info["flags"], info["multi"]) == (3, "client|info", "N", -1)
    assert info["tot-mem"] > info["argv-mem"] > 0

    descriptor = Path(f"/proc/{node.info('server')['process_id']}/fd/{info['fd']}")
    assert str(descriptor.readlink()).startswith("socket:")


def test_client_list_and_kill_choose_clients_by_their_filters(node, port):
    with Wire((HOST, port)) as subscriber, Wire((HOST, port)) as other:
        subscriber.call("SUBSCRIBE", "news")
        number = other.call("CLIENT", "ID")[1:].decode()

        (listed,) = node.client_list(_type="pubsub")
        assert (listed["addr"], listed["flags"], listed["sub"]) == (
            address_of(subscriber),
            "P",
            "1",
        )
        (listed,) = node.client_list(client_id=[number])
        assert (listed["addr"], listed["cmd"]) == (address_of(other), "client|id")

        assert node.client_kill_filter(_id=number, _type="pubsub") == 0
        assert node.client_kill_filter(_id=number, laddr=f"{HOST}:1") == 0
        assert node.execute_command("CLIENT", "KILL", "ID", number, "MAXAGE", 9999) == 0
        assert node.client_kill_filter(_type="pubsub", user="default") == 1
        assert node.client_kill(address_of(other))
        assert subscriber.reader.read() == other.reader.read() == b""


def test_a_blocked_client_that_is_killed_takes_nothing(node, port):
    with Wire((HOST, port)) as waiter:
        waiter.socket.sendall(encode("BLPOP", "jobs", 0))
        wait_until(lambda: node.info("clients")["blocked_clients"] == 1)

        both = node.pipeline(transaction=False).client_kill(address_of(waiter)).rpush("jobs", "a")
        assert both.execute() == [True, 1]
        assert waiter.reader.read() == b""
    assert (node.info("clients")["blocked_clients"], node.llen("jobs")) == (0, 1)


def test_info_describes_the_process_of_kvd(node, port):
    info = node.info()
    status = Path(f"/proc/{info['process_id']}/status").read_text()
    anonymous_bytes = 1024 * int(re.search(r"RssAnon:\s*(\d+)", status)[1])

    assert re.search(r"Name:\s*kvd\n", status) and info["tcp_port"] == port
    assert info["used_memory"] == pytest.approx(anonymous_bytes, rel=0.5)
    assert info["used_memory"] < info["used_memory_rss"]


def test_redis_cli_stat_follows_keys_and_requests(shared_cluster, node, port):
    node.mset({f"key{number}": number for number in range(40)})
    shared_cluster.redis("n2", db=5).mset({"a": 1, "b": 2})
    assert node.info("keyspace")["db5"]["keys"] == 2

    command = ["stdbuf", "-oL", *cli(port, "--stat", "-i", "0.05")]
    with running(command, stdout=subprocess.PIPE) as tool:
        before = node.info("stats")
        lines = [tool.stdout.readline() for _ in range(4)]
    after = node.info("stats")

    keys, memory, clients, blocked, requests, _, connections = lines[-1].split()
    assert (keys, blocked) == ("42", "0") and int(clients) >= 2
    assert re.fullmatch(r"[\d.]+[KMG]", memory)
    assert int(lines[-2].split()[4]) < int(requests) < after["total_commands_processed"]
    assert int(connections) == after["total_connections_received"]
    assert before["total_net_output_bytes"] < after["total_net_output_bytes"]


def biggest_keys(port, option):
    output = subprocess.check_output(cli(port, option), text=True, timeout=PATIENCE_S)
    found = re.findall(r"Biggest +(\w+) found '\"(\S+)\"' has (\d+) ", output)
    assert all(key == f"large:{kind}" for kind, key, _ in found), output
    return {kind: int(size) for kind, _, size in found}


def test_redis_cli_finds_the_largest_key_of_each_type(node, port):
    write_collections(node, "small", 3)
    write_collections(node, "large", 200)
    collections = ["hash", "list", "set", "zset", "stream"]

    assert biggest_keys(port, "--bigkeys") == {"string": 200 * ITEM} | dict.fromkeys(
        collections, 200
    )

    sizes = biggest_keys(port, "--memkeys")
    assert set(sizes) == {"string", *collections}
    for kind, size in sizes.items():
        stored = 200 * ITEM * (2 if kind == "zset" else 1)
        assert stored < size < 1.2 * stored, kind
        assert node.memory_usage(f"large:{kind}", samples=0) == pytest.approx(size, rel=0.01)

    # It gives the same in a transaction that kvd runs, on rows that it fetches.
    source, target = "small:string", "elsewhere"
    with node.pipeline() as transaction:
        for kind in sizes:
            transaction.memory_usage(f"large:{kind}")
        for number in range(8):
            transaction.copy(source, f"{target}{number}")
        assert transaction.execute()[: len(sizes)] == list(sizes.values())


def test_memory_usage_reads_only_as_many_elements_as_it_is_told_to(node):
    node.rpush("list", *["x"] * 99, "x" * 100_000)

    assert node.memory_usage("list") < 10_000 < 100_000 < node.memory_usage("list", samples=0)
    assert node.memory_usage("absent") is None


def test_the_slow_log_does_not_count_the_time_of_a_blocked_command(node, port):
    node.config_set("slowlog-log-slower-than", 0)
    with Wire((HOST, port)) as waiter:
        assert waiter.call("BLPOP", "nothing", 0.01) == (b"*-1", [])
        waiter.socket.sendall(encode("BLPOP", "jobs", 0))
        wait_until(lambda: node.info("clients")["blocked_clients"] == 1)
        assert node.blpop("later", 0.3) is None

        pushed = time.monotonic()
        node.rpush("jobs", "a")
        waiter.read()
        since_push_us = (time.monotonic() - pushed) * 1e6

        with Wire((HOST, port)) as reader:
            entries = [fields for _, fields in reader.call("SLOWLOG", "GET", -1)[1]]
        (pop,) = (fields for fields in entries if fields[3][1][0][1] == b"BLPOP")
        assert 0 < int(pop[2][1:]) < since_push_us
        assert pop[4][1].decode() == address_of(waiter)


def test_the_settings_of_the_slow_log_are_one_nodes_and_change_together(shared_cluster, node):
    def set_both(threshold, length):
        pairs = ["slowlog-log-slower-than", threshold, "slowlog-max-len", length]
        return node.execute_command("CONFIG", "SET", *pairs)

    with pytest.raises(redis.ResponseError, match="between 0 and 10000"):
        set_both(0, 10001)
    assert node.config_get("slowlog-log*") == {"slowlog-log-slower-than": "-1"}

    set_both(0, 128)
    for _ in range(5):
        node.ping()
    set_both(-1, 2)
    assert node.slowlog_len() == 2
    set_both(-1, 128)
    assert list(shared_cluster.redis("n2").config_get("slowlog*").values()) == ["10000", "128"]


def scrape(address):
    with contextlib.suppress(OSError):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{address}/metrics", timeout=PATIENCE_S) as page:
            lines = [line for line in page.read().decode().splitlines() if line[0] != "#"]
        return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}


def test_the_prometheus_exporter_scrapes_a_node_without_complaint(shared_cluster, node, port):
    node.mset({f"key{number}": number for number in range(40)})
    shared_cluster.redis(db=2).set("session", 1, ex=600)
    with shared_cluster.redis(db=3).pipeline() as expiring:
        for number in range(300):
            expiring.set(f"{{one shard}}{number}", 1, ex=600)
        expiring.execute()

    node.config_set("slowlog-log-slower-than", 0)
    node.config_set("latency-monitor-threshold", 1)
    node.eval("for i = 1, 2e6 do end", 0)
    node.config_set("slowlog-log-slower-than", -1)
    node.config_set("latency-monitor-threshold", 0)
    (slowest,) = (each for each in node.slowlog_get() if each["command"][:4] in ("EVAL", b"EVAL"))
    ((_, _, spike_ms, worst_ms),) = node.execute_command("LATENCY", "LATEST")
    assert worst_ms >= slowest["duration"] // 1000 >= 1

    with socket.create_server((HOST, 0)) as free:
        address = "%s:%d" % free.getsockname()
    command = ["prometheus-redis-exporter", "-redis.addr", f"redis://{HOST}:{port}"]
    command += ["-web.listen-address", address, "-export-client-list", "-check-single-keys", "key7"]
    with running(command, stderr=subprocess.PIPE) as exporter:
        wait_until(lambda: (scrape(address) or {}).get('redis_db_keys{db="db3"}') == 300)
        metrics = scrape(address)
        exporter.kill()
        assert "level=error" not in (log := exporter.stderr.read()), log

    expected = {
        "redis_up": 1,
        'redis_db_keys{db="db0"}': 40,
        'redis_db_keys{db="db2"}': 1,
        'redis_db_keys_expiring{db="db2"}': 1,
        'redis_key_value{db="db0",key="key7"}': 7,
        "redis_process_id": node.info("server")["process_id"],
        "redis_slowlog_length": node.slowlog_len(),
        "redis_slowlog_last_id": node.slowlog_get(1)[0]["id"],
        'redis_latency_spike_duration_seconds{event_name="command"}': spike_ms / 1000,
    }
    assert {name: metrics.get(name) for name in expected} == expected
    assert str(metrics['redis_db_keys_expiring{db="db3"}']) == "nan"
    assert metrics["redis_memory_used_bytes"] > 0 and metrics["redis_cpu_user_seconds_total"] > 0
    assert any(name.startswith("redis_connected_clients_details") for name in metrics)


def test_info_answers_without_the_counts_when_shards_have_no_leader(cluster):
    client = cluster.redis()
    client.set("a", 1)
    assert client.info("keyspace")["db0"]["keys"] == 1

    for name in ("n2", "n3"):
        cluster.local("kill", name)
    wait_until(lambda: client.info().get("ringvote_keys") == "unknown")
    assert "db0" not in client.info() and client.info()["used_memory"] > 0
