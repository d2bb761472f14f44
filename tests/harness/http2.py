"""Just enough HTTP/2 to begin a gRPC request and never finish it, which no library will do."""

import socket

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, SETTINGS = 0, 1, 4
END_HEADERS = 4
FRAME_BYTES = 1 << 14


def frame(kind: int, body: bytes, stream: int = 0, flags: int = 0) -> bytes:
    return len(body).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + body


def greet(stream: socket.socket) -> None:
    stream.sendall(PREFACE + frame(SETTINGS, b""))


def begin(stream: socket.socket, number: int, method: str, body: bytes) -> None:
    """Opens the stream with this odd number, and sends `body` without ending the request."""
    fields = {
        ":method": "POST",
        ":scheme": "http",
        ":authority": "router",
        ":path": f"/crosstie.gateway.v1.Gateway/{method}",
        "content-type": "application/grpc",
    }
    block = b"".join(b"\0" + literal(name) + literal(value) for name, value in fields.items())
    pieces = (body[at : at + FRAME_BYTES] for at in range(0, len(body), FRAME_BYTES))
    data = b"".join(frame(DATA, piece, number) for piece in pieces)
    stream.sendall(frame(HEADERS, block, number, END_HEADERS) + data)


def finish(stream: socket.socket, number: int) -> None:
    stream.sendall(frame(DATA, b"", number, flags=1))


def message(body: bytes, length: int | None = None) -> bytes:
    """A gRPC message, which may claim another length than it has."""
    return b"\0" + (length or len(body)).to_bytes(4) + body


def literal(text: str) -> bytes:
    return bytes([len(text)]) + text.encode()
