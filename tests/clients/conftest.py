"""Fixtures: routers, Autobahn sessions and raw peers, all ended with their test."""

import asyncio
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("harness")

from harness import session  # noqa: E402
from harness.manifests import Manifests  # noqa: E402
from harness.peer import Peer  # noqa: E402
from harness.router import Router  # noqa: E402


@pytest.fixture
def serve():
    """Starts a router. Keywords that `Router` does not take are fields of `Manifests`."""
    with ExitStack() as routers:

        def start(threads=1, log=None, nodes=1, **fields):
            return routers.enter_context(Router(Manifests(**fields), threads, log, nodes))

        yield start


@pytest.fixture
def router(serve):
    """A router with the transports `web` and `raw`, on which anybody may do anything."""
    return serve()


@pytest.fixture
async def join(serve):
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
def connect(serve):
    """Connects a raw peer, taking the arguments of `Peer.connect`. It has yet to join."""
    with ExitStack() as peers:

        def start(*args, **options):
            peer = Peer.connect(*args, **options)
            peers.callback(peer.close)
            return peer

        yield start


@pytest.fixture
def peers(connect):
    """Joins `count` raw peers."""
    return lambda endpoint, count: [connect(endpoint).join() for _ in range(count)]
