"""Commands on keys of any type."""

from .family import Family, in_any_order

# The string "v", and a list of "f" and "g".
PAYLOADS = [
    bytes.fromhex("0001760a009108ceb219388ace"),
    bytes.fromhex("0102016601670a0093d418a21cc4b497"),
]


class Keys(Family):
    TEMPLATES = """
        DEL keys; UNLINK key; EXISTS keys; TOUCH keys; TYPE key; RENAME key key; RENAMENX key key
        COPY key key copy_options; KEYS pattern; DBSIZE; SCAN X; SCAN 0 COUNT 0
        EXPIREAT key seconds conditions; PEXPIREAT key milliseconds conditions; PERSIST key
        EXPIRE key bad_time conditions; PEXPIRE key bad_time; EXPIRETIME key; PEXPIRETIME key
        RESTORE key 0 payload restore_options; RESTORE key bad_time payload ABSTTL
        OBJECT ENCODING ABSENT; OBJECT NOTHING key
    """
    RARE = "FLUSHDB; FLUSHALL ASYNC; FLUSHDB X"
    SHARE = 0.4
    KEEP_WHOLE = ("SCAN",)
    NOT_COMPARED = {
        "TTL": "it depends on the clock, and has a test of its own",
        "PTTL": "it depends on the clock, and has a test of its own",
        "DUMP": "its payload may take any of several forms, so it has a test of its own",
        "RANDOMKEY": "it depends on chance",
    }

    @staticmethod
    def normalised(command, reply):
        return in_any_order(reply) if command[0] == "KEYS" else reply

    def payload(self):
        return self.pick([*PAYLOADS, "x", PAYLOADS[0][1:]])

    def restore_options(self):
        return self.some(["REPLACE"], ["REPLACE"], ["FREQ", *self.integer()], ["IDLETIME", 1])

    def conditions(self):
        return self.some(["NX"], ["XX"], ["GT"], ["lt"], [], [], ["x"])

    def copy_options(self):
        return self.some(
            ["REPLACE"], ["replace"], ["DB", 0], ["DB", 1], ["DB", *self.integer()], ["x"]
        )
