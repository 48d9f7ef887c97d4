"""HyperLogLogs count as those of Debian's redis-server do, and can be copied either way."""

import pytest

from resp_wire import Wire, real_redis

HEADER = b"HYLL\x01" + bytes(10) + b"\x80"
CORRUPT = b"-INVALIDOBJ Corrupted HLL object detected"


@pytest.fixture(scope="module")
def servers(tmp_path_factory, one_node):
    with real_redis(tmp_path_factory.mktemp("redis")) as path, Wire(path) as redis:
        with Wire(("127.0.0.1", one_node.port_of("n1"))) as ours:
            yield redis, ours


def both(servers, *command):
    expected, actual = (wire.call(*command) for wire in servers)
    assert actual == expected, command[:3]
    return actual


def registers_of(value):
    """All but the cached count, which only Redis's PFCOUNT saves."""
    return value[:8] + value[16:]


def test_a_growing_set_has_the_count_and_the_bytes_that_it_has_in_redis(servers):
    size = 0
    lengths = []
    for step in [1, 1, 8, 90, 900, 500, 100, 100, 100, 100, 3000, 40_000]:
        elements = [b"\xff" * (n % 19) + b"%d" % n for n in range(size, size + step)]
        size += step
        both(servers, "PFADD", "growing", *elements)
        assert both(servers, "PFADD", "growing", *elements[:5]) == b":0"
        assert int(both(servers, "PFCOUNT", "growing")[1:]) == pytest.approx(size, rel=0.03)

        expected, actual = (wire.call("GET", "growing")[1] for wire in servers)
        assert registers_of(actual) == registers_of(expected)
        lengths.append(len(actual))
    assert lengths[0] < 30 and lengths[-1] == 12304


@pytest.mark.parametrize("size", [0, 300, 5000])
@pytest.mark.parametrize("maker", [0, 1], ids=["from redis", "to redis"])
def test_a_copied_value_goes_on_counting(servers, maker, size):
    both(servers, "DEL", "copy", "other", "union")
    servers[maker].call("PFADD", "copy", *range(size))
    count = servers[maker].call("PFCOUNT", "copy")
    both(servers, "SET", "copy", servers[maker].call("GET", "copy")[1])
    assert both(servers, "PFCOUNT", "copy") == count

    assert both(servers, "PFADD", "copy", *range(size, size + 50)) == b":1"
    assert both(servers, "PFCOUNT", "copy") != count
    both(servers, "PFADD", "other", *range(-1500, 20))
    both(servers, "PFMERGE", "union", "copy", "other", "absent")
    assert both(servers, "PFCOUNT", "union") == both(servers, "PFCOUNT", "other", "copy")
    both(servers, "STRLEN", "union")


def test_registers_of_the_highest_ranks_are_counted_alike(servers):
    for ranks in [(51, 1, 2, 3), (51, 51, 51, 30), (33, 40, 0, 63)]:
        packed = sum(rank << 6 * i for i, rank in enumerate(ranks)).to_bytes(3, "little")
        both(servers, "SET", "high", b"HYLL\x00" + HEADER[5:] + packed * 4096)
        both(servers, "PFCOUNT", "high")


@pytest.mark.parametrize("runs", [b"", b"\x7f\xfe", b"\x7f\xff\x00", b"\x7f\xfe\x83", b"\x00"])
def test_runs_that_do_not_cover_the_registers_are_refused_and_left_alone(servers, runs):
    both(servers, "SET", "corrupt", HEADER + runs)
    assert both(servers, "PFCOUNT", "corrupt") == CORRUPT
    assert both(servers, "PFMERGE", "unmade", "corrupt") == CORRUPT
    assert servers[1].call("PFADD", "corrupt", "x") == CORRUPT
    assert both(servers, "MGET", "corrupt", "unmade")[1][0][1] == HEADER + runs
