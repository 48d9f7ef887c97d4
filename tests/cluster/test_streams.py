"""What the random commands of the differential test leave out, since they keep streams short."""

import random

from resp_wire import Wire, real_redis


def test_approximate_trims_of_small_entries_keep_what_redis_keeps(shared_cluster, tmp_path):
    chance = random.Random(1)
    commands, time = [["DEL", "log"]], 0
    for _ in range(40):
        for time in range(time + 1, time + chance.choice([3, 30, 170])):
            commands.append(["XADD", "log", "MAXLEN", "~", 450, time, "f", "v"])
        recent = max(0, time - chance.randrange(600))
        threshold = chance.choice([["MAXLEN", "~", chance.randrange(600)], ["MINID", "~", recent]])
        commands += [
            ["XDEL", "log", *range(recent, recent + chance.choice([1, 120]))],
            ["XTRIM", "log", *threshold, *chance.choice([[], ["LIMIT", 150], ["LIMIT", 0]])],
            ["XTRIM", "log", "MAXLEN", chance.randrange(300, 600)],
            ["XRANGE", "log", "-", "+", "COUNT", 1],
            ["XLEN", "log"],
        ]

    with real_redis(tmp_path) as path, Wire(path) as redis:
        expected = redis.pipeline(commands)
    with Wire(("127.0.0.1", shared_cluster.port_of("n1"))) as wire:
        assert wire.pipeline(commands) == expected
