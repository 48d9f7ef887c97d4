"""What the families of commands share: templates, and the usual arguments."""

KEYS = ["a", "b", "c", "ab", "{a}x", "", b"\x00\xff\r\n"]

# LMDB's keys end at 511 bytes, and an element's position at 8 KiB.
MEMBERS = ["f", "g", "h", "", b"\x00\xff", "long" * 200, "l" * 9000, "l" * 9001]
INTEGERS = [0, 1, -1, 2, -2, 3, 5, 7, -8, 9, 17, 64, -70, 130]
EXTREMES = [2**63 - 1, -(2**63), 2**63, "+1", "01", "-0", " 1", "1.0", "", "x"]
FLOATS = ["1.5", "-0.25", "1e3", "0.1", "-0", "inf", "nan", "0x10", "1e5000", " 1", "1 ", "3"]
TEXTS = ["ohmytext", "mynewtext", "", b"\x00" * 20 + b"\x10", b"\xff" * 19, b"a\r\nb"]
PATTERNS = ["*", "a*", "?", "[a-b]*", "[^a]", "*b", "\\a", "{a}?", "[b-a", "*a*x", "a\\"]

# Far enough ahead that no key expires while a test runs, or else long past.
FUTURE_S = [4102444800, 4102444801, 4200000000]
BAD_TIMES = [0, -1, "x", 2**63 - 1]


def is_array(reply):
    return isinstance(reply, tuple) and isinstance(reply[1], list)


def in_any_order(reply, width=1):
    """Sorts an array, set or map whose items go together `width` at a time."""
    if not is_array(reply):
        return reply
    head, items = reply
    return head, sorted((items[i : i + width] for i in range(0, len(items), width)), key=repr)


def page_in_any_order(reply, width=1):
    """The same, for a cursor and its page."""
    return (reply[0], reply[1][0], in_any_order(reply[1][1], width)) if is_array(reply) else reply


def split(templates):
    return [each.strip() for each in templates.replace("\n", ";").split(";") if each.strip()]


class Family:
    """In a template, a word in lower case names the method that draws its arguments."""

    TEMPLATES = ""  # each comes once, in a random order, before any comes again
    RARE = ""  # one command in fifty is one of these
    CREATE = ""  # makes a key of the family's type, for the other families to meet
    SHARE = 0.85  # of the commands in this family's own test
    KEEP_WHOLE = ()  # commands whose replies would depend on chance with an argument less
    PREAMBLE = None  # a command to send right before each of this family's
    NOT_COMPARED = {}  # commands that no template has, each with the reason

    def __init__(self, random):
        self.random = random
        self.deck = []

    @classmethod
    def names(cls):
        return {template.split()[0] for template in split(f"{cls.TEMPLATES};{cls.RARE}")}

    @staticmethod
    def normalised(command, reply):
        """For a reply that is no error: leaves out what may differ, such as an order."""
        return reply

    def expand(self, template):
        words = []
        for word in template.split():
            words += getattr(self, word)() if word.islower() else [word]
        return words

    def command(self):
        if self.RARE and self.random.random() < 0.02:
            words = self.expand(self.random.choice(split(self.RARE)))
        else:
            if not self.deck:
                self.deck = split(self.TEMPLATES)
                self.random.shuffle(self.deck)
            words = self.expand(self.deck.pop())

        luck = self.random.random()
        if luck < 0.02 and len(words) > 1 and words[0] not in self.KEEP_WHOLE:
            return words[:-1]
        return words + ["extra"] if luck > 0.98 else words

    def pick(self, choices):
        return [self.random.choice(choices)]

    def some(self, *options):
        count = self.random.choice([0, 1, 1, 1, 2, 2, 3])
        return [word for option in self.random.choices(options, k=count) for word in option]

    def key(self):
        return self.pick(KEYS)

    def keys(self):
        return self.random.choices(KEYS, k=self.random.randint(1, 3))

    def counted_keys(self):
        """`numkeys key [key ...]`, at times with a wrong number."""
        keys = self.keys()
        return self.pick([len(keys)] * 30 + [0, -1, len(keys) + 1, 99, "x"]) + keys

    def value(self):
        return self.pick(self.random.choice([INTEGERS, INTEGERS, EXTREMES, FLOATS, TEXTS, TEXTS]))

    def pairs(self):
        return [word for key in self.keys() for word in [key, *self.value()]]

    def member(self):
        return self.pick(MEMBERS)

    def members(self):
        return self.random.choices(MEMBERS, k=self.random.randint(1, 4))

    def integer(self):
        return self.pick(INTEGERS if self.random.random() < 0.9 else EXTREMES)

    def decimal(self):
        return self.pick(FLOATS)

    def pattern(self):
        return self.pick(PATTERNS)

    def scan_options(self):
        """With room for all in one page, since where a page ends is up to the server."""
        count = ["count", *self.pick([1000, 2000, 0, -1, 2**63, "x"])]
        return ["COUNT", 1000, *self.some(["MATCH", *self.pattern()], count, ["TYPE", "hash"])]

    def bad_time(self):
        return self.pick(BAD_TIMES)

    def seconds(self):
        return self.pick(FUTURE_S * 3 + BAD_TIMES)

    def milliseconds(self):
        return self.pick([time * 1000 + ms for time in FUTURE_S for ms in (0, 500)] + [0, "x"])
