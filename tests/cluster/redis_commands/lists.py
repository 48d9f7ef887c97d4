"""Commands on lists."""

from .family import Family


class Lists(Family):
    TEMPLATES = """
        LPUSH key elements; RPUSH key elements; RPUSH key elements elements elements
        LPUSHX key elements; RPUSHX key elements; RPUSH key many_elements
        LPOP key; RPOP key; LPOP key count; RPOP key count; LMPOP counted_keys end count_option
        LMOVE key key end end; LMOVE key key end end; RPOPLPUSH key key
        LLEN key; LINDEX key integer; LSET key integer element; LTRIM key trimmed trimmed
        LRANGE key integer integer; LRANGE key 0 -1; LREM key integer element; LREM key 1 element
        LINSERT key side element element; LINSERT key side element element
        LPOS key element; LPOS key element search_options; LPOS key element search_options
        BLPOP keys timeout; BRPOP keys timeout; BLMOVE key key end end timeout
        BRPOPLPUSH key key timeout; BLMPOP timeout counted_keys end count_option
    """
    CREATE = "RPUSH key elements"
    KEEP_WHOLE = ("BLPOP", "BRPOP")

    def element(self):
        return self.member() if self.random.random() < 0.3 else self.pick(["f", "g", 1, 2])

    def elements(self):
        return [word for _ in range(self.random.randint(1, 4)) for word in self.element()]

    def many_elements(self):
        """Enough that one LREM leaves more runs than a list's head holds."""
        return self.random.choices(["f", "g", 1, 2], k=60)

    def count(self):
        return self.integer()

    def count_option(self):
        return self.some(["COUNT", *self.integer()], ["count", 2], ["x"])

    def trimmed(self):
        return self.pick([0, 1, 6, -1, -2, -7, *self.integer()])

    def end(self):
        return self.pick(["LEFT", "RIGHT", "left", "right"] * 6 + ["x"])

    def side(self):
        return self.pick(["BEFORE", "AFTER", "before", "after"] * 4 + ["x"])

    def search_options(self):
        """Not RANK -2**63: Redis 7.0 overflows on that, and later ones refuse it as we do."""
        rank = ["RANK", *self.pick([1, 2, 3, -1, -2, -3, 0, 2**63 - 1, 1 - 2**63, "x"])]
        return self.some(rank, ["count", *self.integer()], ["MAXLEN", *self.integer()], ["x"])

    def timeout(self):
        return self.pick([0.001, "1e-9", "0x.01"] * 3 + [-1, "x", "", "inf", "nan", " 1"])
