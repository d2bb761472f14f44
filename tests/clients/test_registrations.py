"""Which callee gets a call."""

import asyncio

import pytest
from autobahn.wamp.exception import ApplicationError
from autobahn.wamp.types import RegisterOptions

from harness.peer import Kind
from harness.session import error_of

TAKEN = "wamp.error.procedure_already_exists"


@pytest.fixture
async def caller(router, join):
    return await join(router.web)


@pytest.fixture
def offer(router, join):
    """Registers a procedure from a new session."""

    async def register(procedure, uri="app.work", **options):
        return await (await join(router.web)).register(procedure, uri, RegisterOptions(**options))

    return register


def answering(value):
    return lambda *_: value


def unavailable(*_):
    raise ApplicationError("wamp.error.unavailable")


async def test_a_procedure_is_shared_only_under_one_policy(offer):
    await offer(print, "app.single")
    assert await error_of(offer(print, "app.single")) == TAKEN
    assert await error_of(offer(print, "app.single", invoke="roundrobin")) == TAKEN
    await offer(print, "app.shared", invoke="first")
    conflict = await error_of(offer(print, "app.shared", invoke="last"))
    assert conflict == "wamp.error.procedure_exists_with_different_invocation_policy"


async def test_exact_wins_then_the_longest_prefix_then_the_most_specific_wildcard(caller, offer):
    patterns = [
        ("a1.b2.c3.d4.e55", "exact"),
        ("a1.b2.c3", "prefix"),
        ("a1.b2.c3.d4", "prefix"),
        ("a1.b2..d4.e5", "wildcard"),
        ("a1.b2.c44..e5", "wildcard"),
        ("a1.b2..d4.e5..g7", "wildcard"),
        ("a1.b2..d4..f6.g7", "wildcard"),
    ]
    for pattern, match in patterns:
        await offer(answering(pattern), pattern, match=match)
    expected = {
        "a1.b2.c3.d4.e55": "a1.b2.c3.d4.e55",
        "a1.b2.c3.d98.e74": "a1.b2.c3",
        "a1.b2.c3.d4.e5": "a1.b2.c3.d4",
        "a1.b2.c55.d4.e5": "a1.b2..d4.e5",
        "a1.b2.c44.d4.e5": "a1.b2.c44..e5",
        "a1.b2.c88.d4.e5.f6.g7": "a1.b2..d4.e5..g7",
    }
    assert {uri: await caller.call(uri) for uri in expected} == expected
    assert await error_of(caller.call("a2.b2.c2.d2.e2")) == "wamp.error.no_such_procedure"


async def test_a_pattern_callee_learns_which_procedure_was_called(caller, offer):
    await offer(lambda details: details.procedure, "app.", match="prefix", details=True)
    assert await caller.call("app.orders.list") == "app.orders.list"


@pytest.mark.parametrize(
    ("policy", "order"), [("roundrobin", "abcabc"), ("first", "aaaaaa"), ("last", "cccccc")]
)
async def test_a_shared_registration_follows_its_policy(caller, offer, policy, order):
    a, b, c = [await offer(answering(name), invoke=policy) for name in "abc"]
    assert a.id == b.id == c.id
    assert "".join([await caller.call("app.work") for _ in range(6)]) == order
    await a.unregister()
    await c.unregister()
    assert {await caller.call("app.work") for _ in range(3)} == {"b"}


async def test_the_random_policy_reaches_every_callee_in_no_fixed_order(caller, offer):
    for name in "abc":
        await offer(answering(name), invoke="random")
    answers = await asyncio.gather(*(caller.call("app.work") for _ in range(150)))
    assert set(answers) == set("abc")
    assert answers[3:] != answers[:-3]


@pytest.mark.parametrize("policy", ["roundrobin", "random", "first", "last"])
async def test_a_call_is_rerouted_past_unavailable_callees(caller, offer, policy):
    for procedure in (unavailable, str.upper, unavailable):
        await offer(procedure, invoke=policy)
    assert [await caller.call("app.work", word) for word in "abcdef"] == list("ABCDEF")


@pytest.mark.parametrize("policy", ["roundrobin", "random", "first", "last"])
async def test_a_call_fails_once_each_callee_was_unavailable(caller, offer, policy):
    asked = []
    for index in range(3):
        await offer(lambda index=index: unavailable(asked.append(index)), invoke=policy)
    assert await error_of(caller.call("app.work")) == "wamp.error.no_available_callee"
    assert sorted(asked) == [0, 1, 2]


@pytest.mark.parametrize(
    ("announces_rerouting", "error"),
    [(True, "wamp.error.no_available_callee"), (False, "wamp.error.unavailable")],
)
def test_a_lone_unavailable_callee_fails_the_call(router, connect, announces_rerouting, error):
    callee = connect(router.raw).join(advanced=announces_rerouting)
    caller = connect(router.raw).join()
    callee.register("app.work")
    caller.call("app.work")
    invocation = callee.expect(Kind.INVOCATION)[1]
    callee.send(Kind.ERROR, Kind.INVOCATION, invocation, {}, "wamp.error.unavailable")
    assert caller.error() == error


async def test_force_reregister_takes_a_procedure_over(caller, offer):
    old = await offer(answering("old"))
    await offer(answering("new"), force_reregister=True)
    assert await caller.call("app.work") == "new"
    assert await old.session.call("app.work") == "new"


async def test_a_callee_gets_no_more_calls_at_once_than_its_concurrency(caller, offer):
    finish = asyncio.Event()
    await offer(finish.wait, concurrency=2)
    running = [caller.call("app.work") for _ in range(2)]
    assert await error_of(caller.call("app.work")) == "crossbar.error.max_concurrency_reached"
    finish.set()
    assert await asyncio.gather(*running) == [True, True]
    assert await caller.call("app.work") is True


async def test_a_shared_registration_passes_over_a_busy_callee(caller, offer):
    finish = asyncio.Event()
    await offer(finish.wait, invoke="roundrobin", concurrency=1)
    await offer(answering("free"), invoke="roundrobin")
    busy = caller.call("app.work")
    assert [await caller.call("app.work") for _ in range(4)] == ["free"] * 4
    finish.set()
    assert await busy is True
