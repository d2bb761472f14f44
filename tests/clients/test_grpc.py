"""The gRPC gateway, through grpcio and grpcurl, with WAMP peers on the other side."""

import json
import subprocess
from contextlib import ExitStack
from queue import Queue

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from harness.certificates import AUTHORITY
from harness.gateway import channel, messages, pack, services, unpack
from harness.manifests import TLS, permission, transports
from harness.peer import Kind
from harness.router import ROOT
from harness.waiting import PATIENCE, eventually

VALUES = [None, True, 0, -(2**63), 2**64 - 1, 1.0, "é", b"\x00\xff", [[]], {"a": {"b": b""}}]
TRANSPORTS = {
    **transports("raw"),
    "grpc": {"type": "GRPC"},
    "grpc-tls": {"type": "GRPC", "tls": TLS},
}


@pytest.fixture
def router(serve):
    return serve(transports=TRANSPORTS, permissions=[permission(), permission("secret.", allow=[])])


@pytest.fixture
def stub(router):
    with channel(router.endpoint("grpc")) as opened:
        yield services.GatewayStub(opened)


@pytest.fixture
def peer(router, connect):
    return connect(router.raw, "cbor").join()


@pytest.fixture
def register(stub):
    """Registers over gRPC, and returns a function that sends and the stream of responses."""
    with ExitStack() as stack:

        def start(procedure, **fields):
            requests = Queue()
            stack.callback(requests.put, None)

            def send(**kind):
                requests.put(messages.RegisterRequest(**kind) if kind else None)

            send(registration={"realm": "realm1", "procedure": procedure, **fields})
            responses = stub.Register(iter(requests.get, None), timeout=PATIENCE)
            assert next(responses).registered.registration_id
            return send, responses

        yield start


def call(procedure, *args, realm="realm1", **fields):
    return messages.CallRequest(realm=realm, procedure=procedure, args=map(pack, args), **fields)


def subscribe(stub, topic, **fields):
    request = messages.SubscribeRequest(realm="realm1", topic=topic, **fields)
    events = stub.Subscribe(request, timeout=PATIENCE)
    assert next(events).subscribed.subscription_id
    return events


def failure(action):
    with pytest.raises(grpc.RpcError) as caught:
        action()
    return caught.value.code().name, caught.value.details()


@pytest.mark.parametrize("serializer", ["msgpack", "cbor"])
def test_a_grpc_caller_reaches_a_wamp_callee_with_every_kind_of_value(
    router, stub, connect, serializer
):
    callee = connect(router.raw, serializer).join()
    callee.register("echo")
    pending = stub.Call.future(call("echo", *VALUES, kwargs={"k": pack(1.5)}), timeout=PATIENCE)
    _, request, _, _, args, kwargs = callee.expect(Kind.INVOCATION)
    assert repr((args, kwargs)) == repr((VALUES, {"k": 1.5}))
    callee.send(Kind.YIELD, request, {}, args, kwargs)
    assert repr([unpack(value) for value in pending.result().args]) == repr(VALUES)
    assert unpack(pending.result().kwargs["k"]) == 1.5


def test_a_wamp_caller_reaches_a_grpc_callee_and_gets_progress_results_and_errors(peer, register):
    send, responses = register("job.", match=messages.MATCH_PREFIX, disclose_caller=True)
    request = peer.call("job.one", *VALUES, receive_progress=True)
    invocation = next(responses).invocation
    assert (invocation.procedure, invocation.receive_progress) == ("job.one", True)
    assert invocation.caller.session_id == peer.session
    send(result={"invocation_id": invocation.invocation_id, "args": [pack(1)], "progress": True})
    send(result={"invocation_id": invocation.invocation_id, "args": invocation.args})
    assert peer.receive() == [Kind.RESULT, request, {"progress": True}, [1]]
    assert repr(peer.expect(Kind.RESULT)[3]) == repr(VALUES)

    peer.call("job.two")
    error = {"uri": "job.failed", "args": [pack("why")]}
    send(error={"invocation_id": next(responses).invocation.invocation_id, "error": error})
    assert peer.expect(Kind.ERROR)[4:] == ["job.failed", ["why"]]


def test_a_grpc_callee_is_interrupted_and_unregisters_by_closing_its_side(peer, register):
    send, responses = register("job")
    peer.send(Kind.CANCEL, peer.call("job"), {"mode": "killnowait"})
    assert next(responses).invocation.invocation_id == next(responses).interrupt.invocation_id
    assert peer.error() == "wamp.error.canceled"
    send()
    assert list(responses) == []
    peer.call("job")
    assert peer.error() == "wamp.error.no_such_procedure"


def test_a_registration_that_is_taken_over_ends_its_rpc(peer, register):
    _, responses = register("job")
    assert failure(lambda: register("job"))[0] == "ALREADY_EXISTS"
    peer.register("job", force_reregister=True)
    assert failure(lambda: next(responses))[0] == "ABORTED"


