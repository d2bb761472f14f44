"""Clients that behave, and that must come to no harm."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from random import Random
from threading import Event

from harness.endpoint import Endpoint
from harness.gateway import channel, messages, services, unpack
from harness.memory import MIB
from harness.peer import Kind, Peer
from harness.router import Router
from harness.waiting import PATIENCE
from harness.wire import Opcode, WebSocket
from misbehaviour.stage import NOISY, QUIET, Ways

PAUSE_SECONDS = 0.05
Step = Callable[[], None]


class PingedWebSocket(WebSocket):
    """It answers pings, as every client library does."""

    opcode = Opcode.BINARY

    def read_frame(self) -> tuple[int, bytes]:
        while (frame := super().read_frame())[0] == Opcode.PING:
            self.write(self.frame(frame[1], Opcode.PONG))
        return frame


class Bystanders(ExitStack):
    """Each repeats its step on a thread of its own. The block's end raises any failure."""

    def __init__(self, router: Router, ways: Ways, seed: int) -> None:
        super().__init__()
        self._router = router
        self._ways = ways
        self._random = Random(seed)
        self._stop = Event()
        self.steps: dict[str, int] = {}
        self.slowest: dict[str, float] = {}

    def start(self) -> None:
        steps = {
            "calls": self._calls(64),
            "large calls": self._calls(MIB),
            "events": self._events(),
            "logins": self._log_in,
            "gRPC": self._grpc(),
            "health checks": self._probe,
            "calls among the noise": self._neighbour(),
        }
        pool = self.enter_context(ThreadPoolExecutor(len(steps)))
        for name, step in steps.items():
            self.callback(pool.submit(self._keep_at, name, step).result)
        self.callback(self._stop.set)

    def await_failure(self, seconds: float) -> bool:
        return self._stop.wait(seconds)

    def _keep_at(self, name: str, step: Step) -> None:
        try:
            while not self._stop.wait(PAUSE_SECONDS):
                start = time.monotonic()
                step()
                self.steps[name] = self.steps.get(name, 0) + 1
                self.slowest[name] = max(self.slowest.get(name, 0), time.monotonic() - start)
        finally:
            self._stop.set()

    def _join(self, way: Endpoint, realm: str = QUIET) -> Peer:
        peer = self.enter_context(closing(Peer.connect(way, "msgpack")))
        if way.websocket:
            peer.wire = PingedWebSocket(peer.wire.stream)
        return peer.join(realm)

    def _calls(self, size: int) -> Step:
        """From each way in, to a callee on another."""
        callee = self._join(self._ways.wamp[0])
        callee.register(procedure := f"echo.of{size}")
        callers = [self._join(way) for way in self._ways.wamp]
        payload = b"x" * size

        def step() -> None:
            callers.append(caller := callers.pop(0))
            caller.call(procedure, payload)
            callee.echo()
            assert caller.expect(Kind.RESULT)[3] == [payload]

        return step

    def _events(self) -> Step:
        publisher, *subscribers = (self._join(way) for way in self._ways.wamp)
        for subscriber in subscribers:
            subscriber.subscribe("news")

        def step() -> None:
            publisher.publish("news", number := self._random.getrandbits(32))
            for subscriber in subscribers:
                assert subscriber.expect(Kind.EVENT)[4] == [number]

        return step

    def _log_in(self) -> None:
        with closing(Peer.connect(self._random.choice(self._ways.wamp))) as peer:
            peer.join(QUIET).publish("hello")

    def _grpc(self) -> Step:
        gateway = services.GatewayStub(self.enter_context(channel(self._ways.grpc)))
        request = messages.CallRequest(realm=QUIET, procedure="wamp.session.count")
        gateway.Call(request, timeout=PATIENCE)

        def step() -> None:
            assert unpack(gateway.Call(request, timeout=PATIENCE).args[0]) > 0

        return step

    def _probe(self) -> None:
        assert self._router.admin("/healthz")[0] == 200

    def _neighbour(self) -> Step:
        """In the misbehaving tenant itself. It may be slowed or refused, but not dropped."""
        peers = [self._join(way, NOISY) for way in self._ways.wamp]

        def step() -> None:
            peers.append(peer := peers.pop(0))
            peer.request(Kind.PUBLISH, {"acknowledge": True}, "calm")
            assert peer.receive()[0] in (Kind.PUBLISHED, Kind.ERROR)

        return step
