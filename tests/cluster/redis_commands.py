"""Random Redis commands, good and bad, whose replies depend on neither the clock nor chance."""

KEYS = ["a", "b", "c", "ab", "{a}x", "", b"\x00\xff\r\n"]
FIELDS = ["f", "g", "h", "", b"\x00\xff", "long" * 200, "l" * 9000, "l" * 9001]
INTEGERS = [0, 1, -1, 2, -2, 3, 5, 7, -8, 9, 17, 64, -70, 130]
EXTREMES = [2**63 - 1, -(2**63), 2**63, "+1", "01", "-0", " 1", "1.0", "", "x"]
FLOATS = ["1.5", "-0.25", "1e3", "0.1", "-0", "inf", "nan", "0x10", "1e5000", " 1", "1 ", "3"]
TEXTS = ["ohmytext", "mynewtext", "", b"\x00" * 20 + b"\x10", b"\xff" * 19, b"a\r\nb"]
PATTERNS = ["*", "a*", "?", "[a-b]*", "[^a]", "*b", "\\a", "{a}?", "[b-a", "*a*x", "a\\"]

# Far enough ahead that no key expires while a test runs, or else long past.
FUTURE_S = [4102444800, 4102444801, 4200000000]
BAD_TIMES = [0, -1, "x", 2**63 - 1]


class Commands:
    """In a template, a word in lower case names the method that draws its arguments."""

    TEMPLATES = """
        GET key; GET key; MGET keys; GETDEL key; GETSET key value; SETNX key value
        SET key value; SET key value; SET key value set_options; SET key value set_options
        GETEX key getex_options; MSET pairs; MSETNX pairs; APPEND key value; STRLEN key
        SETEX key bad_time value; PSETEX key bad_time value
        GETRANGE key integer integer; SUBSTR key integer integer; SETRANGE key integer value
        INCR key; DECR key; INCRBY key integer; DECRBY key integer; INCRBYFLOAT key decimal
        LCS key key lcs_options; SETBIT key integer bit; GETBIT key integer; BITCOUNT key
        BITCOUNT key integer integer unit; BITPOS key bit; BITPOS key bit integer
        BITPOS key bit integer integer unit; DEL keys; UNLINK key; EXISTS keys; TOUCH keys
        TYPE key; RENAME key key; RENAMENX key key; COPY key key copy_options; KEYS pattern; DBSIZE
        EXPIREAT key seconds conditions; PEXPIREAT key milliseconds conditions; PERSIST key
        EXPIRE key bad_time conditions; PEXPIRE key bad_time; EXPIRETIME key; PEXPIRETIME key
        PING; ECHO value; SELECT integer; CLIENT SETNAME value; CLIENT GETNAME; CLIENT NOTHING
        NOTHING values; WATCH keys; UNWATCH; SCAN X; SCAN 0 COUNT 0; COMMAND GETKEYS MSET pairs
        HSET key field_pairs; HSET key field_pairs; HSET key field_pairs; HMSET key field_pairs
        HSETNX key field value; HDEL key fields; HGET key field; HMGET key fields; HLEN key
        HEXISTS key field; HSTRLEN key field; HGETALL key; HKEYS key; HVALS key
        HINCRBY key field integer; HINCRBYFLOAT key field decimal; HSCAN key X
        HSCAN key 0 scan_options; HRANDFIELD key whole_sample; HRANDFIELD ABSENT
    """
    RARE = "FLUSHDB; FLUSHALL ASYNC; FLUSHDB X; MULTI; EXEC; DISCARD; HELLO 4; AUTH value"

    def __init__(self, random):
        self.random = random

    def pick(self, choices):
        return [self.random.choice(choices)]

    def some(self, *options):
        count = self.random.choice([0, 1, 1, 1, 2, 2, 3])
        return [word for option in self.random.choices(options, k=count) for word in option]

    def key(self):
        return self.pick(KEYS)

    def keys(self):
        return self.random.choices(KEYS, k=self.random.randint(1, 3))

    def value(self):
        return self.pick(self.random.choice([INTEGERS, INTEGERS, EXTREMES, FLOATS, TEXTS, TEXTS]))

    def values(self):
        return self.some(self.value(), self.value(), ["long" * 20])

    def pairs(self):
        return [word for key in self.keys() for word in [key, *self.value()]]

    def field(self):
        return self.pick(FIELDS)

    def fields(self):
        return self.random.choices(FIELDS, k=self.random.randint(1, 4))

    def field_pairs(self):
        return [word for field in self.fields() for word in [field, *self.value()]]

    def scan_options(self):
        return self.some(["MATCH", *self.pattern()], ["count", *self.integer()], ["TYPE", "hash"])

    def whole_sample(self):
        """All fields or none, so that chance decides only their order."""
        count = self.pick([0, 99, 99, 99, 2**63 - 1, -(2**63), "x"])
        return count + self.pick([[], ["WITHVALUES"], ["withvalues"], ["x"]])[0]

    def integer(self):
        return self.pick(INTEGERS if self.random.random() < 0.9 else EXTREMES)

    def decimal(self):
        return self.pick(FLOATS)

    def bit(self):
        return self.pick([0, 1] * 6 + [2, "x"])

    def unit(self):
        return self.some(["BIT"], ["bit"], ["BYTE"], ["x"])[:1]

    def pattern(self):
        return self.pick(PATTERNS)

    def bad_time(self):
        return self.pick(BAD_TIMES)

    def seconds(self):
        return self.pick(FUTURE_S * 3 + BAD_TIMES)

    def milliseconds(self):
        return self.pick([time * 1000 + ms for time in FUTURE_S for ms in (0, 500)] + [0, "x"])

    def conditions(self):
        return self.some(["NX"], ["XX"], ["GT"], ["lt"], [], [], ["x"])

    def expiries(self):
        return ["EXAT", *self.seconds()], ["pxat", *self.milliseconds()], ["EX", *self.bad_time()]

    def set_options(self):
        return self.some(["NX"], ["xx"], ["GET"], ["KEEPTTL"], ["PERSIST"], *self.expiries())

    def getex_options(self):
        return self.some(["PERSIST"], ["NX"], *self.expiries())

    def lcs_options(self):
        return self.some(["LEN"], ["IDX"], ["IDX", "WITHMATCHLEN"], ["MINMATCHLEN", 2], ["x"])

    def copy_options(self):
        return self.some(["REPLACE"], ["replace"], ["DB", 0], ["DB", *self.integer()], ["x"])

    def command(self):
        templates = self.TEMPLATES if self.random.random() < 0.98 else self.RARE
        template = self.random.choice(templates.strip().replace("\n", ";").split(";"))
        words = []
        for word in template.split():
            words += getattr(self, word)() if word.islower() else [word]

        luck = self.random.random()
        if luck < 0.02 and len(words) > 1 and words[0] not in ("HELLO", "SCAN", "HRANDFIELD"):
            return words[:-1]
        return words + ["extra"] if luck > 0.98 else words

    def burst(self):
        """One command, a pipeline, or a whole transaction."""
        commands = [self.command() for _ in range(self.random.choice([1, 1, 2, 4, 12]))]
        return [["MULTI"], *commands, ["EXEC"]] if self.random.random() < 0.3 else commands
