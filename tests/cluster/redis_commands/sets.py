"""Commands on sets."""

from .family import Family, in_any_order, page_in_any_order


class Sets(Family):
    TEMPLATES = """
        SADD key members; SADD key members; SADD key members; SADD key members small_numbers
        SADD key small_numbers; SREM key members; SISMEMBER key member; SMISMEMBER key members
        SCARD key; SMEMBERS key; SSCAN key X; SSCAN key 0 scan_options; SMOVE key key member
        SPOP key whole_sample; SPOP ABSENT; SRANDMEMBER key whole_sample; SRANDMEMBER ABSENT
        SUNION keys; SINTER keys; SDIFF keys; SINTERCARD counted_keys limit_options
        SUNIONSTORE key keys; SINTERSTORE key keys; SDIFFSTORE key keys
    """
    CREATE = "SADD key members"
    KEEP_WHOLE = ("SPOP", "SRANDMEMBER", "SSCAN")

    @staticmethod
    def normalised(command, reply):
        if command[0] == "SSCAN":
            return page_in_any_order(reply)
        return reply if command[0] == "SMISMEMBER" else in_any_order(reply)

    def small_numbers(self):
        return self.random.sample(range(-3, 12), self.random.randint(1, 6))

    def whole_sample(self):
        """All members or none, so that chance decides only their order."""
        return self.pick([0, 99, 99, 2**63 - 1, -(2**63), "x"])

    def limit_options(self):
        return self.some(["LIMIT", *self.integer()], ["limit", 1], ["x"])
