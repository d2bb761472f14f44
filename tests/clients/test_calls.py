"""The life of a call: progress, cancelling, timeouts, identification, and peers that vanish."""

import asyncio
import socket
import struct
import time

import pytest
from autobahn.wamp.types import CallOptions, RegisterOptions

from harness.manifests import permission
from harness.peer import Kind
from harness.session import error_of

CANCELED = "wamp.error.canceled"
DETAILS = RegisterOptions(details=True)


@pytest.fixture
def pair(router, peers):
    """A callee of `app.work`, and a caller."""
    callee, caller = peers(router.raw, 2)
    callee.register("app.work")
    return callee, caller


async def hang():
    await asyncio.Future()


async def test_progressive_results_arrive_in_order_before_the_final_one(router, join):
    callee, caller = await join(router.web, "cbor"), await join(router.raw, "json")

    def count(details):
        if not details.progress:
            return "no progress wanted"
        for step in range(50):
            details.progress(step)
        return 50

    await callee.register(count, "app.count", DETAILS)
    steps = []
    steps.append(await caller.call("app.count", options=CallOptions(on_progress=steps.append)))
    assert steps == list(range(51))
    assert await caller.call("app.count") == "no progress wanted"


def test_a_progressive_call_stays_with_one_callee_under_one_id(router, peers):
    caller, *callees = peers(router.raw, 3)
    for callee in callees:
        callee.register("app.upload", invoke="roundrobin")
    request = caller.call("app.upload", "a", progress=True)
    caller.send(Kind.CALL, request, {"progress": True}, "app.upload", ["b"])
    caller.send(Kind.CALL, request, {}, "app.upload", ["c"])
    chunks = [callees[0].expect(Kind.INVOCATION) for _ in range(3)]
    seen = [(chunk[1], chunk[3].get("progress", False), chunk[4]) for chunk in chunks]
    assert seen == [(1, True, ["a"]), (1, True, ["b"]), (1, False, ["c"])]
    callees[0].send(Kind.YIELD, 1, {}, ["abc"])
    assert caller.receive() == [Kind.RESULT, request, {}, ["abc"]]
    assert callees[1].so_far() == []


def test_a_progressive_call_to_a_callee_without_the_feature_is_refused(router, connect):
    callee, caller = connect(router.raw).join(advanced=False), connect(router.raw).join()
    callee.register("app.upload")
    caller.call("app.upload", "a", progress=True)
    assert caller.error() == "wamp.error.feature_not_supported"


async def test_cancelling_in_autobahn_interrupts_the_callee(router, join):
    callee, caller = await join(router.web), await join(router.web)
    started, interrupted = asyncio.Event(), asyncio.Event()

    def work():
        started.set()
        outcome = asyncio.Future()
        outcome.add_done_callback(lambda _: interrupted.set())
        return outcome

    await callee.register(work, "app.work")
    call = caller.call("app.work")
    await started.wait()
    call.cancel()
    await interrupted.wait()
    assert await caller.call("wamp.session.count") == 2


@pytest.mark.parametrize(("mode", "interrupts"), [("skip", 0), ("killnowait", 1)])
def test_a_cancelled_call_fails_at_once_and_its_late_yield_is_dropped(pair, mode, interrupts):
    callee, caller = pair
    caller.send(Kind.CANCEL, caller.call("app.work"), {"mode": mode})
    assert caller.error() == CANCELED
    invocation, *rest = callee.so_far()
    assert [(message[:2], message[2]["mode"]) for message in rest] == [
        ([Kind.INTERRUPT, invocation[1]], mode)
    ] * interrupts
    callee.send(Kind.YIELD, invocation[1], {}, ["late"])
    assert callee.so_far() == []
    assert caller.so_far() == []


@pytest.mark.parametrize("finishes", [True, False])
def test_a_killed_call_waits_for_what_the_callee_answers(pair, finishes):
    callee, caller = pair
    caller.send(Kind.CANCEL, caller.call("app.work"), {"mode": "kill"})
    invocation = callee.expect(Kind.INVOCATION)[1]
    assert callee.expect(Kind.INTERRUPT)[2]["mode"] == "kill"
    assert caller.so_far() == []
    if finishes:
        callee.send(Kind.YIELD, invocation, {}, ["done anyway"])
        assert caller.expect(Kind.RESULT)[3] == ["done anyway"]
    else:
        callee.send(Kind.ERROR, Kind.INVOCATION, invocation, {}, CANCELED)
        assert caller.error() == CANCELED


def test_cancelling_a_finished_or_foreign_call_does_nothing(router, pair, peers):
    (callee, caller), (other,) = pair, peers(router.raw, 1)
    request = caller.call("app.work", 1)
    assert caller.so_far() == []
    other.send(Kind.CANCEL, request, {"mode": "killnowait"})
    assert other.so_far() == []
    callee.echo()
    assert caller.expect(Kind.RESULT)[3] == [1]
    caller.send(Kind.CANCEL, request, {"mode": "killnowait"})
    assert caller.so_far() == []
    assert callee.so_far() == []


