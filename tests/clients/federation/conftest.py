from contextlib import ExitStack

import pytest

from harness.federation import Site


@pytest.fixture
def sites():
    """Starts a router with an artifact store, taking the arguments of `Site`."""
    with ExitStack() as stack:
        yield lambda **fields: stack.enter_context(Site(**fields))


@pytest.fixture
def site(sites):
    return sites()


@pytest.fixture
def partner(sites):
    return sites()
