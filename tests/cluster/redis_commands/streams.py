"""Commands on streams and their consumer groups."""

from .family import Family, is_array

MOST = 2**64 - 1
STREAMS = ["a", "a", "a", "b", "b", "{a}x"]
GROUPS = ["g", "g", "g", "g", "", "long" * 200]
CONSUMERS = ["c", "c", "d", "", "long" * 200, "long" * 200 + "er"]
ODD_IDS = ["0", "0-0", "0-1", "-", "+", "$", ">", "x", "", "1-", "-1", "1-2-3", "1-*", "(", "(-"]
ODD_IDS += [" 7", "+8-+1", "009-01", 2**64, f"1-{2**64}", "1" * 128, f"{MOST}-{MOST}"]

# A test takes far less than this, so only XCLAIM's options make an entry so idle.
LONG_MS = 10**7
VARYING = (b"radix-tree-keys", b"radix-tree-nodes", b"idle", b"seen-time")


def without_times(reply, field=None):
    """For XINFO. A pending entry ends with the time of its delivery, and their number."""
    if not is_array(reply):
        return None if field in VARYING else reply
    head, items = reply
    if field == b"pending":
        return head, [entry[:-2] + entry[-1:] for _, entry in items]
    names = [None] + [item[1] if isinstance(item, tuple) else None for item in items]
    return head, [without_times(item, name) for item, name in zip(items, names)]


