"""Inputs that cost a router far more than they cost their sender."""

import json
import socket
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import product
from typing import Any

from harness.endpoint import Endpoint
from harness.peer import Kind, Peer
from harness.wire import WebSocket

COMPONENTS = 23
NEAR_MISS = ".".join(["a"] * (COMPONENTS - 1) + ["y"])
"""A topic that every one of `wildcards` matches up to its last component."""


def wildcards() -> Iterator[str]:
    """16,384 patterns, each another mix of `a` and empty components."""
    for mix in product(["a", ""], repeat=14):
        yield ".".join([*mix, *["a"] * (COMPONENTS - 15), "z"])


def requests(peer: Peer, kind: Kind, each: Iterable[list[Any]]) -> bytes:
    """The frames of many requests, to write at once."""
    messages = ([kind, next(peer.request_ids), *fields] for fields in each)
    return b"".join(peer.wire.frame(peer.encode(message)) for message in messages)


def batch_peer(stream: socket.socket) -> WebSocket:
    """A connection whose messages may be batched and compressed."""
    wire = WebSocket(stream)
    offer = {"Sec-WebSocket-Extensions": "permessage-deflate"}
    assert wire.handshake("wamp.2.json.batched", offer)[0] == 101
    return wire


def batch(wire: WebSocket, message: list[Any], count: int = 1) -> bytes:
    """One compressed frame that holds `message` this many times."""
    packer = zlib.compressobj(wbits=-15)
    text = (json.dumps(message, separators=(",", ":")).encode() + b"\x1e") * count
    packed = packer.compress(text) + packer.flush(zlib.Z_SYNC_FLUSH)
    return wire.frame(packed[:-4], flags=wire.FINAL | wire.COMPRESSED)


def frame_start(endpoint: Endpoint, length: int, is_text: bool) -> bytes:
    """The header of a frame of this length."""
    if endpoint.websocket:
        return bytes([0x81 if is_text else 0x82, 0xFF]) + length.to_bytes(8) + bytes(4)
    return length.to_bytes(4)


def offer(stream: socket.socket, data: bytes | memoryview) -> int:
    """Writes what the socket takes without waiting, and returns how much that was."""
    patience = stream.gettimeout()
    stream.setblocking(False)
    sent = 0
    with suppress(OSError):
        while sent < len(data):
            sent += stream.send(memoryview(data)[sent : sent + (1 << 18)])
    stream.settimeout(patience)
    return sent
