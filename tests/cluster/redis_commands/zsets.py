"""Commands on sorted sets."""

from .family import EXTREMES, FLOATS, KEYS, MEMBERS, Family, in_any_order, is_array

# Other families leave these alone, so they are mostly there and mostly large.
OWN_KEYS = ["scores", "{a}scores", "ranks"]

# A range of names means nothing unless the scores are equal, as they are in these keys.
NAME_KEYS = ["names", "{a}names"]

# On both sides of the lengths at which a member gets an index, a tail and a digest.
LONG_MEMBERS = ["l" * length for length in (96, 97, 120, 121, 256, 257)]
LONG_MEMBERS += ["l" * 9000 + end for end in "abcz"]
SCORES = [0, 1, 1, 2, 3, -1, 1.5, 0.1, "1e17", "123456789012345678", "1e-320", "+inf", "-inf"]
BAD_BOUNDS = ["(", "((1", "[1", "(nan", "1e999", " 1", "1 ", "", b"1\x00x", "(-inf", "(+inf"]


def without_minus_zero(reply):
    """Redis keeps the sign of a zero only in a large set."""
    if is_array(reply):
        return reply[0], [without_minus_zero(item) for item in reply[1]]
    return {b",-0": b",0", (b"$2", b"-0"): (b"$1", b"0")}.get(reply, reply)


