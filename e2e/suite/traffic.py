"""Clients that send each other numbered events and calls, and keep account of what arrives."""

import asyncio
import itertools
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from autobahn.wamp.exception import ApplicationError, TransportLost

from client import open_session
from harness.session import Session
from kubectl import PATIENCE, Namespace

TOPIC = "traffic.numbers"
PACE = 0.05
"""Seconds between one client's events, and between its calls."""
WORK = 0.3
"""Seconds that a call takes, so that some are always in progress."""


class Client:
    """One session. A client that reconnects is another one."""

    def __init__(self, name: str, session: Session) -> None:
        self.name, self.session = name, session
        self.published = 0
        self.received: dict[str, list[int]] = defaultdict(list)

    @property
    def connected(self) -> bool:
        return not self.session.left.done()


class Traffic:
    def __init__(self, namespace: Namespace, service: str, realm: str) -> None:
        self.clients: list[Client] = []
        self.errors: Counter[str] = Counter()
        self.invoked: list[int] = []
        self.answered: set[int] = set()
        self._service, self._realm = namespace.address(service, 8081), realm
        self._numbers = itertools.count()
        self._stopping = False
        self._loops: list[asyncio.Task[None]] = []
        self._calls: list[asyncio.Task[None]] = []

    async def add(self, address: tuple[str, int]) -> Client:
        """A client at this address. If it loses its session, it comes back by the Service."""
        client = await self._join(address)
        self._loops.append(asyncio.create_task(self._keep_going(client)))
        return client

    async def flows(self) -> None:
        """Waits until a fresh event of every client has reached every other."""
        marks = {client: client.published for client in self.clients}

        def arrived() -> bool:
            present = [client for client in self.clients if client.connected]
            pairs = itertools.permutations(present, 2)
            return len(present) == len(self._loops) and all(
                max(to.received[by.name], default=0) > marks.get(by, 0) for by, to in pairs
            )

        await until(arrived)

    def assert_nothing_was_lost(self) -> None:
        """Between the clients that are still connected, from the first event that each heard."""
        present = [client for client in self.clients if client.connected]
        assert len(present) > 1
        for by, to in itertools.permutations(present, 2):
            numbers = to.received[by.name]
            assert numbers == list(range(numbers[0], by.published + 1)), (by.name, to.name)

    def assert_undisturbed(self) -> None:
        assert all(client.connected for client in self.clients)
        assert not self.errors
        self.assert_nothing_was_lost()

    async def stop(self) -> None:
        """Asserts what holds whatever happened: order, no duplicates, and no call left hanging."""
        await self.flows()
        self._stopping = True
        await asyncio.wait_for(asyncio.gather(*self._loops), PATIENCE)
        await asyncio.wait_for(asyncio.gather(*self._calls), PATIENCE)
        pairs = list(itertools.permutations((c for c in self.clients if c.connected), 2))
        await until(lambda: all(by.published in to.received[by.name] for by, to in pairs))
        assert self.answered
        assert len(self.invoked) == len(set(self.invoked))
        for client in self.clients:
            for publisher, numbers in client.received.items():
                assert numbers == sorted(set(numbers)), (publisher, client.name)

    def close(self) -> None:
        for task in self._loops + self._calls:
            task.cancel()
        for client in self.clients:
            client.session.connection.abort()

    async def _join(self, address: tuple[str, int]) -> Client:
        session = await open_session(address, self._realm)
        client = Client(f"traffic.client{next(self._numbers)}", session)
        await session.subscribe(lambda by, number: client.received[by].append(number), TOPIC)
        await session.register(self._work, client.name)
        self.clients.append(client)
        return client

    async def _work(self, number: int) -> int:
        self.invoked.append(number)
        await asyncio.sleep(WORK)
        return number

    async def _keep_going(self, client: Client) -> None:
        for turn in itertools.count():
            await asyncio.sleep(PACE)
            if self._stopping:
                return
            # A worker that is on its way out may refuse or drop a client at any step.
            with suppress(ApplicationError, TransportLost, ConnectionError):
                if not client.connected:
                    client = await self._join(self._service)
                client.session.publish(TOPIC, client.name, client.published + 1)
                client.published += 1
                if others := [c for c in self.clients if c.connected and c is not client]:
                    call = self._call(client, others[turn % len(others)])
                    self._calls.append(asyncio.create_task(call))

    async def _call(self, caller: Client, callee: Client) -> None:
        number = next(self._numbers)
        try:
            assert await caller.session.call(callee.name, number) == number
            self.answered.add(number)
        except ApplicationError as error:
            self.errors[error.error] += 1
        except TransportLost:
            self.errors["transport lost"] += 1


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(PACE)


@asynccontextmanager
async def flowing(
    namespace: Namespace, *pods: str, service: str = "main", realm: str = "realm1"
) -> AsyncIterator[Traffic]:
    """Traffic among one client on each pod. The block must not hold up the event loop."""
    addresses = [namespace.address(f"pod/{pod}", 8081) for pod in pods]
    traffic = Traffic(namespace, f"service/{service}", realm)
    try:
        for address in addresses:
            await traffic.add(address)
        await traffic.flows()
        yield traffic
        await traffic.stop()
    finally:
        # Later, so that the caller still sees which clients were connected.
        asyncio.get_running_loop().call_soon(traffic.close)