def test_a_timeout_is_in_milliseconds_and_a_late_yield_is_no_violation(pair):
    callee, caller = pair
    caller.call("app.work", timeout=100)
    assert caller.error() == "wamp.error.timeout"
    invocation = callee.expect(Kind.INVOCATION)[1]
    assert callee.expect(Kind.INTERRUPT)[1] == invocation
    callee.send(Kind.YIELD, invocation, {})
    assert callee.so_far() == []
    assert caller.so_far() == []


async def test_a_realm_can_read_timeouts_in_seconds_as_autobahn_sends_them(serve, join):
    router = serve(realm={"callTimeoutUnit": "Seconds"})
    callee, caller = await join(router.web), await join(router.web)
    await callee.register(hang, "app.hang")
    start = time.monotonic()
    call = caller.call("app.hang", options=CallOptions(timeout=1))
    assert await error_of(call) == "wamp.error.timeout"
    assert time.monotonic() - start >= 1, "a timeout may be late, but never early"


def test_a_callee_can_ask_to_handle_timeouts_itself(router, peers):
    callee, caller = peers(router.raw, 2)
    callee.register("app.work", forward_timeout=True)
    caller.call("app.work", timeout=60_000)
    assert callee.expect(Kind.INVOCATION)[3]["timeout"] == 60_000


def test_a_caller_is_identified_only_on_request(router, pair):
    callee, caller = pair
    callee.register("app.curious", disclose_caller=True)
    caller.call("app.work", caller=1, caller_authid="forged")
    caller.call("app.work", disclose_me=True)
    caller.call("app.curious")
    identity = {
        "caller": caller.session,
        "caller_authid": caller.welcome["authid"],
        "caller_authrole": "anonymous",
    }
    assert [callee.expect(Kind.INVOCATION)[3] for _ in range(3)] == [{}, identity, identity]


async def test_a_permission_can_always_identify_the_caller(serve, join):
    router = serve(permissions=[permission(disclose="Always")])
    callee, caller = await join(router.web), await join(router.web)
    await callee.register(
        lambda details: [details.caller, details.caller_authid], "app.me", DETAILS
    )
    assert await caller.call("app.me") == [caller.session_id, caller.authid]


def test_a_permission_can_forbid_identifying_the_caller(serve, peers):
    callee, caller = peers(serve(permissions=[permission(disclose="Never")]).raw, 2)
    callee.register("app.work")
    caller.call("app.work", disclose_me=True)
    assert caller.error() == "wamp.error.option_disallowed.disclose_me"


def reset(peer):
    peer.wire.stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


EXITS = {
    "goodbye": lambda callee, _: callee.send(Kind.GOODBYE, {}, "wamp.close.close_realm"),
    "abort": lambda callee, _: callee.send(Kind.ABORT, {}, "app.error.giving_up"),
    "close": lambda callee, _: callee.close(),
    "half close": lambda callee, _: callee.wire.stream.shutdown(socket.SHUT_WR),
    "reset": lambda callee, _: reset(callee),
    "violation": lambda callee, _: callee.send_bytes(b"nonsense"),
    "bad frame": lambda callee, _: callee.wire.write(b"\xff" * 16),
    "kill": lambda callee, admin: admin.call("wamp.session.kill", callee.session),
}


@pytest.mark.parametrize("transport", ["web", "raw"])
@pytest.mark.parametrize("way_out", EXITS)
def test_a_vanished_callee_fails_its_calls_and_loses_its_registrations(
    router, peers, transport, way_out
):
    callee, caller, admin = peers(router.endpoint(transport), 3)
    callee.register("app.work")
    for _ in range(2):
        caller.call("app.work")
        callee.expect(Kind.INVOCATION)
    EXITS[way_out](callee, admin)
    assert [caller.error(), caller.error()] == [CANCELED, CANCELED]
    caller.call("app.work")
    assert caller.error() == "wamp.error.no_such_procedure"


def test_a_vanished_caller_interrupts_its_callee(pair):
    callee, caller = pair
    caller.call("app.work", receive_progress=True)
    invocation = callee.expect(Kind.INVOCATION)[1]
    caller.close()
    assert callee.expect(Kind.INTERRUPT)[1] == invocation
    callee.send(Kind.YIELD, invocation, {})
    assert callee.so_far() == []


def test_a_call_in_progress_is_answered_after_its_procedure_is_unregistered(router, peers):
    callee, caller = peers(router.raw, 2)
    registration = callee.register("app.work")
    caller.call("app.work")
    invocation = callee.expect(Kind.INVOCATION)[1]
    callee.request(Kind.UNREGISTER, registration)
    callee.expect(Kind.UNREGISTERED)
    callee.send(Kind.YIELD, invocation, {}, ["drained"])
    assert caller.expect(Kind.RESULT)[3] == ["drained"]