class Streams(Family):
    TEMPLATES = """
        XADD stream new_id fields; XADD stream new_id fields; XADD stream new_id fields
        XADD stream new_id fields; XADD stream new_id fields; XADD stream new_id fields
        XADD stream add_options new_id fields; XTRIM stream trim; XDEL stream ids; XLEN stream
        XRANGE stream bound bound count; XREVRANGE stream bound bound count; XRANGE stream - +
        XREAD read_options streams_and_ids; XSETID stream id setid_options
        XGROUP CREATE stream group start create_options; XGROUP CREATE stream group 0 MKSTREAM
        XGROUP SETID stream group start create_options; XGROUP CREATECONSUMER stream group consumer
        XREADGROUP GROUP group consumer read_options streams_and_starts
        XREADGROUP GROUP group consumer count STREAMS stream >
        XREADGROUP GROUP group consumer count STREAMS stream >
        XREADGROUP GROUP group consumer count STREAMS stream 0
        XACK stream group ids; XPENDING stream group; XPENDING stream group pending_query
        XCLAIM stream group consumer min_idle ids claim_options
        XCLAIM stream group consumer min_idle many_ids claim_options; XACK stream group many_ids
        XAUTOCLAIM stream group consumer min_idle bound autoclaim_options
        XINFO STREAM stream; XINFO STREAM stream FULL count; XINFO GROUPS stream
        XINFO CONSUMERS stream group; XGROUP deletion
    """
    RARE = """
        XADD stream id fields; XTRIM stream add_options; XGROUP X; XINFO X; XINFO STREAM stream X
        XREAD GROUP group consumer STREAMS stream 0; XREADGROUP COUNT 1 NOACK STREAMS stream >
        XREAD BLOCK -1 STREAMS stream 0; XREAD BLOCK X STREAMS stream 0; XREAD COUNT 1 COUNT 1
        XPENDING stream group IDLE 5 - +; XCLAIM stream group consumer 0 id IDLE
    """
    CREATE = "XADD key 1-* fields"
    SHARE = 0.95
    KEEP_WHOLE = ("XCLAIM",)

    def __init__(self, random):
        super().__init__(random)
        self.time = 1

    @staticmethod
    def normalised(command, reply):
        if command[0] == "XINFO":
            return without_times(reply)
        if command[0] == "XPENDING" and len(command) > 3:
            rows = [row for _, row in reply[1]]
            return [(*row[:2], int(row[2][1:]) > LONG_MS, row[3]) for row in rows]
        return reply

    def stream(self):
        return self.pick(STREAMS) if self.random.random() < 0.95 else self.key()

    def group(self):
        return self.pick(GROUPS)

    def consumer(self):
        return self.pick(CONSUMERS)

    def fields(self):
        return [word for field in self.members() for word in [field, *self.value()]]

    def new_id(self):
        self.time += self.random.random() < 0.4
        return self.pick([f"{self.time}-*"] * 5 + [self.time, f"{self.time}-2"])

    def id(self):
        time = max(0, self.time + 1 - int(self.random.expovariate(0.25)))
        usual = [time, f"{time}-0", f"{time}-0", f"{time}-1"]
        return self.pick(usual if self.random.random() < 0.96 else ODD_IDS)

    def ids(self):
        return [self.id()[0] for _ in range(self.random.randint(1, 6))]

    def many_ids(self):
        """So that some are pending."""
        times = self.random.choices(range(max(1, self.time - 20), self.time + 1), k=12)
        return [f"{time}-{self.random.choice([0, 0, 1])}" for time in times]

    def bound(self):
        return self.pick(["-", "-", "+", *self.id() * 2, f"({self.id()[0]}"])

    def start(self):
        return self.pick(["$", 0, *self.id()])

    def number(self):
        return self.pick([0, 1, 1, 2, 2, 3, 5, 9, 40, -1] * 3 + [2**63 - 1, "x"])

    def count(self):
        return self.pick([[], ["COUNT", *self.number()]])[0]

    def trim(self):
        """Redis's nodes and our blocks end at different sizes, so "~" has a test of its own."""
        threshold = self.pick([["MAXLEN", *self.number()], ["minid", *self.id()]] * 5)[0]
        sign = self.pick([[], ["="]])[0]
        return threshold[:1] + sign + threshold[1:] + self.pick([[]] * 9 + [["LIMIT", 1]])[0]

    def add_options(self):
        return self.some(self.trim(), ["MAXLEN", 12], ["NOMKSTREAM"], ["limit", *self.number()])

    def setid_options(self):
        return self.some(["ENTRIESADDED", *self.number()], ["maxdeletedid", *self.id()])

    def create_options(self):
        return self.some(["MKSTREAM"], ["entriesread", *self.number()])

    def deletion(self):
        stream, group = *self.stream(), *self.group()
        consumer = ["DELCONSUMER", stream, group, *self.consumer()]
        return self.pick([consumer, consumer, ["destroy", stream, group]])[0]

    def read_options(self):
        return self.some(self.count(), self.count(), self.count(), ["NOACK"], ["BLOCK", 1])

    def streams_and(self, usual):
        streams = [self.stream()[0] for _ in range(self.random.randint(1, 3))]
        return ["STREAMS", *streams, *(self.pick(usual + self.id())[0] for _ in streams)]

    def streams_and_ids(self):
        return self.streams_and([0, "$"])

    def streams_and_starts(self):
        return self.streams_and([">", ">", ">"])

    def min_idle(self):
        return self.pick([0, 0, -1, LONG_MS] * 5 + ["x"])

    def pending_query(self):
        idle = self.pick([[], ["IDLE", *self.min_idle()]])[0]
        bounds = self.pick([["-", "+"], self.bound() + self.bound()])[0]
        return idle + bounds + self.number() + self.pick([[], self.consumer()])[0]

    def claim_options(self):
        return self.some(
            ["FORCE"],
            ["FORCE"],
            ["justid"],
            ["IDLE", *self.pick([0, -5, 2 * LONG_MS, 2 * LONG_MS, 2**62, "x"])],
            ["TIME", *self.pick([0, 1000, -1, 2**62, "x"])],
            ["RETRYCOUNT", *self.pick([0, 7, -1, "x"])],
            ["LASTID", *self.id()],
        )

    def autoclaim_options(self):
        return self.some(self.count(), ["JUSTID"])
