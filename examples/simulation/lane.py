"""One lane of the simulation transport, on grpcio: numbered batches that outlive a broken stream.

The protocol is described in proto/crosstie/simulation/v1/simulation.proto.
"""

import asyncio
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

sys.path.append(str(Path(__file__).resolve().parents[2] / "proto"))
messages, services = grpc.protos_and_services("crosstie/simulation/v1/simulation.proto")

PATIENCE = 30
WINDOW_BYTES = 4 << 20
TRANSIENT = {"UNAVAILABLE", "UNKNOWN", "INTERNAL", "CANCELLED"}

Metadata = list[tuple[str, str]]


class Failure(Exception):
    """The run cannot go on."""


@dataclass
class Peer:
    kept: dict[int, bytes] = field(default_factory=dict)
    """The batches that it has not acknowledged, by number."""
    numbered: int = 0
    sent: int = 0
    taken: int = 0
    is_ack_due: bool = False
    incarnation: int | None = None
    away_since: float | None = field(default_factory=time.monotonic)
    has_finished: bool = False


class Lane:
    def __init__(self, join: Any, peers: set[str]) -> None:
        self.inbox: asyncio.Queue[tuple[str, Any]] = asyncio.Queue()
        """Senders and their `Envelopes`. Call `acknowledge` once one is dealt with."""
        self._join = join
        self._peers = {name: Peer() for name in peers}
        self._received = dict.fromkeys(peers, 0)
        self._is_leaving = False
        self._changed = asyncio.Event()

    async def send(self, name: str, envelopes: Any) -> None:
        peer = self._peers[name]
        await self._until(lambda: sum(map(len, peer.kept.values())) < WINDOW_BYTES)
        peer.numbered += 1
        peer.kept[peer.numbered] = envelopes.SerializeToString()
        self._change()

    def acknowledge(self, name: str) -> None:
        self._peers[name].taken += 1
        self._peers[name].is_ack_due = True
        self._change()

    async def finish(self) -> None:
        """Waits until all has arrived, then has `run` leave."""
        await self._until(lambda: all(p.has_finished or not p.kept for p in self._peers.values()))
        self._is_leaving = True
        self._change()

    async def run(self, connect: Callable[[], Any], metadata: Metadata) -> None:
        """Holds a stream open until the worker confirms the leave."""
        watching = asyncio.ensure_future(self._watch_absences())
        attending = asyncio.ensure_future(self._attend(connect, metadata))
        done, pending = await asyncio.wait([watching, attending], return_when="FIRST_COMPLETED")
        for task in pending:
            task.cancel()
        done.pop().result()

    async def _watch_absences(self) -> None:
        while True:
            await asyncio.sleep(1)
            for name, peer in self._peers.items():
                if peer.away_since and time.monotonic() - peer.away_since > PATIENCE:
                    raise Failure(f"server {name} has been out of reach for {PATIENCE} s")

    async def _attend(self, connect: Callable[[], Any], metadata: Metadata) -> None:
        while True:
            async with connect() as channel:
                call = services.TransportStub(channel).Exchange(metadata=metadata)
                writing = asyncio.ensure_future(self._write(call))
                try:
                    async for response in call:
                        if response.presence.server == self._join.server:
                            return
                        self._file(response)
                except grpc.aio.AioRpcError as error:
                    if error.code().name not in TRANSIENT:
                        raise Failure(f"the worker refused: {error.details()}") from None
                finally:
                    writing.cancel()
                    # A write to a broken stream fails too, and the read has said why.
                    await asyncio.gather(writing, return_exceptions=True)
            for peer in self._peers.values():
                if not peer.has_finished:
                    peer.away_since = peer.away_since or time.monotonic()
            await asyncio.sleep(0.05)

    async def _write(self, call: Any) -> None:
        await call.write(messages.ExchangeRequest(join=self._join))
        while not self._is_leaving:
            changed = self._changed
            if request := self._next_due():
                await call.write(request)
            else:
                await changed.wait()
        await call.write(messages.ExchangeRequest(leave={"failure": ""}))

    def _next_due(self) -> Any:
        for name, peer in self._peers.items():
            if peer.away_since or peer.has_finished:
                continue
            if peer.is_ack_due:
                peer.is_ack_due = False
                return messages.ExchangeRequest(ack={"peer": name, "number": peer.taken})
            if number := next((number for number in peer.kept if number > peer.sent), 0):
                peer.sent = number
                batch = {"peer": name, "number": number, "envelopes": peer.kept[number]}
                return messages.ExchangeRequest(batch=batch)
        return None

    def _file(self, response: Any) -> None:
        batch, ack, presence = response.batch, response.ack, response.presence
        if batch.peer in self._peers and batch.number == self._received[batch.peer] + 1:
            self._received[batch.peer] += 1
            self.inbox.put_nowait((batch.peer, messages.Envelopes.FromString(batch.envelopes)))
        elif peer := self._peers.get(ack.peer):
            peer.kept = {number: it for number, it in peer.kept.items() if number > ack.number}
        elif (peer := self._peers.get(presence.server)) and not peer.has_finished:
            self._meet(peer, presence)
        self._change()

    @staticmethod
    def _meet(peer: Peer, presence: Any) -> None:
        state = messages.Presence.State.Name(presence.state)
        if peer.incarnation is None and state == "STATE_JOINED":
            peer.incarnation = presence.incarnation
        if peer.incarnation is None:
            return
        if peer.incarnation != presence.incarnation or state == "STATE_FAILED":
            raise Failure(f"server {presence.server} is gone: {presence.failure or 'it restarted'}")
        peer.away_since = time.monotonic() if state == "STATE_AWAY" else None
        peer.has_finished = state == "STATE_FINISHED"
        peer.sent, peer.is_ack_due = 0, peer.taken > 0

    def _change(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._changed.wait()
