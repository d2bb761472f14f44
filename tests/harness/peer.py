"""A blocking WAMP peer that sends whatever it is told, for what no library will send."""

import json
from collections.abc import Callable
from enum import IntEnum
from itertools import count
from typing import Any

import cbor2
import msgpack

from harness.endpoint import Endpoint
from harness.wire import Closed, RawSocket, WebSocket

Message = list[Any]


class Kind(IntEnum):
    HELLO = 1
    WELCOME = 2
    ABORT = 3
    CHALLENGE = 4
    AUTHENTICATE = 5
    GOODBYE = 6
    ERROR = 8
    PUBLISH = 16
    PUBLISHED = 17
    SUBSCRIBE = 32
    SUBSCRIBED = 33
    UNSUBSCRIBE = 34
    UNSUBSCRIBED = 35
    EVENT = 36
    CALL = 48
    CANCEL = 49
    RESULT = 50
    REGISTER = 64
    REGISTERED = 65
    UNREGISTER = 66
    UNREGISTERED = 67
    INVOCATION = 68
    INTERRUPT = 69
    YIELD = 70


CODECS: dict[str, tuple[int, Callable[[Any], bytes], Callable[[bytes], Any]]] = {
    "json": (1, lambda value: json.dumps(value).encode(), json.loads),
    "msgpack": (2, msgpack.packb, msgpack.unpackb),
    "cbor": (3, cbor2.dumps, cbor2.loads),
}

RPC_FEATURES = [
    "call_canceling",
    "call_timeout",
    "caller_identification",
    "payload_passthru_mode",
    "progressive_call_invocations",
    "progressive_call_results",
]
FEATURES = {
    "caller": RPC_FEATURES,
    "callee": [*RPC_FEATURES, "call_reroute", "registration_revocation", "shared_registration"],
    "publisher": ["payload_passthru_mode", "publisher_identification"],
    "subscriber": ["payload_passthru_mode", "publisher_identification", "subscription_revocation"],
}


class Peer:
    def __init__(self, wire: RawSocket | WebSocket, serializer: str = "json") -> None:
        self.wire = wire
        _, self.encode, self.decode = CODECS[serializer]
        self.request_ids = count(1)
        self.session = 0
        self.welcome: dict[str, Any] = {}

    @classmethod
    def connect(
        cls,
        endpoint: Endpoint,
        serializer: str = "json",
        *,
        limit: int = 1 << 24,
        receive_buffer: int | None = None,
        preamble: bytes = b"",
    ) -> "Peer":
        """Does the transport's handshake, and sends no HELLO."""
        stream = endpoint.dial(receive_buffer)
        stream.sendall(preamble)
        wire = (WebSocket if endpoint.websocket else RawSocket)(endpoint.secure(stream))
        if isinstance(wire, WebSocket):
            assert wire.handshake(f"wamp.2.{serializer}")[0] == 101
        else:
            code = CODECS[serializer][0]
            assert wire.handshake(code, limit)[1] & 0x0F == code
        return cls(wire, serializer)

    def hello(self, realm: str = "realm1", advanced: bool = True, **details: Any) -> Message:
        """Returns the router's answer."""
        roles = {
            role: {"features": dict.fromkeys(features, True)} if advanced else {}
            for role, features in FEATURES.items()
        }
        self.send(Kind.HELLO, realm, {"roles": roles, **details})
        return self.receive()

    def join(self, realm: str = "realm1", advanced: bool = True) -> "Peer":
        answer = self.hello(realm, advanced)
        assert answer[0] == Kind.WELCOME, answer
        _, self.session, self.welcome = answer
        self.request_ids = count(1)
        return self

    def log_in(
        self, ticket: str, authid: str | None = None, realm: str = "realm1", **extra: Any
    ) -> str | None:
        """By ticket. Returns the reason if it is refused."""
        answer = self.hello(realm, authmethods=["ticket"], authid=authid)
        if answer[0] == Kind.CHALLENGE:
            self.send(Kind.AUTHENTICATE, ticket, extra)
            answer = self.receive()
        if answer[0] != Kind.WELCOME:
            return str(answer[2])
        _, self.session, self.welcome = answer
        return None

    def close(self) -> None:
        self.wire.stream.close()

    def send(self, *message: Any) -> None:
        self.send_bytes(self.encode(list(message)))

    def send_bytes(self, message: bytes) -> None:
        self.wire.write(self.wire.frame(message))

    def request(self, kind: Kind, *fields: Any) -> int:
        """Sends a request under the next ID, and returns that ID."""
        request = next(self.request_ids)
        self.send(kind, request, *fields)
        return request

    def receive(self) -> Message:
        message: Message = self.decode(self.wire.read_message())
        return message

    def expect(self, kind: Kind) -> Message:
        message = self.receive()
        assert message[0] == kind, f"expected {kind.name}, got {str(message)[:300]}"
        return message

    def error(self) -> str:
        """The URI of the next message, which must be an ERROR."""
        return str(self.expect(Kind.ERROR)[4])

    def subscribe(self, topic: str, **options: Any) -> int:
        self.request(Kind.SUBSCRIBE, options, topic)
        return int(self.expect(Kind.SUBSCRIBED)[2])

    def register(self, procedure: str, **options: Any) -> int:
        self.request(Kind.REGISTER, options, procedure)
        return int(self.expect(Kind.REGISTERED)[2])

    def publish(self, topic: str, *args: Any, **options: Any) -> int:
        self.request(Kind.PUBLISH, {"acknowledge": True, **options}, topic, list(args))
        return int(self.expect(Kind.PUBLISHED)[2])

    def call(self, procedure: str, *args: Any, **options: Any) -> int:
        """Sends the call, and does not wait for its result."""
        return self.request(Kind.CALL, options, procedure, list(args))

    def ask(self, procedure: str, *args: Any) -> Any:
        """The first result of a call."""
        self.call(procedure, *args)
        return self.expect(Kind.RESULT)[3][0]

    def outcome(self, procedure: str, *args: Any, **kwargs: Any) -> Any:
        """The first result of a call, or the URI of its error."""
        self.request(Kind.CALL, {}, procedure, list(args), kwargs)
        answer = self.receive()
        assert answer[0] in (Kind.RESULT, Kind.ERROR), answer
        return answer[3][0] if answer[0] == Kind.RESULT else answer[4]

    def dismissed(self) -> str:
        """The reason of the next message, which must be a GOODBYE."""
        return str(self.expect(Kind.GOODBYE)[2])

    def echo(self) -> None:
        """Answers the next invocation with its own arguments."""
        _, request, _, _, *payload = self.expect(Kind.INVOCATION)
        self.send(Kind.YIELD, request, {}, *payload)

    def so_far(self) -> list[Message]:
        """All that the router has queued for this session, which must still be alive."""
        marker = [Kind.ERROR, Kind.CALL, self.call("nobody.registers.this")]
        messages = []
        while (message := self.receive())[:3] != marker:
            messages.append(message)
        return messages

    def until_closed(self) -> list[Message]:
        messages = []
        try:
            while True:
                messages.append(self.receive())
        except (Closed, ConnectionError):
            return messages

    def aborted(self) -> str:
        """The reason of an ABORT that is the last message before the router closes."""
        reason = self.expect(Kind.ABORT)[2]
        assert self.until_closed() == []
        return str(reason)
