"""Commands on keys of any type."""

from .family import Family, in_any_order


class Keys(Family):
    TEMPLATES = """
        DEL keys; UNLINK key; EXISTS keys; TOUCH keys; TYPE key; RENAME key key; RENAMENX key key
        COPY key key copy_options; KEYS pattern; DBSIZE; SCAN X; SCAN 0 COUNT 0
        EXPIREAT key seconds conditions; PEXPIREAT key milliseconds conditions; PERSIST key
        EXPIRE key bad_time conditions; PEXPIRE key bad_time; EXPIRETIME key; PEXPIRETIME key
    """
    RARE = "FLUSHDB; FLUSHALL ASYNC; FLUSHDB X"
    SHARE = 0.4
    KEEP_WHOLE = ("SCAN",)
    NOT_COMPARED = {
        "TTL": "it depends on the clock, and has a test of its own",
        "PTTL": "it depends on the clock, and has a test of its own",
        "RANDOMKEY": "it depends on chance",
    }

    @staticmethod
    def normalised(command, reply):
        return in_any_order(reply) if command[0] == "KEYS" else reply

    def conditions(self):
        return self.some(["NX"], ["XX"], ["GT"], ["lt"], [], [], ["x"])

    def copy_options(self):
        return self.some(
            ["REPLACE"], ["replace"], ["DB", 0], ["DB", 1], ["DB", *self.integer()], ["x"]
        )
