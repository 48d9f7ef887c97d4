"""Commands on the connection and its transaction."""

from .family import Family, split


class Connection(Family):
    TEMPLATES = """
        PING; ECHO value; CLIENT SETNAME value; CLIENT GETNAME; CLIENT NOTHING
        CLUSTER ADDSLOTS 1 2
        NOTHING values; WATCH keys; WATCH keys; UNWATCH; COMMAND GETKEYS MSET pairs
        COMMAND GETKEYS moving_keys; COMMAND GETKEYS moving_keys; CLIENT UNBLOCK nobody
        CLIENT KILL no_clients; CLIENT LIST no_list; CLIENT NO-EVICT switch
    """
    RARE = "ROLE; MULTI; EXEC; DISCARD; HELLO 4; AUTH value"
    SHARE = 0.3
    KEEP_WHOLE = ("HELLO",)
    NOT_COMPARED = {
        **dict.fromkeys(["INFO", "CONFIG", "ACL", "TIME", "WAIT"], "it describes the server"),
        **dict.fromkeys(["SLOWLOG", "LATENCY", "MEMORY"], "it measures the server"),
        **dict.fromkeys(["READONLY", "READWRITE", "SENTINEL"], "a standalone Redis refuses it"),
        **dict.fromkeys(["QUIT", "RESET"], "the test of inline input has it"),
    }

    def nobody(self):
        return (
            self.pick([0, -1, 2**62, "x"]) + self.pick([[], [], ["error"], ["TIMEOUT"], ["x"]])[0]
        )

    def no_clients(self):
        choices = """
            1.2.3.4:5; ADDR 1.2.3.4:5; LADDR 1.2.3.4:5 SKIPME no; ID 0; ID x; ID 4611686018427387904
            TYPE master; TYPE x; TYPE replica USER default; USER nobody; SKIPME x; TYPE slave ID
        """
        return self.random.choice(split(choices)).split()

    def no_list(self):
        return self.random.choice(split("TYPE master; TYPE x; ID x; ID 0 -1; X Y")).split()

    def switch(self):
        return self.pick(["on", "OFF", "x"])

    def moving_keys(self):
        choices = """
            BLPOP a b 0; BLMPOP 0 2 a b LEFT; BLMPOP 0 0 a LEFT; LMPOP 3 a b; LMPOP x a LEFT
            ZUNIONSTORE a 2 b c WEIGHTS 1 2; XREAD COUNT 1 STREAMS a streams 0 0
            XREADGROUP GROUP g c NOACK STREAMS a >; GEORADIUS a 1 1 1 m STORE b
        """
        return self.random.choice(split(choices)).split()

    def values(self):
        return self.some(self.value(), self.value(), ["long" * 20])