class Zsets(Family):
    TEMPLATES = """
        ZADD key scored; ZADD key scored; ZADD key add_options scored; ZADD key many_scored
        ZADD key add_options score name; ZADD key add_options INCR score name
        ZINCRBY key score name; ZREM key some_names; ZCARD key; ZSCORE key name
        ZMSCORE key some_names; ZRANK key name; ZREVRANK key name; ZCOUNT key scores
        ZRANGE key ranks with_scores; ZRANGE key ranks REV; ZRANGE key ranks range_options
        ZREVRANGE key ranks with_scores; ZRANGE key 0 -1 WITHSCORES
        ZRANGE key scores BYSCORE limit; ZRANGE key falling_scores REV BYSCORE limit with_scores
        ZRANGEBYSCORE key scores limit with_scores; ZREVRANGEBYSCORE key falling_scores limit
        ZRANGESTORE target key ranks; ZRANGESTORE target key falling_scores BYSCORE REV limit
        ZREMRANGEBYRANK key ranks; ZREMRANGEBYSCORE key scores; ZADD key many_scored
        ZADD name_key unscored; ZADD name_key unscored; ZLEXCOUNT name_key name_range
        ZLEXCOUNT key - +; ZREMRANGEBYLEX name_key name_range
        ZRANGEBYLEX name_key name_range limit; ZREVRANGEBYLEX name_key falling_names limit
        ZRANGE name_key name_range BYLEX range_options
        ZRANGESTORE target name_key name_range BYLEX limit
        ZPOPMIN key; ZPOPMAX key; ZPOPMIN key integer; ZPOPMAX key integer
        ZMPOP counted_keys end pop_options
        ZUNION combination with_scores; ZINTER combination with_scores
        ZDIFF counted_keys with_scores; ZINTERCARD counted_keys; ZDIFFSTORE target counted_keys
        ZUNIONSTORE target combination; ZINTERSTORE target combination
        ZINTERCARD counted_keys LIMIT integer
        ZSCAN key X; ZSCAN key 0 scan_options; ZRANDMEMBER key whole_sample; ZRANDMEMBER ABSENT
    """
    RARE = """
        BZPOPMIN keys timeout; BZPOPMAX keys timeout; BZMPOP timeout counted_keys end pop_options
        ZINCRBY key NX name; ZADD key NX CH; ZPOPMIN key 1 2; ZRANDMEMBER ABSENT -5
        ZDIFF combination; ZINTERCARD combination; ZUNIONSTORE target combination WITHSCORES
        ZRANGESTORE target key ranks range_options; ZRANGEBYSCORE key scores range_options
    """
    CREATE = "ZADD target scored"
    KEEP_WHOLE = ("ZRANDMEMBER", "ZSCAN")

    @staticmethod
    def normalised(command, reply):
        name = command[0]
        reply = without_minus_zero(reply)
        if name == "ZSCAN" and is_array(reply):
            cursor, (head, page) = reply[1]
            pairs = zip(page[::2], (float(score) for _, score in page[1::2]))
            return cursor, head, sorted(pairs)
        if name == "ZRANDMEMBER" and is_array(reply) and reply[1]:
            return in_any_order(reply, 2 if len(command) > 3 and not is_array(reply[1][0]) else 1)
        return reply

    def key(self):
        return self.pick(OWN_KEYS if self.random.random() < 0.8 else KEYS)

    def keys(self):
        return [self.key()[0] for _ in range(self.random.randint(1, 3))]

    def target(self):
        return self.pick(KEYS + OWN_KEYS[:1])

    def name_key(self):
        return self.pick(NAME_KEYS)

    def name(self):
        numbered = [f"member:{self.random.randrange(400)}"]
        return self.pick(self.random.choice([MEMBERS[:3], numbered] * 2 + [MEMBERS, LONG_MEMBERS]))

    def some_names(self):
        return [self.name()[0] for _ in range(self.random.choice([1, 2, 4, 40]))]

    def score(self):
        return self.pick(self.random.choice([SCORES] * 30 + [FLOATS, EXTREMES]))

    def scored(self):
        return [word for _ in self.keys() for word in self.score() + self.name()]

    def many_scored(self):
        """From fewer than need an index to enough for two levels of branches."""
        count = self.random.choice([12, 31, 32, 33, 129, 400])
        spread = self.random.choice([1, 4, 100])
        members = [f"member:{number}" for number in self.random.sample(range(400), count)]
        members[:3] = MEMBERS[:3]
        return [word for member in members for word in (self.random.randrange(spread), member)]

    def unscored(self):
        members = self.random.choice([self.some_names(), self.many_scored()[1::2], LONG_MEMBERS])
        return [word for member in members for word in (7, member)]

    def add_options(self):
        return self.some(["NX"], ["xx"], ["GT"], ["LT"], ["CH"], ["CH"])

    def ranks(self):
        return self.pick([0, 0, 1, 20, -9] + self.integer()) + self.pick([-1, 40] + self.integer())

    def score_bound(self, numbers):
        if self.random.random() < 0.05:
            return self.random.choice(BAD_BOUNDS)
        return self.random.choice(["", "", "("]) + str(self.random.choice(numbers))

    def scores(self):
        low, high = ["-inf", "-0", 0, 1, 2, 20], ["+inf", 1, 2, 3, 50]
        return [self.score_bound(low * 4 + SCORES), self.score_bound(high * 5 + SCORES)]

    def falling_scores(self):
        return self.scores()[::-1]

    def name_bound(self):
        if self.random.random() < 0.1:
            return self.random.choice(["-", "+"] * 2 + ["", "a", "+a", "[", b"-\x00"])
        name = self.name()[0]
        return self.random.choice([b"[", b"("]) + (name.encode() if isinstance(name, str) else name)

    def name_range(self):
        ends = sorted([self.name_bound(), self.name_bound()], key=lambda end: repr(end[1:]))
        return self.pick([ends] * 4 + [[ends[0], "+"], ["-", ends[1]], ends[::-1]])[0]

    def falling_names(self):
        return self.name_range()[::-1]

    def with_scores(self):
        return self.pick([[], ["WITHSCORES"]])[0]

    def limit(self):
        offset = self.pick([0, 1, 5] * 2 + self.integer())
        return self.pick([[], ["LIMIT", *offset, *self.pick([1, 9] + self.integer())]])[0]

    def range_options(self):
        return self.some(["withscores"], ["REV"], ["BYSCORE"], self.limit())

    def end(self):
        return self.pick(["MIN", "max"] * 8 + ["LEFT"])

    def pop_options(self):
        return self.some(["COUNT", *self.integer()])

    def timeout(self):
        """After an argument too few or too many, no other argument is a valid timeout."""
        return self.pick([0.001] * 4 + [-1, "x"])

    def combination(self):
        keys = self.counted_keys()
        if self.random.random() < 0.2:
            keys[-1] = self.random.choice(NAME_KEYS + KEYS)
        weights = self.random.choices([1, 2, -1, 0, 0.1, "inf"] * 8 + ["nan"], k=len(keys) - 1)
        aggregate = ["AGGREGATE", *self.pick(["SUM", "min", "MAX"] * 5 + ["AVG"])]
        return keys + self.some(["WEIGHTS", *weights], aggregate, [])

    def whole_sample(self):
        """All members or none, so that chance decides only their order."""
        count = self.pick([0, 999, 999, 999, 2**63 - 1, -(2**63), "x"])
        return count + self.pick([[], ["WITHSCORES"], ["withscores"], ["x"]])[0]
