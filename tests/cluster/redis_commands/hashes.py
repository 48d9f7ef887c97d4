"""Commands on hashes."""

from .family import Family, in_any_order, is_array, page_in_any_order


class Hashes(Family):
    TEMPLATES = """
        HSET key field_pairs; HSET key field_pairs; HSET key field_pairs; HMSET key field_pairs
        HSETNX key member value; HDEL key members; HGET key member; HMGET key members; HLEN key
        HEXISTS key member; HSTRLEN key member; HGETALL key; HKEYS key; HVALS key
        HINCRBY key member integer; HINCRBYFLOAT key member decimal; HSCAN key X
        HSCAN key 0 scan_options; HRANDFIELD key whole_sample; HRANDFIELD ABSENT
    """
    CREATE = "HSET key field_pairs"
    KEEP_WHOLE = ("HRANDFIELD", "HSCAN")

    @staticmethod
    def normalised(command, reply):
        name = command[0]
        if name == "HSCAN":
            return page_in_any_order(reply, 2)
        if name == "HRANDFIELD" and is_array(reply) and reply[1]:
            return in_any_order(reply, 2 if len(command) > 3 and not is_array(reply[1][0]) else 1)
        if name in ("HGETALL", "HKEYS", "HVALS"):
            return in_any_order(reply, 2 if name == "HGETALL" else 1)
        return reply

    def field_pairs(self):
        return [word for field in self.members() for word in [field, *self.value()]]

    def whole_sample(self):
        """All fields or none, so that chance decides only their order."""
        count = self.pick([0, 99, 99, 99, 2**63 - 1, -(2**63), "x"])
        return count + self.pick([[], ["WITHVALUES"], ["withvalues"], ["x"]])[0]
