"""Traces, as a collector gets them by OTLP, and the log in JSON."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import grpc
import pytest
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as otlp
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2_grpc as otlp_grpc

from harness.manifests import Manifests
from harness.peer import Kind
from harness.router import Router
from harness.tenancy import answer, as_principal, tenancy
from harness.waiting import eventually

TRACE, CALLER = "ab" * 16, "cd" * 8
PROXY = 2


class Collector(otlp_grpc.TraceServiceServicer):
    def __init__(self, protocol, stack):
        self.spans, self.keys = {}, set()
        collector = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                assert self.path == "/v1/traces"
                body = self.rfile.read(int(self.headers["Content-Length"]))
                collector.add(otlp.ExportTraceServiceRequest.FromString(body), self.headers)
                self.send_response(200)
                self.end_headers()

        if protocol == "grpc":
            server = grpc.server(ThreadPoolExecutor(1))
            otlp_grpc.add_TraceServiceServicer_to_server(self, server)
            self.port = server.add_insecure_port("127.0.0.1:0")
            server.start()
            stack.callback(server.stop, None)
        else:
            server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
            self.port = server.server_port
            Thread(target=server.serve_forever, args=[0.02]).start()
            stack.callback(server.shutdown)

    def Export(self, request, context):
        self.add(request, dict(context.invocation_metadata()))
        return otlp.ExportTraceServiceResponse()

    def add(self, request, headers):
        self.keys.add(headers.get("api-key"))
        for batch in request.resource_spans:
            resource = {each.key: each.value.string_value for each in batch.resource.attributes}
            for span in (span for scope in batch.scope_spans for span in scope.spans):
                self.spans[span.span_id.hex()] = (span, resource)

    def span(self, span_id):
        return eventually(lambda: self.spans.get(span_id), "the span is exported")


@pytest.fixture
def traced(monkeypatch):
    with ExitStack() as stack:

        def start(protocol="http/protobuf", **variables):
            collector = Collector(protocol, stack)
            monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{collector.port}")
            monkeypatch.setenv("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
            for name, value in variables.items():
                monkeypatch.setenv(name, value)
            served = Manifests(cluster={"replicas": 2, "proxy": {"replicas": 1}})
            router = Router(served, nodes=3)
            yielded = stack.enter_context(ExitStack())
            yielded.enter_context(router).await_nodes(3)
            return router, collector, yielded.close

        yield start


@pytest.mark.parametrize(("protocol", "transport"), [("http/protobuf", "web"), ("grpc", "raw")])
def test_one_trace_follows_a_call_from_proxy_to_worker_to_callee(
    traced, connect, protocol, transport
):
    settings = {"OTEL_SERVICE_NAME": "shop", "OTEL_EXPORTER_OTLP_HEADERS": "api-key=k"}
    router, collector, _ = traced(protocol, OTEL_BSP_SCHEDULE_DELAY="20", **settings)
    caller = connect(router.endpoint(transport, PROXY)).join()
    # The proxy's first client goes to the first worker, so the call also crosses a link.
    callee = connect(router.endpoint("raw", 1)).join()
    callee.register("app.add")
    for options in ({}, {"_traceparent": f"00-{TRACE}-{CALLER}-01"}, {"_traceparent": "nonsense"}):
        caller.call("app.add", **options)
        _, request, _, details, _ = callee.expect(Kind.INVOCATION)
        callee.send(Kind.ERROR, Kind.INVOCATION, request, {}, "app.no")
        caller.error()
        _, trace, parent, _ = details["_traceparent"].split("-")
        at_worker, worker = collector.span(parent)
        at_proxy, proxy = collector.span(at_worker.parent_span_id.hex())
        assert (at_proxy.name, at_worker.name) == ("forward app.add", "call app.add")
        assert (proxy["service.instance.id"], worker["service.name"]) == ("node-02", "shop")
        assert at_proxy.trace_id.hex() == at_worker.trace_id.hex() == trace
        assert at_worker.status.message == "app.no"
        continues = TRACE in options.get("_traceparent", "")
        assert (trace == TRACE, at_proxy.parent_span_id.hex()) == (continues, CALLER * continues)
    assert collector.keys == {"k"}


def test_the_sampler_decides_and_every_call_that_it_takes_is_exported_by_the_exit(traced, connect):
    router, collector, stop = traced(OTEL_TRACES_SAMPLER="parentbased_always_off")
    caller, callee = (connect(router.raw).join() for _ in range(2))
    callee.register("app.add")
    caller.call("app.add")
    assert "_traceparent" not in callee.expect(Kind.INVOCATION)[3]
    sampled = {"_traceparent": f"00-{TRACE}-{CALLER}-01"}
    for procedure in ("app.missing", "wamp.session.count", "app.add", "app.add"):
        caller.call(procedure, **sampled)
    answer(callee, 5)
    callee.expect(Kind.INVOCATION)
    callee.close()
    for _ in range(5):
        caller.receive()
    caller.close()
    stop()
    assert sorted((span.name, span.status.message) for span, _ in collector.spans.values()) == [
        ("call app.add", ""),
        ("call app.add", "wamp.error.canceled"),
        ("call app.missing", "wamp.error.no_such_procedure"),
        ("call wamp.session.count", ""),
    ]
    assert {resource["service.name"] for _, resource in collector.spans.values()} == {"crosstie"}


def test_every_node_logs_json_on_request(monkeypatch, connect):
    monkeypatch.setenv("CROSSTIE_LOG_FORMAT", "json")
    with Router(tenancy({"replicas": 2}), nodes=2) as router:
        router.await_nodes(2)
        as_principal(connect(router.endpoint("raw", 1)), "joe").close()
        events = [json.loads(line) for line in router.log.splitlines() if "://" not in line]
    (login,) = [event for event in events if event["target"] == "audit"]
    assert (login["event"], login["authid"], login["level"]) == ("login", "joe", "INFO")
