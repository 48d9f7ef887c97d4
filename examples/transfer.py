"""Moves money between two keys, in whichever shards, with redis-py. Usage: transfer.py [PORT]"""

import sys

import redis  # type: ignore[import]  # Debian packages it without types

AMOUNT = 30


def main() -> None:
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 7400
    client = redis.Redis(host="127.0.0.1", port=port, decode_responses=True)
    client.mset({"alice": 100, "bob": 0})

    def transfer(pipeline: redis.client.Pipeline) -> None:
        if int(pipeline.get("alice")) < AMOUNT:
            raise ValueError("alice has too little")
        pipeline.multi()
        pipeline.decrby("alice", AMOUNT)
        pipeline.incrby("bob", AMOUNT)

    # Watches alice, and calls transfer() again if her balance changes before the commit.
    client.transaction(transfer, "alice")
    print("alice {} bob {}".format(*client.mget("alice", "bob")))


if __name__ == "__main__":
    main()
