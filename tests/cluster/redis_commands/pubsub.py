"""Pub/sub with nobody listening, among other commands. test_pubsub.py compares what is pushed."""

from .family import Family


class Pubsub(Family):
    TEMPLATES = """
        PUBLISH key value; SPUBLISH key value; PUBSUB NUMSUB keys; PUBSUB SHARDNUMSUB keys
        PUBSUB NUMPAT; PUBSUB CHANNELS; PUBSUB SHARDCHANNELS pattern; PUBSUB NOTHING
    """
    SHARE = 0.3
    NOT_COMPARED = {
        kind + verb: "test_pubsub.py has it"
        for kind in ["", "P", "S"]
        for verb in ["SUBSCRIBE", "UNSUBSCRIBE"]
    }
