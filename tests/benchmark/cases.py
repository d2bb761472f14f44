"""The workloads."""

from dataclasses import dataclass

SMALL = 64
LARGE = 64 * 1024


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    size: int
    subscribers: int
    """Zero for calls."""
    window: int
    batch: int


def calls(in_flight: int, size: int) -> Case:
    return Case(
        name=f"call-{in_flight}-{short_size(size)}",
        title=f"Calls, {in_flight} in flight, {long_size(size)}",
        size=size,
        subscribers=0,
        window=in_flight,
        batch=1,
    )


def events(subscribers: int, size: int) -> Case:
    # Far below what any of the servers queues before it calls a subscriber slow.
    window = 512 if size == SMALL else 16
    plural = "" if subscribers == 1 else "s"
    return Case(
        name=f"event-{subscribers}-{short_size(size)}",
        title=f"Events, {subscribers} subscriber{plural}, {long_size(size)}",
        size=size,
        subscribers=subscribers,
        window=window,
        batch=window // 4,
    )


def short_size(size: int) -> str:
    return f"{size}b" if size < 1024 else f"{size // 1024}k"


def long_size(size: int) -> str:
    return f"{size} B" if size < 1024 else f"{size // 1024} KiB"


CASES = [
    case
    for size in (SMALL, LARGE)
    for case in (calls(1, size), calls(128, size), events(1, size), events(50, size))
]
