"""Autobahn for Python, on every transport and serializer."""

import json
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest
from autobahn.wamp.exception import ApplicationError
from autobahn.wamp.types import CallResult

from harness.certificates import AUTHORITY
from harness.manifests import EVERY_TRANSPORT, Manifests, transports
from harness.router import Router
from harness.session import SERIALIZERS, error_of

COMBINATIONS = [(transport, name) for transport in EVERY_TRANSPORT for name in SERIALIZERS]
# Autobahn ends the messages of a JSON batch with 0x18, where the specification has 0x1e.
BATCHED = [("web", f"{name}.batched") for name in SERIALIZERS]


@pytest.mark.parametrize(("transport", "serializer"), COMBINATIONS + BATCHED)
async def test_asyncio_sessions_use_the_whole_basic_profile(serve, join, transport, serializer):
    endpoint = serve(transports=transports(transport)).endpoint(transport)
    provider, user = await join(endpoint, serializer), await join(endpoint, serializer)

    def divide(dividend, divisor):
        if divisor == 0:
            raise ApplicationError("app.error.zero", dividend, hint="try another")
        return CallResult(dividend // divisor, remainder=dividend % divisor)

    registration = await provider.register(divide, "app.divide")
    result = await user.call("app.divide", 17, divisor=5)
    assert (list(result.results), result.kwresults) == ([3], {"remainder": 2})
    with pytest.raises(ApplicationError) as raised:
        await user.call("app.divide", 17, 0)
    assert raised.value.error == "app.error.zero"
    assert (raised.value.args, raised.value.kwargs) == ((17,), {"hint": "try another"})
    await registration.unregister()
    assert await error_of(user.call("app.divide", 1, 1)) == "wamp.error.no_such_procedure"

    events = await user.collect("app.news")
    long_text = "añ€😀" * 30_000
    publication = await provider.announce("app.news", long_text, b"\x00\xff")
    event = await events.next()
    assert event.args == [long_text, b"\x00\xff"]
    assert event.details.publication == publication
    await events.subscription.unsubscribe()
    await provider.announce("app.news", "unheard")
    assert await events.so_far() == []

    user.leave()
    assert (await user.left).reason == "wamp.close.goodbye_and_out"


@pytest.fixture(scope="module")
def twisted_outcomes():
    """A process of its own, since Autobahn commits a process to asyncio or to Twisted."""
    with Router(Manifests(transports=EVERY_TRANSPORT)) as router:
        jobs = [(asdict(router.endpoint(name)), serializer) for name, serializer in COMBINATIONS]
        output = subprocess.check_output(
            [sys.executable, Path(__file__).parent / "programs/twisted_client.py"],
            input=json.dumps({"authority": AUTHORITY.pem, "jobs": jobs}),
            text=True,
        )
    return dict(zip(COMBINATIONS, map(json.loads, output.splitlines()), strict=True))


@pytest.mark.parametrize(("transport", "serializer"), COMBINATIONS)
def test_twisted_sessions_call_and_publish(twisted_outcomes, transport, serializer):
    assert twisted_outcomes[transport, serializer] == {
        "sum": 5,
        "error": "wamp.error.no_such_procedure",
        "event": "añ€😀" * 30_000,
        "goodbye": "wamp.close.goodbye_and_out",
    }
