"""Holds one conversation for each job on standard input, and prints a line of what it saw."""

import json
import sys

from autobahn.twisted.rawsocket import WampRawSocketClientFactory
from autobahn.twisted.wamp import ApplicationSession
from autobahn.twisted.websocket import WampWebSocketClientFactory
from autobahn.wamp.exception import ApplicationError
from autobahn.wamp.serializer import CBORSerializer, JsonSerializer, MsgPackSerializer
from autobahn.wamp.types import ComponentConfig, PublishOptions
from twisted.internet import endpoints, ssl, task
from twisted.internet.defer import Deferred

SERIALIZERS = {"json": JsonSerializer, "msgpack": MsgPackSerializer, "cbor": CBORSerializer}


async def join(reactor, endpoint, serializer, authority):
    session = ApplicationSession(ComponentConfig("realm1"))
    joined = Deferred()
    session.on("join", lambda *_: joined.callback(None))
    codec = SERIALIZERS[serializer]()
    if endpoint["websocket"]:
        url = "wss://localhost/ws" if endpoint["tls"] else "ws://localhost/ws"
        factory = WampWebSocketClientFactory(lambda: session, url=url, serializers=[codec])
        factory.setProtocolOptions(openHandshakeTimeout=0)
    else:
        factory = WampRawSocketClientFactory(lambda: session, serializer=codec)
    if endpoint["socket_path"]:
        client = endpoints.UNIXClientEndpoint(reactor, endpoint["socket_path"])
    else:
        client = endpoints.TCP4ClientEndpoint(reactor, "127.0.0.1", endpoint["port"])
    if endpoint["tls"]:
        trust = ssl.optionsForClientTLS("localhost", ssl.Certificate.loadPEM(authority))
        client = endpoints.wrapClientTLS(trust, client)
    await client.connect(factory)
    await joined
    return session


async def converse(provider, user):
    seen = {}
    registration = await provider.register(lambda a, b: a + b, "app.add")
    seen["sum"] = await user.call("app.add", 2, b=3)
    await registration.unregister()
    try:
        await user.call("app.add", 2, 3)
    except ApplicationError as error:
        seen["error"] = error.error

    event = Deferred()
    await user.subscribe(event.callback, "app.news")
    await provider.publish("app.news", "añ€😀" * 30_000, options=PublishOptions(acknowledge=True))
    seen["event"] = await event

    left = Deferred()
    user.on("leave", lambda _, details: left.callback(details.reason))
    provider.leave()
    user.leave()
    seen["goodbye"] = await left
    return seen


async def main(reactor):
    given = json.load(sys.stdin)
    for endpoint, serializer in given["jobs"]:
        provider = await join(reactor, endpoint, serializer, given["authority"])
        user = await join(reactor, endpoint, serializer, given["authority"])
        print(json.dumps(await converse(provider, user)))


task.react(main)
