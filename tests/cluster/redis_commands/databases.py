"""Commands on databases."""

from .family import Family


class Databases(Family):
    TEMPLATES = """
        SELECT database; SELECT database; SELECT 0; MOVE key database; MOVE key database
        SWAPDB database database; COPY key key DB database; COPY key key DB database REPLACE
        COPY key key DB database DB database; SET key value; MSET pairs; MGET keys; RENAME key key
        HSET key member value; HGET key member; DBSIZE; WATCH keys; EXISTS keys
    """
    RARE = "FLUSHDB; FLUSHDB; FLUSHALL"

    @classmethod
    def names(cls):
        return {"SELECT", "MOVE", "SWAPDB"}

    def database(self):
        return self.pick([0] * 10 + [1] * 8 + [15] * 4 + [16, -1, "x", "01", 2**31, 2**63])
