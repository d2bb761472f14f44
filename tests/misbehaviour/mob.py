"""Every misdeed at once and over and over, each in a process of its own."""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from random import Random
from typing import Any

from harness.memory import raise_open_files
from harness.wire import Closed
from misbehaviour.misdeeds import MISDEEDS
from misbehaviour.stage import Episode, Ways


@contextmanager
def mob(ways: Ways, seed: int, seconds: float) -> Iterator[Callable[[], dict[str, int]]]:
    """Misbehaves until the block ends, or for `seconds`. It yields a count of episodes so far."""
    # The leader is a fresh interpreter, since this one has threads, which a fork would not survive.
    context = multiprocessing.get_context("spawn")
    counts = context.Array("i", len(MISDEEDS), lock=False)
    leader = context.Process(target=lead, args=(ways, seed, seconds, counts))
    leader.start()
    group = leader.pid
    assert group
    try:
        yield lambda: {each.__name__: counts[at] for at, each in enumerate(MISDEEDS)}
        assert leader.exitcode in (None, 0), "a misdeed has a bug"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)
        leader.kill()
        leader.join()


def lead(ways: Ways, seed: int, seconds: float, counts: Any) -> None:
    os.setpgid(0, 0)
    raise_open_files()
    # Where they share a core with the well-behaved clients, they must not be what delays those.
    os.nice(15)
    deadline = time.monotonic() + seconds

    def keep_at(index: int) -> None:
        random = Random(f"{seed}/{index}")
        while time.monotonic() < deadline:
            # Being refused, dismissed or left waiting is what should happen to it.
            with suppress(OSError, Closed, AssertionError), Episode(ways, random) as episode:
                MISDEEDS[index](episode)
            counts[index] += 1
            time.sleep(0.05)

    fork = multiprocessing.get_context("fork").Process
    members = [fork(target=keep_at, args=(at,), daemon=True) for at in range(len(MISDEEDS))]
    for member in members:
        member.start()
    while time.monotonic() < deadline:
        assert not any(member.exitcode for member in members)
        time.sleep(0.5)
