"""Commands on strings and their bits."""

from .family import Family


class Strings(Family):
    TEMPLATES = """
        GET key; GET key; MGET keys; GETDEL key; GETSET key value; SETNX key value
        SET key value; SET key value; SET key value set_options; SET key value set_options
        GETEX key getex_options; MSET pairs; MSETNX pairs; APPEND key value; STRLEN key
        SETEX key bad_time value; PSETEX key bad_time value
        GETRANGE key integer integer; SUBSTR key integer integer; SETRANGE key integer value
        INCR key; DECR key; INCRBY key integer; DECRBY key integer; INCRBYFLOAT key decimal
        LCS key key lcs_options; SETBIT key integer bit; GETBIT key integer; BITCOUNT key
        BITCOUNT key integer integer unit; BITPOS key bit; BITPOS key bit integer
        BITPOS key bit integer integer unit
    """
    CREATE = "SET key value"
    NOT_COMPARED = {"DELIFEQ": "it is Valkey's"}

    def bit(self):
        return self.pick([0, 1] * 6 + [2, "x"])

    def unit(self):
        return self.some(["BIT"], ["bit"], ["BYTE"], ["x"])[:1]

    def expiries(self):
        return ["EXAT", *self.seconds()], ["pxat", *self.milliseconds()], ["EX", *self.bad_time()]

    def set_options(self):
        return self.some(["NX"], ["xx"], ["GET"], ["KEEPTTL"], ["PERSIST"], *self.expiries())

    def getex_options(self):
        return self.some(["PERSIST"], ["NX"], *self.expiries())

    def lcs_options(self):
        return self.some(["LEN"], ["IDX"], ["IDX", "WITHMATCHLEN"], ["MINMATCHLEN", 2], ["x"])
