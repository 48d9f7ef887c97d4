"""The status page, in a real browser."""

import json

import pytest

import web
from browser import start_browser
from harness import Cluster, wait_until

SHARDS = 8
MARKUP = """<img src=x onerror="document.title='run'"><b>&amp;</b>"""
NARROW = 360


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        yield cluster.up(shards=SHARDS)


@pytest.fixture(scope="module")
def browser():
    with start_browser() as browser:
        yield browser


@pytest.fixture
def page(browser, cluster):
    browser.set_screen(1200, 900)
    browser.open(cluster)
    wait_for_text(browser, "#verdict", "All is well")
    yield browser
    assert browser.errors() == []


def wait_for_text(page, selector, words):
    wait_until(lambda: words in page.text(selector), f"{words!r} in {selector}")


def wait_for_states(page, *states):
    wait_until(lambda: page.texts("#nodes .state") == list(states), f"the nodes to be {states}")


def test_a_killed_node_turns_unhealthy_and_recovers(cluster, page):
    wait_for_states(page, "✓up", "✓up", "✓up")

    cluster.local("kill", "n2")
    wait_for_states(page, "✓up", "✕down", "✓up")
    wait_for_text(page, "#verdict", "n2 is not answering, but every shard is serving")
    wait_until(lambda: page.count('#ring .is-bad[data-node="n2"]') == 1, "n2's mark")
    wait_until(lambda: page.count("#arcs .absent") == 1, "n2's replicas to be hollow")

    cluster.local("start", "n2")
    wait_for_states(page, "✓up", "✓up", "✓up")
    wait_for_text(page, "#verdict", "All is well")
    wait_until(lambda: page.count("#ring .is-bad, #arcs .absent") == 0, "a whole ring")


def test_the_page_says_when_it_loses_its_coordinator_and_finds_it_again(cluster, page):
    cluster.local("kill", "n1.coordinatord")
    wait_for_text(page, "#lost", "lost its coordinator")
    assert page.text("#verdict") == ""

    cluster.local("start", "n1.coordinatord")
    wait_for_text(page, "#verdict", "All is well")


def other_pages(cluster):
    return [
        f"http://127.0.0.1:{cluster.port_of(n, 'coordinatord', http=True)}/" for n in ("n2", "n3")
    ]


def links_shown(page):
    return page.run("return [...document.links].filter(a => a.checkVisibility()).map(a => a.href)")


def test_the_page_of_a_paused_node_is_not_live_two_seconds_later(cluster, page):
    cluster.local("pause", "n1")
    try:
        # A page's timers fire in order, so a busy machine delays this one with the page's own.
        source = page.driver.execute_async_script(
            "setTimeout(() => arguments[0](document.querySelector('#source').textContent), 2000)"
        )
        assert source.startswith("Not live")
        assert links_shown(page) == other_pages(cluster)
    finally:
        cluster.local("resume", "n1")
    wait_for_text(page, "#verdict", "All is well")
    assert links_shown(page) == []


def test_a_coordinator_that_hears_no_other_node_says_that_it_is_cut_off(cluster, page):
    for node in ("n2", "n3"):
        cluster.local("pause", node)
    try:
        wait_for_text(page, "#verdict", "n1 is cut off from n2 and n3")
        assert "recover" not in page.text("#verdict") and "Live" not in page.text("#source")
        assert page.texts("#nodes .state")[1:] == ["✕out of reach"] * 2
        assert links_shown(page) == other_pages(cluster)
    finally:
        cluster.local("resume", "all")
    cluster.wait_for_intended_leaders()


def test_the_page_of_a_removed_node_says_so_and_links_to_the_others(new_cluster, browser):
    cluster = new_cluster().up(nodes=4, shards=2)
    browser.open(cluster)
    wait_for_text(browser, "#verdict", "All is well")
    cluster.run("node", "remove", "n1")

    for _ in ("while it is open", "and opened anew"):
        wait_for_text(browser, "#verdict", "This node was removed")
        assert "Live" not in browser.text("#source") and browser.text("main") == ""
        assert links_shown(browser)[:2] == other_pages(cluster)
        browser.open(cluster)
    assert browser.errors() == []

    # Or it would raise the alert about shards without a leader.
    metrics = web.metrics(cluster, "n1.coordinatord")
    assert metrics["ringvote_in_cluster"] == 0 and "ringvote_shards_without_leader" not in metrics


