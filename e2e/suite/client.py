"""Unmodified Autobahn for Python, connected through a cluster's Service."""

import asyncio
import socket
from contextlib import suppress

from autobahn.asyncio.rawsocket import WampRawSocketClientFactory
from autobahn.asyncio.websocket import WampWebSocketClientFactory

from harness.session import Session
from kubectl import PATIENCE, Namespace, eventually


def dial(address: tuple[str, int]) -> socket.socket:
    """A Service's rules follow its pods' readiness by a moment, so this tries until they have."""
    connections: list[socket.socket] = []

    def connected() -> bool:
        with suppress(OSError):
            connections.append(socket.create_connection(address, timeout=2))
        return bool(connections)

    eventually(connected, f"{address} accepts connections")
    connections[0].settimeout(PATIENCE)
    return connections[0]


async def join(namespace: Namespace, port: int = 8080, realm: str = "realm1") -> Session:
    """Over WebSocket on the quickstart's port for it, and over RawSocket on any other."""
    session = Session(realm)
    if port == 8080:
        factory = WampWebSocketClientFactory(lambda: session, url="ws://main:8080/ws")
        factory.setProtocolOptions(openHandshakeTimeout=PATIENCE)
    else:
        factory = WampRawSocketClientFactory(lambda: session)
    connection = await asyncio.to_thread(dial, namespace.address("main", port))
    await asyncio.get_running_loop().create_connection(factory, sock=connection)
    await asyncio.wait_for(session.joined, PATIENCE)
    return session


async def routes(sender: Session, receiver: Session) -> None:
    """Asserts that a call and an event get from one session to the other."""
    registration = await receiver.register(lambda a, b: a + b, "com.example.add")
    events = await receiver.collect("com.example.news")
    assert await sender.call("com.example.add", 2, 3) == 5
    await sender.announce("com.example.news", "hello")
    assert (await events.next()).args == ["hello"]
    await registration.unregister()
    await events.subscription.unsubscribe()
