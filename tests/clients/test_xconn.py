"""xconn, whose protocol code owes nothing to Autobahn's."""

import asyncio

import pytest
from wampproto import serializers
from xconn.async_client import connect
from xconn.types import Result

from harness.manifests import transports

SERIALIZERS = [
    serializers.JSONSerializer,
    serializers.MsgPackSerializer,
    serializers.CBORSerializer,
]


@pytest.mark.parametrize("serializer", SERIALIZERS)
@pytest.mark.parametrize("transport", ["web", "raw"])
async def test_xconn_and_autobahn_call_and_hear_each_other(serve, join, transport, serializer):
    endpoint = serve(transports=transports(transport)).endpoint(transport)
    url = endpoint.url if endpoint.websocket else f"rs://127.0.0.1:{endpoint.port}"
    xconn = await connect(url, "realm1", serializer=serializer())
    autobahn = await join(endpoint)

    async def double(invocation):
        return Result([invocation.args[0] * 2])

    await xconn.register("app.double", double)
    await autobahn.register(lambda number: -number, "app.negate")
    assert await autobahn.call("app.double", 21) == 42
    assert (await xconn.call("app.negate", [7])).args == [-7]

    heard = asyncio.Queue()
    await xconn.subscribe("app.out", heard.put)
    events = await autobahn.collect("app.in")
    await autobahn.announce("app.out", "ping")
    await xconn.publish("app.in", ["pong"], options={"acknowledge": True})
    assert (await heard.get()).args == ["ping"]
    assert await events.values() == ["pong"]
    await xconn.leave()