def test_grpc_callees_share_a_procedure_and_their_unwanted_progress_is_dropped(stub, register):
    callees = [register("job", invoke=messages.INVOKE_ROUND_ROBIN) for _ in range(2)]
    pending = [stub.Call.future(call("job"), timeout=PATIENCE) for _ in callees]
    for number, (send, responses) in enumerate(callees):
        invocation = next(responses).invocation.invocation_id
        send(result={"invocation_id": invocation, "args": [pack(-1)], "progress": True})
        send(result={"invocation_id": invocation, "args": [pack(number)]})
    assert {unpack(each.result().args[0]) for each in pending} == {0, 1}


def test_a_grpc_subscriber_that_stops_reading_is_cut_off_with_the_reason(serve, connect):
    limits = {"maxMessageBytes": 1 << 20, "maxQueueBytes": 1 << 20}
    router = serve(transports=TRANSPORTS, limits=limits)
    peer = connect(router.raw, "cbor").join()
    with channel(router.endpoint("grpc")) as opened:
        events = subscribe(services.GatewayStub(opened), "flood")
        for _ in range(1000):
            peer.publish("flood", bytes(1 << 18))
            if peer.ask("wamp.session.count") == 1:
                break
        code, details = failure(lambda: list(events))
    assert (code, details.split(":")[0]) == ("RESOURCE_EXHAUSTED", "crosstie.close.slow_consumer")


def test_a_connection_past_the_limit_is_told_so(serve, connect):
    router = serve(transports=TRANSPORTS, limits={"maxConnections": 1})
    connect(router.raw).join()
    with channel(router.endpoint("grpc")) as opened:
        refusal = failure(lambda: services.GatewayStub(opened).Call(call("a")))
    assert refusal == ("UNAVAILABLE", "the router has reached its connection limit")


def test_progressive_results_are_streamed_to_a_grpc_caller(stub, peer):
    peer.register("count")
    results = stub.CallWithProgress(call("count"), timeout=PATIENCE)
    request = peer.expect(Kind.INVOCATION)[1]
    for number in range(3):
        peer.send(Kind.YIELD, request, {"progress": number < 2}, [number])
    got = [(unpack(result.args[0]), result.progress) for result in results]
    assert got == [(0, True), (1, True), (2, False)]


def test_cancelling_or_a_deadline_interrupts_the_callee(stub, peer):
    peer.register("slow")
    pending = stub.Call.future(call("slow"))
    request = peer.expect(Kind.INVOCATION)[1]
    pending.cancel()
    assert peer.expect(Kind.INTERRUPT)[1] == request

    assert failure(lambda: stub.Call(call("slow"), timeout=2))[0] == "DEADLINE_EXCEEDED"
    assert peer.expect(Kind.INVOCATION)[1] == peer.expect(Kind.INTERRUPT)[1]


def test_events_cross_in_both_directions(stub, peer):
    events = subscribe(stub, "news..local", match=messages.MATCH_WILDCARD)
    publication = peer.publish("news.sport.local", *VALUES, disclose_me=True)
    event = next(events).event
    assert (event.topic, event.publication_id) == ("news.sport.local", publication)
    assert event.publisher.session_id == peer.session
    assert repr([unpack(value) for value in event.args]) == repr(VALUES)

    peer.subscribe("back")
    for number, audience in enumerate(
        [
            {},
            {"eligible": {}},
            {"eligible": {"session_ids": [peer.session]}},
            {"exclude": {"authroles": ["anonymous"]}},
        ]
    ):
        args = [pack(number)]
        stub.Publish(messages.PublishRequest(realm="realm1", topic="back", args=args, **audience))
    assert [event[4] for event in peer.so_far()] == [[0], [2]]


def test_a_retained_event_reaches_a_later_subscriber(stub):
    stub.Publish(messages.PublishRequest(realm="realm1", topic="state", retain=True))
    assert next(subscribe(stub, "state", get_retained=True)).event.retained


def test_arguments_that_grpc_cannot_carry_do_not_end_a_subscription_or_registration(
    stub, peer, register
):
    def nested(levels):
        return {"k": nested(levels - 1)} if levels else 1

    events = subscribe(stub, "odd")
    _, responses = register("odd")
    for value, cause in [(nested(31), "deep"), (bytes(5 << 20), "4 MiB"), (2**70, "no form")]:
        peer.publish("odd", value)
        assert cause in next(events).event.arguments_omitted
        peer.call("odd", value)
        assert cause in peer.expect(Kind.ERROR)[5][0]
    peer.publish("odd", nested(30))
    assert unpack(next(events).event.args[0]) == nested(30)
    peer.call("odd")
    assert next(responses).HasField("invocation")


