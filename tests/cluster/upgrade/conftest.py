"""The fixtures of the upgrade tests."""

import contextlib

import pytest

from builds import MixedCluster


@pytest.fixture
def mixed_cluster(request):
    """Makes clusters that are not up yet: `mixed_cluster(RELEASE).up(nodes=5)`."""
    request.node.clusters = []

    with contextlib.ExitStack() as stack:

        def make(build):
            request.node.clusters.append(stack.enter_context(MixedCluster(build)))
            return request.node.clusters[-1]

        yield make
