"""/metrics, /healthz and the alert rules."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import web
from harness import PATIENCE_S, ROOT, Cluster, wait_until
from machines import DAEMONS

SHARDS = 6
RULES = ROOT / "monitoring/alerts.yml"

# These exist only with TLS, where test_https.py sees them.
EXPIRY_METRICS = {
    "ringvote_certificate_expiry_timestamp_seconds",
    "ringvote_authority_expiry_timestamp_seconds",
}


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        yield cluster.up(shards=SHARDS)


def promtool(*words, **options):
    result = subprocess.run(["promtool", *words], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def exported_names(cluster):
    series = [name for daemon in DAEMONS for name in web.metrics(cluster, f"n1.{daemon}")]
    return {name.split("{")[0] for name in series} | EXPIRY_METRICS


@pytest.mark.parametrize("daemon", DAEMONS)
def test_promtool_accepts_the_metrics_of_each_daemon(cluster, daemon):
    answer = web.get(cluster, f"n2.{daemon}", "/metrics")
    assert f'node="n2",daemon="{daemon}"' in answer.text
    assert answer.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    promtool("check", "metrics", input=answer.text)


def test_promtool_accepts_the_rules_and_each_is_tested():
    tests = RULES.with_name("alerts_test.yml")
    promtool("check", "rules", RULES)
    promtool("test", "rules", tests)

    tested = re.findall(r"- alertname: (\w+)", tests.read_text())
    assert set(re.findall(r"alert: (\w+)", RULES.read_text())) == set(tested)


def test_every_metric_that_the_rules_name_exists(cluster):
    named = set(re.findall(r"ringvote_\w+", RULES.read_text()))
    assert len(named) > 10 and named <= exported_names(cluster)


def test_the_manual_lists_exactly_the_metrics_that_exist(cluster):
    manual = (ROOT / "docs/monitoring.md").read_text()
    tables = manual[manual.index("## Metrics") : manual.index("## Alerts")]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", tables, re.M))

    exported = {
        re.sub(r"^ringvote_|_(bucket|sum|count)$", "", name) for name in exported_names(cluster)
    }
    assert set(re.findall(r"`(\w+)", first_cells)) == exported


def test_the_metrics_move_with_reads_writes_commits_and_aborts(cluster):
    first, second = cluster.keys_in_distinct_shards(2)
    least_growth = {
        ("kvd", "ringvote_operations_total"): 6,
        ("kvd", 'ringvote_replies_total{status="done"}'): 3,
        ("kvd", 'ringvote_replies_total{status="failed"}'): 1,
        ("kvd", 'ringvote_request_duration_seconds_count{kind="read"}'): 1,
        ("kvd", 'ringvote_request_duration_seconds_count{kind="write"}'): 1,
        ("kvd", 'ringvote_request_duration_seconds_bucket{kind="transaction",le="+Inf"}'): 2,
        ("kvd", 'ringvote_request_duration_seconds_sum{kind="write"}'): 1e-6,
        ("workerd", 'ringvote_votes_total{vote="commit"}'): 2,
        ("workerd", 'ringvote_votes_total{vote="failed"}'): 1,
        ("workerd", "ringvote_flush_duration_seconds_count"): 2,
        ("workerd", "ringvote_keys"): 2,
        ("coordinatord", "ringvote_commits_total"): 1,
        ("coordinatord", 'ringvote_aborts_total{reason="failed"}'): 1,
        ("coordinatord", "ringvote_decision_duration_seconds_count"): 2,
    }
    wanted = {key: web.total(cluster, *key) + growth for key, growth in least_growth.items()}

    cluster.run("put", first, 10)
    cluster.run("get", first)
    cluster.run("txn", f"add {first} -5", f"add {second} 5")
    cluster.run("txn", f"add {first} -50 min 0", f"add {second} 50", expect=1)

    for key, value in wanted.items():
        wait_until(lambda: web.total(cluster, *key) >= value, key[1])


def wait_for_metric(cluster, daemon, series, condition):
    wait_until(lambda: condition(web.metrics(cluster, daemon)[series]), series)


def test_a_dead_worker_shows_as_silence_elections_and_lag(cluster):
    wait_for_metric(cluster, "n3.workerd", "ringvote_replicas_leading", bool)
    elections = "ringvote_elections_won_total"
    before = web.metrics(cluster, "n1.workerd")[elections]
    before += web.metrics(cluster, "n2.workerd")[elections]

    def among_survivors(series):
        return sum(web.metrics(cluster, f"{node}.workerd")[series] for node in ("n1", "n2"))

    cluster.local("kill", "n3.workerd")
    cluster.run("put", "unseen", "by n3")
    wait_until(lambda: among_survivors(elections) > before, "an election")
    wait_until(lambda: among_survivors("ringvote_followers_lagging") == SHARDS, "lagging replicas")
    wait_until(lambda: among_survivors("ringvote_follower_lag_entries") > 0, "a lag")
    wait_for_metric(cluster, "n1.kvd", "ringvote_daemons_unheard", lambda count: count == 1)

    cluster.local("start", "n3.workerd")
    wait_until(lambda: among_survivors("ringvote_follower_lag_entries") == 0, "the lag to end")
    wait_for_metric(cluster, "n1.kvd", "ringvote_daemons_unheard", lambda count: count == 0)


def test_a_vote_that_cannot_learn_its_outcome_shows_as_in_doubt(new_cluster):
    cluster = new_cluster().up(nodes=2, shards=2, replicas=1)
    keys = cluster.keys_in_distinct_shards(2)
    cluster.local("kill", "n2.workerd", "--at", "on-receive-vote-req")

    with ThreadPoolExecutor() as pool:
        puts = [f"put {key} 1" for key in keys]
        transaction = pool.submit(cluster.run, "txn", *puts, "--timeout", PATIENCE_S)
        wait_for_metric(cluster, "n1.kvd", "ringvote_shards_without_leader", lambda n: n == 1)
        wait_for_metric(cluster, "n1.workerd", "ringvote_in_doubt", lambda n: n == 1)
        wait_for_metric(
            cluster, "n1.workerd", "ringvote_in_doubt_oldest_seconds", lambda s: s > 0.2
        )

        wait_until(lambda: cluster.ps()["n2.workerd"]["pid"] is None, "the crash")
        cluster.local("start", "n2.workerd")
        transaction.result()
    wait_for_metric(cluster, "n1.workerd", "ringvote_in_doubt", lambda n: n == 0)


def wait_for_health(cluster, daemon, status, text):
    wait_until(lambda: web.get(cluster, daemon, "/healthz")[::2] == (status, text + "\n"), text)


def test_healthz_fails_for_a_kvd_that_reaches_no_shard_and_for_no_other_daemon(cluster):
    for daemon in DAEMONS:
        wait_for_health(cluster, f"n1.{daemon}", 200, "ok")

    cluster.local("kill", "n2")
    cluster.local("kill", "n3")
    wait_for_health(cluster, "n1.kvd", 503, "no shard in reach")
    assert web.get(cluster, "n1.workerd", "/healthz").status == 200

    cluster.local("start", "all")
    wait_for_health(cluster, "n1.kvd", 200, "ok")


def test_a_daemon_that_has_not_joined_says_so(custom_cluster):
    cluster = custom_cluster.configure()
    with cluster.config("n1").open("a") as file:
        file.write(f"http = {cluster.port_of('n1', 'coordinatord', http=True)}\n")
    cluster.local("start", "n1.coordinatord")

    wait_for_health(cluster, "n1.coordinatord", 503, "not in a cluster")
    assert web.metrics(cluster, "n1.coordinatord")["ringvote_in_cluster"] == 0
    for path in ("/status.json", "/locate.json?key"):
        assert "not joined" in web.get(cluster, "n1.coordinatord", path).text