def test_refusals_have_their_status_code_and_uri(stub):
    for request, code, uri in [
        (call("nobody"), "NOT_FOUND", "wamp.error.no_such_procedure"),
        (call("a", realm="nowhere"), "NOT_FOUND", "wamp.error.no_such_realm"),
        (call("secret.plans"), "PERMISSION_DENIED", "wamp.error.not_authorized"),
        (call("not a uri"), "INVALID_ARGUMENT", "wamp.error.invalid_uri"),
    ]:
        found, details = failure(lambda request=request: stub.Call(request, timeout=PATIENCE))
        assert (found, details.split(":")[0]) == (code, uri)
    assert failure(lambda: subscribe(stub, "secret.news"))[0] == "PERMISSION_DENIED"
    assert failure(lambda: subscribe(stub, "a", match=9))[0] == "INVALID_ARGUMENT"
    assert failure(lambda: next(stub.Register(iter([]))))[0] == "INVALID_ARGUMENT"
    assert failure(lambda: stub.Call(call("a", bytes(5 << 20))))[0] == "OUT_OF_RANGE"


def test_a_long_error_still_fits_a_status(stub, peer):
    peer.register("fail")
    pending = stub.Call.future(call("fail"), timeout=PATIENCE)
    request = peer.expect(Kind.INVOCATION)[1]
    peer.send(Kind.ERROR, Kind.INVOCATION, request, {}, "my.error", ["é" * 50_000])
    code, details = failure(pending.result)
    assert (code, details[:12]) == ("UNKNOWN", "my.error: éé")


def test_a_tenant_without_an_anonymous_role_is_closed_to_grpc(serve):
    with channel(serve(transports=TRANSPORTS, tenant={}).endpoint("grpc")) as opened:
        assert failure(lambda: services.GatewayStub(opened).Call(call("a")))[0] == "UNAUTHENTICATED"


def test_a_session_ends_with_its_rpc(stub, peer):
    events = subscribe(stub, "news")
    assert peer.ask("wamp.session.count") == 2
    events.cancel()
    eventually(lambda: peer.ask("wamp.session.count") == 1, "the session has left")


def test_stopping_the_router_ends_streams_as_unavailable(router, stub):
    events = subscribe(stub, "news")
    router.process.terminate()
    code, details = failure(lambda: next(events))
    assert (code, details.split(":")[0]) == ("UNAVAILABLE", "wamp.close.system_shutdown")
    assert router.process.wait(PATIENCE) == 0


def test_a_stopping_router_finishes_its_calls_and_takes_no_new_ones(router, peer):
    peer.register("slow")
    with channel(router.endpoint("grpc")) as opened:
        stub = services.GatewayStub(opened)
        health = health_pb2_grpc.HealthStub(opened).Watch(health_pb2.HealthCheckRequest())
        assert next(health).status == health_pb2.HealthCheckResponse.SERVING
        pending = stub.Call.future(call("slow"), timeout=PATIENCE)
        request = peer.expect(Kind.INVOCATION)[1]
        router.process.terminate()
        assert next(health).status == health_pb2.HealthCheckResponse.NOT_SERVING
        assert failure(lambda: stub.Call(call("slow")))[0] == "UNAVAILABLE"
        peer.send(Kind.YIELD, request, {}, [1])
        assert unpack(pending.result().args[0]) == 1
    assert router.process.wait(PATIENCE) == 0


def test_an_http_1_request_is_told_that_the_port_speaks_grpc(router):
    with router.endpoint("grpc").dial() as stream:
        stream.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stream.recv(1000).endswith(b"this port speaks gRPC\n")


def test_a_connection_that_says_nothing_is_closed(serve):
    router = serve(transports=TRANSPORTS, limits={"handshakeTimeoutSeconds": 1})
    with router.endpoint("grpc").dial() as silent:
        assert silent.recv(100) == b""


@pytest.mark.parametrize("transport", ["grpc", "grpc-tls"])
def test_the_health_service_reports_serving(router, transport):
    with channel(router.endpoint(transport)) as opened:
        for service in ["", "crosstie.gateway.v1.Gateway"]:
            request = health_pb2.HealthCheckRequest(service=service)
            response = health_pb2_grpc.HealthStub(opened).Check(request, timeout=PATIENCE)
            assert response.status == response.SERVING


@pytest.mark.parametrize("transport", ["grpc", "grpc-tls"])
def test_grpcurl_needs_only_reflection(router, peer, transport, tmp_path):
    tool = subprocess.check_output([ROOT / "tests/tools", "grpcurl"], text=True).strip()
    (tmp_path / "ca.pem").write_text(AUTHORITY.pem)
    endpoint = router.endpoint(transport)
    command = [tool, *(["-cacert", tmp_path / "ca.pem"] if endpoint.tls else ["-plaintext"])]
    address = f"127.0.0.1:{endpoint.port}"
    assert "Gateway" in subprocess.check_output([*command, address, "list"], text=True)

    peer.register("com.example.echo")
    body = '{"realm": "realm1", "procedure": "com.example.echo", "args": [{"int_value": 7}]}'
    command += ["-d", body, address, "crosstie.gateway.v1.Gateway/Call"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as running:
        peer.echo()
        assert json.load(running.stdout) == {"args": [{"intValue": "7"}]}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as running:
        request = peer.expect(Kind.INVOCATION)[1]
        peer.send(Kind.ERROR, Kind.INVOCATION, request, {}, "my.error", [], {"hint": "a detail"})
        assert '"stringValue": "a detail"' in running.stderr.read()
