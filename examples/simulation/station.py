"""Plays a middle station of the `queues` example, from Python. It needs grpcio and grpcio-tools."""

import argparse
import asyncio
import json
import math
import os
import secrets
import struct
import sys
from collections import defaultdict
from typing import Any

import grpc
from lane import Failure, Lane, messages, services


class Station:
    """A first-come, first-served queue between one link in and one link out."""

    def __init__(self, address: str, successor: str) -> None:
        self.is_done = False
        self.served = 0
        self._link = {"sender": address, "target": successor}
        self._orders: dict[float, list[bytes]] = defaultdict(list)
        self._promises: dict[int, tuple[float, float]] = {}
        self._completed = 0
        # The last promise given is left open, since another order could depart at its epoch.
        self._seqnr, self._free_at, self._departures = 0, 0.0, 0

    def take(self, envelopes: Any) -> tuple[Any, Any]:
        """Returns the events and the promises that follow from these."""
        for event in envelopes.events:
            self._orders[event.epoch].append(event.data)
        for promise in envelopes.promises:
            count = promise.num_events if promise.HasField("num_events") else math.inf
            if promise.seqnr > self._completed:
                _, known = self._promises.get(promise.seqnr, (0, math.inf))
                self._promises[promise.seqnr] = promise.epoch, min(known, count)

        events, promises = messages.Envelopes(), messages.Envelopes()
        while self._completed + 1 in self._promises:
            epoch, count = self._promises[self._completed + 1]
            if epoch == math.inf:
                self._promise(math.inf, promises)
                self.is_done = True
            elif len(self._orders[epoch]) < count:
                break
            for order in self._orders.pop(epoch, []):
                self._serve(epoch, order, events, promises)
            self._completed += 1
            del self._promises[self._completed]
        return events, promises

    def _serve(self, now: float, order: bytes, events: Any, promises: Any) -> None:
        (work,) = struct.unpack_from("<d", order, 8)
        departure = max(self._free_at, now) + work
        if departure > self._free_at or not self._seqnr:
            self._promise(departure, promises)
        events.events.add(**self._link, epoch=departure, data=order[:8] + order[16:])
        self._departures += 1
        self.served += 1

    def _promise(self, epoch: float, promises: Any) -> None:
        """Closes the open promise with its count, and opens one whose count is unknown."""
        if self._seqnr:
            promises.promises.add(
                **self._link, seqnr=self._seqnr, epoch=self._free_at, num_events=self._departures
            )
        self._seqnr, self._free_at, self._departures = self._seqnr + 1, epoch, 0
        promises.promises.add(**self._link, seqnr=self._seqnr, epoch=epoch)


async def serve(station: Station, lanes: list[Lane], successor: str) -> None:
    turn, done = asyncio.Lock(), asyncio.Event()

    async def take(lane: Lane) -> None:
        while True:
            sender, envelopes = await lane.inbox.get()
            async with turn:
                for outgoing, answer in zip(lanes, station.take(envelopes), strict=True):
                    if answer.events or answer.promises:
                        await outgoing.send(successor, answer)
                lane.acknowledge(sender)
                if station.is_done:
                    done.set()

    async with asyncio.TaskGroup() as group:
        takers = [group.create_task(take(lane)) for lane in lanes]
        await done.wait()
        for taker in takers:
            taker.cancel()
    await asyncio.gather(*(lane.finish() for lane in lanes))


async def main(arguments: argparse.Namespace) -> None:
    metadata = [("crosstie-tenant", arguments.tenant)] if arguments.tenant else []
    if token := os.environ.get("CROSSTIE_SECRET"):
        metadata.append(("authorization", f"Bearer {token}"))
    options = {
        # Each lane gets a connection of its own.
        "grpc.use_local_subchannel_pool": 1,
        "grpc.max_receive_message_length": 9 << 20,
        "grpc.keepalive_time_ms": 5000,
    }

    def connect() -> Any:
        return grpc.aio.insecure_channel(arguments.worker, list(options.items()))

    async with connect() as channel:
        request = messages.WatchRequest(path=f"replications/{arguments.replication}/assignments")
        async for response in services.MetastoreStub(channel).Watch(request, metadata=metadata):
            if response.value:
                break
    book, number = json.loads(response.value), arguments.station
    if not {f"s{number - 1}", f"s{number + 1}"} <= book.keys():
        raise Failure(f"the address book has no station on each side of s{number}")
    before, own, after = (book[f"s{number + step}"] for step in (-1, 0, 1))

    join = {
        "replication": arguments.replication,
        "server": own,
        "incarnation": secrets.randbits(64),
    }
    lanes = [
        Lane(messages.Join(**join, lane=lane), {before, after})
        for lane in (messages.LANE_EVENTS, messages.LANE_PROMISES)
    ]
    station = Station(f"s{number}/serve", f"s{number + 1}/serve")
    running = (lane.run(connect, metadata) for lane in lanes)
    await asyncio.gather(serve(station, lanes, after), *running)
    print(f"served {station.served}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worker", default="127.0.0.1:8082", metavar="HOST:PORT")
    parser.add_argument("--tenant", help="a token for it is read from CROSSTIE_SECRET")
    parser.add_argument("--replication", default="r1")
    parser.add_argument("--station", type=int, default=1, help="1 for s1")
    try:
        asyncio.run(main(parser.parse_args()))
    except Failure as failure:
        sys.exit(f"error: {failure}")
    except grpc.aio.AioRpcError as error:
        sys.exit(f"error: {error.details()}")
