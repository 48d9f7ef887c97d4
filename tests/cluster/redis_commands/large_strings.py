"""The commands of other families, on strings of about the sizes at which they become chunks."""

from .family import Family

CHUNK = 4064
SPLIT = 16 * CHUNK
EDGES = [0, CHUNK, 2 * CHUNK, 3 * CHUNK, SPLIT, SPLIT + CHUNK, 2 * SPLIT]


class LargeStrings(Family):
    TEMPLATES = """
        SET key value; SET key value KEEPTTL GET; GET key; GET key; MGET key key; STRLEN key
        APPEND key patch; APPEND key patch; SETRANGE key offset patch; SETRANGE key offset patch
        GETRANGE key position position; GETRANGE key position position; GETBIT key bit_offset
        SETBIT key bit_offset bit; SETBIT key bit_offset bit; BITCOUNT key; BITPOS key bit
        BITCOUNT key position position; BITCOUNT key bit_offset bit_offset BIT
        BITPOS key bit position; BITPOS key bit bit_offset bit_offset BIT
        BITFIELD key INCRBY field 77777 GET field; BITOP operation key key key
        EXPIREAT key seconds; PERSIST key; GETEX key EXAT seconds; EXPIRETIME key; TYPE key
        RENAME key key; COPY key key REPLACE; DEL key; DEL key; INCR key; HLEN key
    """

    @classmethod
    def names(cls):
        return set()

    def key(self):
        """Their own, since LCS has a limit."""
        return self.pick(["large1", "{large1}2", "large3"])

    def offset(self):
        return [max(0, self.random.choice(EDGES) + self.random.choice([-9, -2, -1, 0, 0, 1, 700]))]

    def position(self):
        return [self.offset()[0] * self.random.choice([1, 1, -1])]

    def bit_offset(self):
        return [8 * self.offset()[0] + self.random.randrange(8)]

    def bit(self):
        return self.pick([0, 1])

    def field(self):
        return self.pick(["i64", "u17"]) + self.bit_offset()

    def operation(self):
        return self.pick(["AND", "OR", "XOR"])

    def bytes_of(self, size):
        return self.pick([self.random.randbytes(size), bytes(size), b"\xff" * size])

    def value(self):
        return self.bytes_of(*self.offset())

    def patch(self):
        return self.bytes_of(self.random.choice([0, 1, 2, 10, 10, CHUNK, 2 * CHUNK + 5]))
