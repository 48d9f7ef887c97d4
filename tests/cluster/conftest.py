"""The fixtures and markers of the tests against real processes."""

import contextlib
import os
import signal

import pytest

from distance import DistantCluster
from harness import PATIENCE_S, Cluster
from machines import CustomCluster


# For clusters without faults: their requests must not time out on a slow machine.
UNHURRIED_MS = PATIENCE_S * 1000 // 2


def pytest_configure():
    # The daemons are detached, so a run that is told to end must still tear them down.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    # No test may find the profiles of whoever runs it, and so reach a real cluster.
    os.environ["XDG_CONFIG_HOME"] = "/dev/null"

    # redis-py parses the system's authorities anew between connecting and its handshake. That is
    # slow enough for a busy machine to miss the time that kvd allows for one.
    os.environ["SSL_CERT_FILE"] = "/dev/null"


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and os.geteuid() != 0:
        pytest.skip("needs root")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """Adds the daemons' logs to the report of a failure."""
    report = (yield).get_result()
    if report.failed and call.when == "call":
        values = getattr(item, "funcargs", {}).values()
        clusters = {value for value in values if isinstance(value, Cluster)}
        for cluster in clusters.union(getattr(item, "clusters", ())):
            report.sections.append((f"logs in {cluster.dir}", cluster.log_tails()))


@pytest.fixture
def new_cluster(request):
    """Makes clusters that are not up yet: `new_cluster().up(nodes=5, shards=8)`."""
    request.node.clusters = []

    with contextlib.ExitStack() as stack:

        def make():
            request.node.clusters.append(stack.enter_context(Cluster()))
            return request.node.clusters[-1]

        yield make


@pytest.fixture
def cluster(new_cluster):
    """Three nodes with the default settings, for this test alone."""
    return new_cluster().up()


@pytest.fixture
def custom_cluster():
    """Not up yet, so that its hosts and disks can be chosen."""
    with CustomCluster() as cluster:
        yield cluster


@pytest.fixture
def distant_cluster():
    """Not up yet. After `up(shards=6)`, `set_delay(one_way_ms=50)` moves the nodes apart."""
    with DistantCluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def shared_cluster():
    """Three nodes for all the tests of a file that leave the daemons alone."""
    with Cluster() as cluster:
        yield cluster.up(request_timeout_ms=UNHURRIED_MS)


@pytest.fixture(scope="module")
def one_node():
    """One node for all the tests of a file."""
    with Cluster() as cluster:
        yield cluster.up(nodes=1, shards=4, request_timeout_ms=UNHURRIED_MS)


@pytest.fixture
def empty(one_node):
    """That node, with no keys."""
    one_node.redis().flushall()
    return one_node
