"""SORT and SORT_RO, on keys of their own that lie in several shards."""

from .family import Family

ELEMENTS = [1, 2, 3, 10, -4, "2.5", "1e1", " 7", ""]
WORDS = ["f", "G", "long" * 200, "l" * 9000]
ORDERED = ["sort:list", "sort:zset", "sort:words"]
BY = ["w_*", "w_*", "h_*->w", "h_*->absent", "*_w", "h_*", "w_*->w"]
GET = [*BY, "#", "#", "h_*->", "w_1", "**", "*", ""]


class Sort(Family):
    """Where Redis leaves the order open, nothing is asked: a set with BY NOSORT and no STORE, and
    equal weights with ALPHA."""

    TEMPLATES = """
        SORT source options; SORT source options store; SORT_RO source options
        SORT source BY by options; SORT source options BY by store; SORT_RO source BY by options
        SORT source ALPHA options; SORT source options ALPHA store
        SORT ordered BY NOSORT options; SORT source BY NOSORT options store
        SORT_RO ordered BY NOSORT BY by options; SORT_RO source store; SORT other_type options
        SORT source BY alpha_by ALPHA limit GET alpha_by
    """
    KEEP_WHOLE = ("SORT", "SORT_RO")

    # Redis's SORT fails if an earlier command has left ERANGE in errno. This one clears it.
    PREAMBLE = ["INCRBYFLOAT", "sort:zero", 0]

    def command(self):
        return super().command() if self.random.random() < 0.6 else self.change()

    def change(self):
        element, other = self.random.choices(ELEMENTS, k=2)
        word = self.random.choice(WORDS)
        weight = self.random.choice([*ELEMENTS * 8, "x", "nan"])
        choices = [
            ["RPUSH", "sort:list", element, other],
            ["LREM", "sort:list", 0, element],
            ["SADD", "sort:set", element],
            ["ZADD", "sort:zset", self.random.randint(0, 3), element],
            ["LPUSH", "sort:words", word, element],
            ["LTRIM", "sort:words", 0, 6],
            ["SET", f"w_{element}", weight],
            ["MSET", f"{element}_w", weight, f"w_{word[:999]}", other],
            ["SET", f"name_{element}", self.random.choice(["a", "B", "ab", 10, 9])],
            ["HSET", f"h_{element}", "w", weight],
            ["DEL", f"w_{other}", f"h_{element}"],
            ["LRANGE", "sort:stored", 0, -1],
            ["LRANGE", "sort:stored", 0, -1],
            ["PEXPIREAT", "sort:stored", *self.milliseconds()],
            ["PEXPIRETIME", "sort:stored"],
        ]
        return self.random.choice(choices)

    def source(self):
        return self.pick([*ORDERED, "sort:list", "sort:set", "sort:set", "absent"])

    def ordered(self):
        return self.pick(ORDERED)

    def other_type(self):
        return self.pick(["w_1", "h_2"])

    def by(self):
        return self.pick(BY)

    def alpha_by(self):
        """Only these weights are shown, so the order among equal ones does not matter."""
        return ["name_*"]

    def limit(self):
        return self.pick([[], ["LIMIT", *self.integer(), *self.integer()], ["limit", 1, 3]])[0]

    def options(self):
        gets = (["GET", *self.pick(GET)] for _ in range(3))
        bad = self.pick([["x"], ["LIMIT", 1]] + [[]] * 6)[0]
        return self.some(["ASC"], ["desc"], ["DESC"], bad, *gets) + self.limit()

    def store(self):
        return self.some(["STORE", "sort:other"]) + ["store", "sort:stored"]
