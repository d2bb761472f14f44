"""A worker with a quiet tenant and a noisy one, under a cap on its memory."""

from contextlib import ExitStack
from random import Random

import pytest

from harness.memory import MIB, cap, raise_open_files
from harness.router import Router
from misbehaviour.stage import Episode, Ways, manifests

raise_open_files()


@pytest.fixture
def contained():
    """Starts the worker. `quotas` are the noisy tenant's, and `realm` is more of its realm."""
    with ExitStack() as routers:

        def start(memory=128 * MIB, quotas=None, realm=None, anonymous=True, **limits):
            served = manifests(memory)
            served.limits |= limits
            served.others[0]["spec"]["quotas"] = quotas or {}
            served.others[1]["spec"] |= realm or {}
            if not anonymous:
                served.tenant = {}
            router = routers.enter_context(Router(served))
            cap(router.process.pid, 1024 * MIB)
            return router

        yield start


@pytest.fixture
def noise(contained):
    """The connections of a misbehaving client, which end before their router does."""
    with ExitStack() as episodes:
        yield lambda router: episodes.enter_context(Episode(Ways.into(router), Random(0)))
