"""Commands on the connection and its transaction."""

from .family import Family


class Connection(Family):
    TEMPLATES = """
        PING; ECHO value; CLIENT SETNAME value; CLIENT GETNAME; CLIENT NOTHING
        CLUSTER ADDSLOTS 1 2
        NOTHING values; WATCH keys; WATCH keys; UNWATCH; COMMAND GETKEYS MSET pairs
    """
    RARE = "MULTI; EXEC; DISCARD; HELLO 4; AUTH value"
    SHARE = 0.3
    KEEP_WHOLE = ("HELLO",)
    NOT_COMPARED = {
        **dict.fromkeys(["INFO", "CONFIG", "ACL", "TIME", "WAIT"], "it describes the server"),
        **dict.fromkeys(["READONLY", "READWRITE"], "a standalone Redis refuses it"),
        **dict.fromkeys(["QUIT", "RESET"], "the test of inline input has it"),
    }

    def values(self):
        return self.some(self.value(), self.value(), ["long" * 20])
