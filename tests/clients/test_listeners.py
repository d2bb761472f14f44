"""What comes before WAMP on a port: the PROXY header, TLS, and telling two protocols apart."""

import ssl
from dataclasses import replace
from ipaddress import ip_address

import pytest

from harness.manifests import TLS, transports
from harness.wire import Wire

SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"


def version_2(command, family, body):
    return SIGNATURE + bytes([0x20 | command, family]) + len(body).to_bytes(2) + body


def addresses(source, destination):
    ports = (4711).to_bytes(2) + (443).to_bytes(2)
    return ip_address(source).packed + ip_address(destination).packed + ports


# Addresses reserved for documentation. They are only ever text in a header.
HEADERS = {
    "v1 IPv4": (b"PROXY TCP4 192.0.2.7 192.0.2.1 4711 443\r\n", "192.0.2.7"),
    "v1 IPv6": (b"PROXY TCP6 2001:db8::7 2001:db8::1 4711 443\r\n", "2001:db8::7"),
    "v1 unknown": (b"PROXY UNKNOWN\r\n", "127.0.0.1"),
    "v2 IPv4": (version_2(1, 0x11, addresses("192.0.2.7", "192.0.2.1")), "192.0.2.7"),
    "v2 IPv6 with an extension": (
        version_2(1, 0x21, addresses("2001:db8::7", "2001:db8::1") + b"\x04\x00\x02\0\0"),
        "2001:db8::7",
    ),
    "v2 local": (version_2(0, 0, b""), "127.0.0.1"),
}


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("transport", ["raw", "web-tls"])
def test_a_proxy_header_gives_the_session_its_address(serve, connect, transport, header):
    listeners = transports(transport)
    listeners[transport]["proxyProtocol"] = True
    preamble, address = HEADERS[header]
    peer = connect(serve(transports=listeners).endpoint(transport), preamble=preamble).join()
    assert address in peer.ask("wamp.session.get", peer.session)["transport"]["peer"]


@pytest.mark.parametrize(
    "preamble",
    [
        pytest.param(b"", id="no header"),
        pytest.param(b"PROXY TCP4 nonsense\r\n", id="a malformed line"),
        pytest.param(b"PROXY " + b"x" * 200, id="an endless line"),
        pytest.param(version_2(1, 0x11, b"\0"), id="a short address"),
    ],
)
def test_a_connection_without_a_valid_proxy_header_is_closed(serve, preamble):
    router = serve(transports={"raw": {"type": "RawSocket", "proxyProtocol": True}})
    with router.raw.dial() as stream:
        stream.sendall(preamble + b"\x7f\xf1\0\0" + bytes(16))
        assert Wire(stream).read_to_end() == b""


def test_a_proxy_header_is_not_believed_unless_the_transport_asks_for_one(router):
    with router.raw.dial() as stream:
        stream.sendall(HEADERS["v1 IPv4"][0] + b"\x7f\xf1\0\0")
        assert Wire(stream).read_to_end() == b""


@pytest.mark.parametrize("fields", [{}, {"tls": TLS}], ids=["plain", "tls"])
async def test_websocket_and_rawsocket_share_a_universal_port(serve, join, fields):
    endpoint = serve(transports={"both": {"type": "Universal", **fields}}).endpoint("both")
    web, raw = await join(endpoint), await join(replace(endpoint, websocket=False), "cbor")
    await raw.register(str.upper, "app.shout")
    assert await web.call("app.shout", "hello") == "HELLO"


def test_a_failed_tls_handshake_costs_only_its_own_connection(serve, connect):
    endpoint = serve(transports=transports("raw-tls")).endpoint("raw-tls")
    bystander = connect(endpoint).join()
    with endpoint.dial() as stream, pytest.raises(ssl.SSLCertVerificationError):
        ssl.create_default_context().wrap_socket(stream, server_hostname="localhost")
    with endpoint.dial() as stream:
        stream.sendall(b"\x7f\xf1\0\0" + bytes(16))
        assert not Wire(stream).read_to_end().startswith(b"\x7f")
    assert bystander.so_far() == []
    connect(endpoint).join()
