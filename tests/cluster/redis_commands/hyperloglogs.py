"""Commands on HyperLogLogs.

Only Redis's PFCOUNT saves its count in the value. So these have keys of their own, which no other
family reads, and meet the other keys only as sources.
"""

from .family import Family


class HyperLogLogs(Family):
    TEMPLATES = """
        PFADD counter elements; PFADD counter elements; PFADD counter members; PFADD counter
        PFCOUNT counter; PFCOUNT counter; PFCOUNT counter sources; PFCOUNT key
        PFMERGE counter sources; PFMERGE counter; reset
    """

    @classmethod
    def names(cls):
        return {"PFADD", "PFCOUNT", "PFMERGE"}

    def counter(self):
        return self.pick(["pf1", "pf2", "{pf1}3", "pf4"])

    def sources(self):
        return self.some(self.counter(), self.counter(), self.counter(), self.key())

    def elements(self):
        start = self.random.randrange(10_000)
        return list(range(start, start + self.random.choice([1, 1, 3, 3, 50, 50, 900])))

    def reset(self):
        if self.random.random() < 0.2:
            return ["SET", *self.counter(), *self.pick(["HYLL", "HYLL" + "\0" * 13, "x" * 20])]
        return ["DEL", *self.counter(), *self.counter()]
