"""Makes one replica differ from the others, with all its checksums right."""

import re

from harness import BIN, run_program, wait_until

ALTERER = BIN.parent / "tests" / "alter-value"

# The value is large enough to cause a checkpoint, which takes it from the journal to the tree.
TUNING = {"checkpoint_bytes": 1024}
TRUE_VALUE = "true" * 512


def alter(cluster, node, key, value):
    """Changes a key that has TRUE_VALUE on one node alone, and waits for the node to be back."""
    config = cluster.dir / node / "ringvote.conf"
    name = re.search(r"\[cluster\]\s+name = (\S+)", config.read_text())[1]
    directory = cluster.ps()[f"{node}.workerd"]["dir"]

    def the_key_is_in_the_tree():
        cluster.local("kill", f"{node}.workerd")
        result = run_program(ALTERER, directory, name, node, key, value, expect=(0, 1))
        cluster.local("start", f"{node}.workerd")
        cluster.wait_healthy()
        return result.returncode == 0

    wait_until(the_key_is_in_the_tree)


def values_read(cluster, key, mode, times=9):
    """What one kvd answers to as many reads as take it round all three replicas a few times."""
    servers = ["--servers", cluster.address()]
    return {cluster.run("get", key, "--read", mode, *servers).stdout for _ in range(times)}
