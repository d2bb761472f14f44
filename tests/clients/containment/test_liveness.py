"""A peer that has vanished is noticed, and one that is slow is not taken for dead."""

import os
import signal
import time
from contextlib import ExitStack

import pytest

from harness.manifests import Manifests, transports
from harness.memory import MIB
from harness.network import own_loopback, vanish
from harness.peer import Kind, Peer
from harness.router import Router
from harness.waiting import eventually
from harness.wire import Opcode

PROXIED = {"proxy": {"replicas": 1}}


@pytest.mark.parametrize("node", [0, 1], ids=["worker", "proxy"])
@pytest.mark.parametrize("is_called", [True, False], ids=["called", "idle"])
@pytest.mark.parametrize("transport", ["raw", "web"])
def test_a_vanished_callee_loses_its_procedure(serve, connect, transport, is_called, node):
    router = serve(nodes=2, cluster=PROXIED, limits={"idleTimeoutSeconds": 2})
    router.await_nodes(2)
    callee, caller = connect(router.endpoint(transport, node)).join(), connect(router.raw).join()
    callee.register("app.work")
    vanish(callee.wire.stream)
    if is_called:
        caller.call("app.work")
        assert caller.error() == "wamp.error.canceled"
    eventually(lambda: router.metric("crosstie_registrations") == 0, "the procedure is free")


def test_a_slow_reader_is_not_taken_for_dead_while_its_ping_waits_in_line(serve, connect):
    router = serve(limits={"idleTimeoutSeconds": 2})
    slow, publisher = connect(router.web, receive_buffer=2048).join(), connect(router.raw).join()
    slow.subscribe("t")
    # Little enough that the kernel takes all of it, so that the router's own queue is empty.
    for _ in range(60):
        publisher.publish("t", "x" * 1000)
    events = 0
    while events < 60:
        opcode, _ = slow.wire.read_frame()
        assert opcode != Opcode.CLOSE
        events += opcode == Opcode.TEXT
        time.sleep(0.1)
    while (frame := slow.wire.read_frame())[0] == Opcode.PING:
        slow.wire.write(slow.wire.frame(frame[1], Opcode.PONG))
        slow.request(Kind.PUBLISH, {"acknowledge": True}, "alive")
    assert slow.decode(frame[1])[0] == Kind.PUBLISHED


def test_a_large_event_crosses_a_slow_link():
    with ExitStack() as stack:
        try:
            shape_loopback = stack.enter_context(own_loopback())
        except (PermissionError, FileNotFoundError) as error:
            pytest.skip(f"this needs a network namespace and iproute2: {error}")
        served = Manifests(transports=transports("raw", "raw-unix"), cluster={"replicas": 2})
        router = stack.enter_context(Router(served, nodes=2))
        router.await_nodes(2)
        subscriber = Peer.connect(router.endpoint("raw", 1), "msgpack").join()
        publisher = Peer.connect(router.endpoint("raw-unix"), "msgpack").join()
        stack.callback(subscriber.close)
        stack.callback(publisher.close)
        subscriber.subscribe("t")
        shape_loopback("8mbit")
        publisher.request(Kind.PUBLISH, {}, "t", [bytes(10 * MIB)])
        assert len(subscriber.expect(Kind.EVENT)[4][0]) == 10 * MIB
        assert router.metric("crosstie_links_lost_total", 1) == 0


def test_a_link_that_is_cut_is_logged_with_its_cause(serve):
    router = serve(nodes=2, cluster={"replicas": 2})
    router.await_nodes(2)
    os.kill(stopped := router.node_pid(1), signal.SIGSTOP)
    try:
        eventually(lambda: "a link was cut" in router.log, "the log says so")
    finally:
        os.kill(stopped, signal.SIGCONT)


@pytest.mark.parametrize("stopped", [[1], [1, 2]])
def test_a_proxy_remembers_which_workers_are_down(serve, connect, stopped):
    router = serve(nodes=4, cluster={"replicas": 3, **PROXIED})
    router.await_nodes(4)
    proxy, pids = router.endpoint("raw", 3), [router.node_pid(node) for node in stopped]
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        for _ in range(30):
            connect(proxy).join()
        # Each was passed over once, and not once for every third client.
        assert len(stopped) <= router.log.count("slow or down") < 10
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)

    def is_in_use_again():
        connect(proxy).join()
        return all(router.metric("crosstie_sessions", node) > 0 for node in stopped)

    eventually(is_in_use_again, "clients go to the workers that have come back")
