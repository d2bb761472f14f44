"""Unmodified Autobahn for Python, connected through a cluster's Service or to one pod."""

import asyncio
import socket
import ssl
from contextlib import suppress

from autobahn.asyncio.rawsocket import WampRawSocketClientFactory
from autobahn.asyncio.websocket import WampWebSocketClientFactory
from autobahn.wamp.auth import create_authenticator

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


async def join(
    namespace: Namespace, port: int = 8080, realm: str = "realm1", at: str = "service/main"
) -> Session:
    """Over WebSocket on the quickstart's port for it, and over RawSocket on any other."""
    return await open_session(namespace.address(at, port), realm, websocket=port == 8080)


async def log_in(namespace: Namespace, pod: str, authid: str, ticket: str) -> Session:
    login = create_authenticator("ticket", authid=authid, ticket=ticket)
    return await open_session(namespace.address(f"pod/{pod}", 8081), "realm1", login=login)


async def open_session(
    address: tuple[str, int],
    realm: str,
    websocket: bool = False,
    tls: ssl.SSLContext | None = None,
    login: object = None,
) -> Session:
    session = Session(realm, login)
    if websocket:
        factory = WampWebSocketClientFactory(lambda: session, url="ws://main:8080/ws")
        factory.setProtocolOptions(openHandshakeTimeout=PATIENCE)
    else:
        factory = WampRawSocketClientFactory(lambda: session)
    connection = await asyncio.to_thread(dial, address)
    session.connection, _ = await asyncio.get_running_loop().create_connection(
        factory, sock=connection, ssl=tls, server_hostname="localhost" if tls else None
    )
    async with asyncio.timeout(PATIENCE):
        # Autobahn does not tell a session of a connection that ends during its own handshake.
        while not (await asyncio.wait([session.joined], timeout=0.1))[0]:
            if session.connection.is_closing() and not session.joined.done():
                raise ConnectionError(f"{address} closed the connection")
    await session.joined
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
