"""The release's CLI, on a cluster that has a type that it does not know."""

from builds import PRESENT, RELEASE, needs_release

pytestmark = needs_release


def test_the_release_is_told_what_a_hash_is_scans_past_it_and_makes_no_backup(mixed_cluster):
    cluster = mixed_cluster(PRESENT).up(nodes=1, shards=2)
    cluster.redis().mset({"a": 1, "z": 2})
    cluster.redis().hset("h", "field", "value")

    def old(*arguments, **options):
        return cluster.run(*arguments, build=RELEASE, **options)

    assert "holds a hash" in old("get", "h", expect=2).stderr
    assert old("scan").stdout == "a\nh\nz\n"
    assert old("scan", "--values").stdout == "a\t1\nz\t2\n"
    assert "use a newer one" in old("backup", cluster.scratch / "backup", expect=3).stderr
    assert not (cluster.scratch / "backup").exists()


def test_the_release_reads_scans_and_saves_a_string_that_is_in_chunks(mixed_cluster):
    cluster = mixed_cluster(PRESENT).up(nodes=1, shards=2)
    value = "0123456789" * 30_000
    cluster.run("put", "a", input=value, build=RELEASE)
    cluster.redis().append("a", "end")

    assert cluster.run("get", "a", build=RELEASE).stdout.rstrip() == f"{value}end"
    assert cluster.run("scan", "--values", build=RELEASE).stdout == f"a\t{value}end\n"
    cluster.run("backup", cluster.scratch / "backup", build=RELEASE)
    cluster.redis().flushall()
    cluster.run("restore", cluster.scratch / "backup", build=RELEASE)
    assert cluster.redis().get("a").decode() == f"{value}end"
