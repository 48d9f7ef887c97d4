"""BITOP and BITFIELD."""

from .family import Family

TYPES = ["u1", "u2", "u8", "u13", "u63", "i1", "i5", "i8", "i16", "i63", "i64"]
BAD_TYPES = ["u64", "i65", "i0", "u", "", "8", "i08", "x8", "i-1", "U8"]
OFFSETS = [0, 0, 1, 3, 7, 8, 13, 64, 100, "#0", "#1", "#3"]
BAD_OFFSETS = [-1, "#-1", "#", "", "x", 2**32, 2**63, f"#{2**32}"]
NUMBERS = [
    0,
    1,
    -1,
    2,
    15,
    16,
    -17,
    127,
    128,
    -129,
    255,
    256,
    2**15,
    2**62,
    -(2**62),
    2**63 - 1,
]


class Bitfields(Family):
    TEMPLATES = """
        BITOP operation key keys; BITOP operation key keys; BITOP NOT key key
        BITFIELD key fields; BITFIELD key fields; BITFIELD key fields; BITFIELD key fields
        BITFIELD key overflow INCRBY place number INCRBY place number; BITFIELD key
        BITFIELD key overflow INCRBY I64 0 1; BITFIELD_RO key GET place GET place
        BITFIELD key overflow INCRBY widest 3 lowest; BITFIELD_RO key fields
    """

    def mostly(self, good, bad):
        return self.pick(good if self.random.random() < 0.97 else bad)

    def operation(self):
        return self.mostly(["AND", "or", "XOR", "and", "OR", "xor", "NOT"], ["NAND", ""])

    def place(self):
        return self.mostly(TYPES, BAD_TYPES) + self.mostly(OFFSETS, BAD_OFFSETS)

    def number(self):
        return self.mostly(NUMBERS, ["x", "", 2**63, "1.0"])

    def widest(self):
        return self.pick(["i64", "u63"])

    def lowest(self):
        return self.pick([-(2**63) + 1, -(2**62), 2**63 - 1])

    def overflow(self):
        """A write goes before FAIL: if all fail, Redis's WATCH misses that the string has grown."""
        mode = self.mostly(["WRAP", "sat", "SAT", "FAIL"], ["x"])
        return (["INCRBY", "u8", 200, 1] if mode == ["FAIL"] else []) + ["OVERFLOW", *mode]

    def fields(self):
        words = []
        for _ in range(self.random.randint(1, 5)):
            words += self.random.choice([self.overflow(), []])
            words += self.expand(
                self.random.choice(["GET place", "SET place number", "INCRBY place number"])
            )
        return words
