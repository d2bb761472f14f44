"""Fixtures: boards and modules, and sessions on them, all ended with their test."""

import asyncio
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("harness")

from harness import emulator, session  # noqa: E402
from harness.peer import Peer  # noqa: E402


@pytest.fixture
def resources():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def boot(resources):
    """Boots a board, taking the arguments of `harness.emulator.board`."""
    return lambda *args, **options: resources.enter_context(emulator.board(*args, **options))


@pytest.fixture
def uarts(boot):
    """The ports of the firmware that `dataplane/firmware/build` makes when given no options."""
    return boot("release")


@pytest.fixture
def module(resources):
    """The endpoint of the module that it makes."""
    return resources.enter_context(emulator.node_host("release"))


@pytest.fixture
async def join(resources):
    """Joins with Autobahn, taking the arguments of `harness.session.join`."""
    sessions = []

    async def start(*args, **options):
        sessions.append(await session.join(*args, **options))
        return sessions[-1]

    yield start
    for joined in sessions:
        joined.connection.abort()
    await asyncio.gather(*(joined.left for joined in sessions), return_exceptions=True)


@pytest.fixture
def connect(resources):
    """Connects a raw peer, taking the arguments of `Peer.connect`. It has yet to join."""

    def start(*args, **options):
        peer = Peer.connect(*args, **options)
        resources.callback(peer.close)
        return peer

    return start