def test_a_commit_whose_coordinator_died_is_shown_beside_its_retries(cluster, page):
    puts = [f"put {key} 1" for key in cluster.keys_in_distinct_shards(2, "orphan")]
    cluster.local("kill", "n2.coordinatord", "--at", "before-send-global-commit")
    try:
        cluster.run("txn", *puts, "--servers", cluster.address("n2"))
        wait_for_text(page, "#transactions", "took over from the coordinator")
        wait_for_text(page, "#transactions", "an earlier attempt had committed")
        assert {"✓committed", "!retry"} <= set(page.texts("#transactions .state"))
    finally:
        cluster.local("start", "n2.coordinatord")


def test_transactions_show_with_their_votes_and_in_the_throughput(cluster, page):
    first, second = cluster.keys_in_distinct_shards(2)
    shard = cluster.locate(first)["shard"]

    cluster.run("txn", f"check {first} exists", f"add {second} 1", expect=1)
    wait_for_text(page, "#transactions", "aborted")
    wait_for_text(page, "#transactions", f"#{shard} no")
    wait_for_text(page, "#transactions", f"shard {shard}: the condition does not hold")

    def rates_are_shown():
        cluster.run("txn", f"add {first} 1", f"add {second} 1")
        return not {"0", "–"} & set(page.texts("#figures strong")[:2])

    wait_until(rates_are_shown, interval=0.2)
    wait_for_text(page, "#transactions", "committed")
    wait_for_text(page, "#transactions", f"#{shard} yes")


def assert_markup_stayed_text(page):
    assert page.count("img") == 1 and page.count("main b:not(#moves b), header b") == 0
    assert "run" not in page.driver.title.replace(MARKUP, "")


def test_markup_in_a_key_stays_text(cluster, page):
    page.type_into("#key", MARKUP)
    wait_for_text(page, "#detail", f"{MARKUP} belongs to shard {cluster.locate(MARKUP)['shard']}:")
    assert_markup_stayed_text(page)


def real_status(cluster):
    return json.loads(web.get(cluster, "n1.coordinatord", "/status.json").text)


def pretend(page, status):
    """From now on, the page gets this for the state of its cluster."""
    page.run("window.fetch = async () => new Response(arguments[0])", json.dumps(status))


def test_markup_in_a_name_is_refused_and_would_stay_text(cluster, page):
    cluster.run("node", "set", "n2", "--zone", MARKUP, expect=2)

    # So the page can meet such a name only in a forged answer.
    text = json.dumps(real_status(cluster)).replace('"n2"', json.dumps(f"node{MARKUP}"))
    status = {**json.loads(text), "cluster": MARKUP, "summary": MARKUP, "warnings": [f"!{MARKUP}"]}
    status["nodes"][0].update(zone=f"zone{MARKUP}", address=f"host{MARKUP}")
    pretend(page, status)

    for selector in ("#cluster", "#verdict", "#warnings", "#events"):
        wait_for_text(page, selector, MARKUP)
    for kind in ("node", "zone", "host"):
        assert f"{kind}{MARKUP}" in page.text("#nodes")
    assert_markup_stayed_text(page)


@pytest.mark.parametrize("nodes, shards", [(1, 1), (30, 1024)])
def test_the_smallest_and_the_largest_ring_fit_a_narrow_screen(cluster, page, nodes, shards):
    status = real_status(cluster)
    names = [f"a-node-with-a-rather-long-name-{number}" for number in range(nodes)]
    status["nodes"] = [{**status["nodes"][0], "name": name} for name in names]
    status["shards"] = [
        {**status["shards"][0], "id": number, "settled": number > 0, "target": ["newcomer"]}
        | {"leader": names[number % nodes], "replicas": [names[number % nodes]]}
        for number in range(shards)
    ]
    pretend(page, status)
    page.set_screen(NARROW, 800, "dark")

    wait_for_text(page, "#moves", f"moving from {names[0]} to newcomer")
    assert page.count("#discs .disc") == page.count("#nodes tr") == nodes
    assert page.run("return document.documentElement.scrollWidth") <= NARROW
