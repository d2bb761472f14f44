"""What is compared with what, and the target of each ratio."""

from dataclasses import dataclass, replace

SMALL = 64
LARGE = 64 * 1024


@dataclass(frozen=True)
class Trial:
    """One workload on one server."""

    server: str = "Crosstie"
    size: int = SMALL
    subscribers: int = 0
    """Zero for calls."""
    window: int = 128
    transport: str = "rawsocket"
    serializer: str = "msgpack"
    far_serializer: str | None = None
    groups: int = 1
    realms: int = 1
    rate: int | None = None
    subscriptions: int = 0
    """Those that others hold meanwhile."""
    flood: bool = False
    """Whether another tenant sends ten times its quota meanwhile."""
    mob: bool = False
    """Whether another tenant misbehaves in every way meanwhile, as in `tests/misbehave`."""


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    ours: Trial
    theirs: Trial
    against: str
    target: float | None
    """The most that ours may cost, as a multiple of theirs."""
    measure: str = "cpu"


def calls(in_flight: int, size: int = SMALL) -> tuple[str, str, Trial]:
    title = f"Calls, {in_flight} in flight, {long_size(size)}"
    return f"call-{in_flight}-{short_size(size)}", title, Trial(size=size, window=in_flight)


def events(subscribers: int, size: int = SMALL) -> tuple[str, str, Trial]:
    # Far below what any of the servers queues before it calls a subscriber slow.
    trial = Trial(size=size, subscribers=subscribers, window=512 if size == SMALL else 16)
    title = f"Events to {subscribers}, {long_size(size)}"
    return f"event-{subscribers}-{short_size(size)}", title, trial


def short_size(size: int) -> str:
    return f"{size}b" if size < 1024 else f"{size // 1024}k"


def long_size(size: int) -> str:
    return f"{size} B" if size < 1024 else f"{size // 1024} KiB"


BUSY = [calls(128), events(1), events(50)]
EVERY = [
    calls(1),
    *BUSY,
    *(make(n, LARGE) for make, n in [(calls, 1), (calls, 128), (events, 1), (events, 50)]),
]


def against_peers() -> list[Case]:
    cases = []
    for peer in ("NATS", "Crossbar"):
        for transport, workloads in [("rawsocket", EVERY), ("websocket", BUSY)]:
            for workload in workloads:
                name, title, trial = workload
                ours = replace(trial, transport=transport)
                if transport == "websocket":
                    name, title = f"{name}-ws", f"{title}, WebSocket"
                target: float | None = 0.5 if workload in BUSY else 1
                if peer == "Crossbar":
                    target = 0.01 if workload == calls(128) else None
                cases.append(
                    Case(
                        f"{peer.lower()}-{name}",
                        title,
                        ours,
                        replace(ours, server=peer),
                        peer,
                        target,
                    )
                )
    name, title, trial = calls(128)
    fixed = replace(trial, server="NATS", serializer="nats-fixed-inbox")
    cases.append(Case(f"nats-{name}-inbox", title, trial, fixed, "NATS, one reply subject", None))
    for name, title, trial in BUSY:
        ours, theirs = replace(trial, server="Crosstie pair"), replace(trial, server="NATS pair")
        cases.append(
            Case(f"link-{name}", f"{title}, across a link", ours, theirs, "two NATS nodes", 1)
        )
    return cases


def against_itself() -> list[Case]:
    cases = []
    for name, title, base in [calls(128), events(1)]:
        for label, words, trial, against, target in [
            ("json", "JSON", replace(base, serializer="json"), "MessagePack", 1.5),
            (
                "mixed",
                "JSON to MessagePack",
                replace(base, serializer="json", far_serializer="msgpack"),
                "MessagePack",
                2,
            ),
            ("tls", "TLS", replace(base, transport="tls"), "no TLS", 1.5),
            (
                "threads",
                "two threads",
                replace(base, server="Crosstie threads"),
                "one thread",
                None,
            ),
        ]:
            cases.append(Case(f"{label}-{name}", f"{title}, {words}", trial, base, against, target))
    pairs, event = Trial(window=16, groups=100), events(1)[2]
    for name, title, ours, theirs, against in [
        ("subscribers", "Events to 500", events(500)[2], events(50)[2], "50"),
        ("sessions", "Calls among 200 sessions", pairs, replace(pairs, groups=10), "20"),
        (
            "realms",
            "Calls in 100 realms",
            replace(pairs, realms=100),
            replace(pairs, realms=10),
            "10",
        ),
        ("in-flight", "Calls, 1,280 in flight", Trial(window=1280), Trial(), "128"),
        (
            "subscriptions",
            "Events among 100,000 subscriptions",
            replace(event, subscriptions=100_000),
            replace(event, subscriptions=10_000),
            "10,000",
        ),
    ]:
        cases.append(Case(f"tenfold-{name}", title, ours, theirs, against, 1.3))
    return cases


def latencies() -> list[Case]:
    one, steady = Trial(window=1), Trial(window=1, rate=50_000)
    paced = Trial("Crosstie in 256 MiB", window=1, rate=1000)
    return [
        Case(
            f"latency-{name}-{measure}",
            f"{title}, {measure}",
            ours,
            theirs,
            against,
            target,
            measure,
        )
        for name, title, ours, theirs, against, target in [
            ("one", "One call in flight", one, replace(one, server="Relay"), "a bare relay", 1.2),
            (
                "steady",
                "50,000 calls a second",
                steady,
                replace(steady, server="NATS"),
                "NATS",
                None,
            ),
            (
                "flood",
                "One call beside a flooding tenant",
                replace(one, flood=True),
                one,
                "no flood",
                2,
            ),
            (
                "mob",
                "1,000 calls a second beside a misbehaving tenant",
                replace(paced, mob=True),
                paced,
                "no misbehaviour",
                None,
            ),
        ]
        for measure in ("p50", "p99")
    ]


CASES = [*against_peers(), *against_itself(), *latencies()]
