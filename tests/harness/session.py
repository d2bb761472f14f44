"""Unmodified Autobahn for Python on asyncio, joined to a realm."""

import asyncio
from dataclasses import dataclass
from typing import Any

from autobahn.asyncio.rawsocket import WampRawSocketClientFactory
from autobahn.asyncio.wamp import ApplicationSession
from autobahn.asyncio.websocket import WampWebSocketClientFactory
from autobahn.wamp.exception import ApplicationError
from autobahn.wamp.serializer import CBORSerializer, JsonSerializer, MsgPackSerializer
from autobahn.wamp.types import CloseDetails, ComponentConfig, PublishOptions, SubscribeOptions

from harness.certificates import AUTHORITY, Certificate
from harness.endpoint import HOST, Endpoint
from harness.waiting import PATIENCE

SERIALIZERS = {"json": JsonSerializer, "msgpack": MsgPackSerializer, "cbor": CBORSerializer}


@dataclass
class Event:
    args: list[Any]
    kwargs: dict[str, Any]
    details: Any


class Events:
    """What one subscription has received."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self._queue: asyncio.Queue[Event] = asyncio.Queue()
        self.subscription: Any = None

    def add(self, *args: Any, details: Any, **kwargs: Any) -> None:
        self._queue.put_nowait(Event(list(args), kwargs, details))

    async def next(self) -> Event:
        return await asyncio.wait_for(self._queue.get(), PATIENCE)

    async def so_far(self) -> list[Event]:
        """Every event of a publication that has been acknowledged, and not yet taken."""
        await self._session.round_trip()
        return [self._queue.get_nowait() for _ in range(self._queue.qsize())]

    async def values(self) -> list[Any]:
        """The first argument of each of those."""
        return [event.args[0] for event in await self.so_far()]


class Session(ApplicationSession):
    def __init__(self, realm: str, authenticator: Any = None) -> None:
        super().__init__(ComponentConfig(realm))
        self._authenticator = authenticator
        loop = asyncio.get_running_loop()
        self.joined: asyncio.Future[None] = loop.create_future()
        self.left: asyncio.Future[CloseDetails] = loop.create_future()
        self.connection: asyncio.Transport
        self.protocol: Any

    def onConnect(self) -> None:
        if login := self._authenticator:
            authid = login._args.get("authid")
            self.join(self.config.realm, [login.name], authid, authextra=login.authextra)
        else:
            super().onConnect()

    def onChallenge(self, challenge: object) -> Any:
        return self._authenticator.on_challenge(self, challenge)

    def onWelcome(self, welcome: Any) -> Any:
        login = self._authenticator
        return login and login.on_welcome(self, welcome.authextra)

    def onJoin(self, details: object) -> None:
        self.joined.set_result(None)

    def onLeave(self, details: CloseDetails) -> Any:
        if not self.joined.done():
            self.joined.set_exception(ApplicationError(details.reason, details.message))
        self.left.set_result(details)
        return super().onLeave(details)

    def onUserError(self, fail: object, msg: str) -> None:
        """Procedures raise errors on purpose, and need no log of it."""

    async def collect(self, topic: str, **options: Any) -> Events:
        events = Events(self)
        with_details = SubscribeOptions(details=True, **options)
        events.subscription = await self.subscribe(events.add, topic, options=with_details)
        return events

    async def announce(self, topic: str, *args: Any, **options: Any) -> int:
        """Publishes, and returns the ID that the router acknowledges with."""
        acknowledged = PublishOptions(acknowledge=True, **options)
        return int((await self.publish(topic, *args, options=acknowledged)).id)

    async def round_trip(self) -> None:
        """Returns once all that the router had queued for this session has arrived."""
        await error_of(self.call("nobody.registers.this"))


async def join(
    endpoint: Endpoint,
    serializer: str = "json",
    realm: str = "realm1",
    authenticator: Any = None,
    certificate: Certificate | None = None,
    **websocket_options: Any,
) -> Session:
    """`serializer` may end in `.batched`. `authenticator` is one of Autobahn's."""
    session = Session(realm, authenticator)
    name, _, batched = serializer.partition(".")
    codec = SERIALIZERS[name](batched=bool(batched))
    if endpoint.websocket:
        factory = WampWebSocketClientFactory(lambda: session, url=endpoint.url, serializers=[codec])
        factory.setProtocolOptions(openHandshakeTimeout=PATIENCE, **websocket_options)
    else:
        factory = WampRawSocketClientFactory(lambda: session, serializer=codec)
    session.connection, session.protocol = await asyncio.get_running_loop().create_connection(
        factory,
        sock=endpoint.dial(),
        ssl=AUTHORITY.client_context(certificate) if endpoint.tls else None,
        server_hostname=HOST if endpoint.tls else None,
    )
    await asyncio.wait_for(session.joined, PATIENCE)
    return session


async def error_of(request: Any) -> str:
    """The URI of the error that a request must end in."""
    try:
        outcome = await asyncio.wait_for(request, PATIENCE)
    except ApplicationError as error:
        return str(error.error)
    raise AssertionError(f"expected an error, got {outcome!r}")
