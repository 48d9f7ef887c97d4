"""The release's keys and clients, and the databases that it does not know."""

from backups import FAR_FUTURE_MS, exported, put_all
from builds import PRESENT, RELEASE, needs_release

pytestmark = needs_release

# The last two look like rows of another database.
ENTRIES = {b"a": (b"old", FAR_FUTURE_MS), b"\x01a": (b"1", 0), b"\x81": (b"2", FAR_FUTURE_MS)}


def test_the_keys_of_the_release_are_database_0_and_its_clients_see_no_other(mixed_cluster):
    cluster = mixed_cluster(RELEASE).up(nodes=1, shards=2)
    put_all(cluster, ENTRIES)
    cluster.run("put", "a", "misplaced", "--db", 1, build=PRESENT, expect=2)
    assert len(cluster.run("export", build=PRESENT).stdout.splitlines()) == len(ENTRIES)

    cluster.local("kill", "all")
    cluster.build = PRESENT
    cluster.local("start", "all")
    cluster.wait_healthy()

    def old(*arguments, **options):
        return cluster.run(*arguments, build=RELEASE, **options)

    listed = old("scan", "--values").stdout
    assert [cluster.redis(db=number).dbsize() for number in range(16)] == [3] + [0] * 15
    cluster.redis(db=1).mset({"a": "new", "b": "only here"})
    assert old("scan", "--values").stdout == listed and len(listed.splitlines()) == 3
    old("get", "b", expect=1)
    assert "use a newer one" in old("backup", cluster.scratch / "backup", expect=3).stderr

    assert cluster.redis().swapdb(0, 1)
    assert old("scan", "--values").stdout == "a\tnew\nb\tonly here\n"
    assert cluster.redis().flushdb()
    assert exported(cluster, "--db", 1) == ENTRIES and old("scan").stdout == ""
