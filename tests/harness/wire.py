"""RawSocket and WebSocket frames on a blocking socket, with nothing done unasked."""

import base64
import os
import socket
from email.message import Message
from email.parser import BytesHeaderParser
from enum import IntEnum

from harness.endpoint import HOST


class Closed(Exception):
    """The router closed the connection."""


class Wire:
    def __init__(self, stream: socket.socket) -> None:
        self.stream = stream
        self._unread = bytearray()

    def write(self, data: bytes) -> None:
        self.stream.sendall(data)

    def read(self, count: int) -> bytes:
        while len(self._unread) < count:
            if not self._receive():
                raise Closed
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def read_to_end(self) -> bytes:
        """Waits for the router to close the connection."""
        while self._receive():
            pass
        return self.read(len(self._unread))

    def _receive(self) -> bool:
        try:
            more = self.stream.recv(1 << 16)
        except ConnectionResetError:
            return False
        self._unread += more
        return bool(more)


class RawSocket(Wire):
    MESSAGE, PING, PONG = range(3)

    def handshake(self, serializer: int, limit: int = 1 << 24) -> bytes:
        self.write(bytes([0x7F, (limit.bit_length() - 10) << 4 | serializer, 0, 0]))
        return self.read(4)

    def frame(self, body: bytes, kind: int = MESSAGE) -> bytes:
        return bytes([kind]) + len(body).to_bytes(3) + body

    def read_frame(self) -> tuple[int, bytes]:
        header = self.read(4)
        return header[0], self.read(int.from_bytes(header[1:]))

    def read_message(self) -> bytes:
        kind, body = self.read_frame()
        assert kind == self.MESSAGE, f"expected a message, got a frame of type {kind}"
        return body


class Opcode(IntEnum):
    CONTINUATION = 0
    TEXT = 1
    BINARY = 2
    CLOSE = 8
    PING = 9
    PONG = 10


class WebSocket(Wire):
    FINAL = 0x80
    COMPRESSED = 0x40

    opcode = Opcode.TEXT
    """That of data frames."""

    def handshake(
        self, subprotocol: str, headers: dict[str, str] | None = None, path: str = "/ws"
    ) -> tuple[int, Message]:
        """Returns the response's status and headers."""
        self.opcode = Opcode.TEXT if "json" in subprotocol else Opcode.BINARY
        fields = {
            "Host": HOST,
            "Upgrade": "websocket",
            "Connection": "Upgrade",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": base64.b64encode(os.urandom(16)).decode(),
            "Sec-WebSocket-Protocol": subprotocol,
            **(headers or {}),
        }
        lines = [f"GET {path} HTTP/1.1", *(f"{name}: {value}" for name, value in fields.items())]
        self.write("\r\n".join([*lines, "", ""]).encode())
        response = b""
        while not response.endswith(b"\r\n\r\n"):
            response += self.read(1)
        status, rest = response.split(b"\r\n", 1)
        return int(status.split()[1]), BytesHeaderParser().parsebytes(rest)

    def frame(self, body: bytes, opcode: Opcode | None = None, flags: int = FINAL) -> bytes:
        size = len(body)
        if size < 126:
            length = bytes([0x80 | size])
        else:
            length = b"\xfe" + size.to_bytes(2) if size < 1 << 16 else b"\xff" + size.to_bytes(8)
        mask = os.urandom(4)
        masked = int.from_bytes(body) ^ int.from_bytes((mask * (size // 4 + 1))[:size])
        first = flags | (self.opcode if opcode is None else opcode)
        return bytes([first]) + length + mask + masked.to_bytes(size)

    def read_frame(self) -> tuple[int, bytes]:
        first, size = self.read(2)
        assert first & self.FINAL, "the router fragmented a message"
        if size >= 126:
            size = int.from_bytes(self.read(2 if size == 126 else 8))
        return first & 0x0F, self.read(size)

    def read_message(self) -> bytes:
        opcode, body = self.read_frame()
        if opcode == Opcode.CLOSE:
            self.write(self.frame(body[:2], Opcode.CLOSE))
            raise Closed
        assert opcode == self.opcode, f"expected a message, got a frame with opcode {opcode}"
        return body

    def close_code(self) -> int:
        """Skips to the close frame."""
        while (frame := self.read_frame())[0] != Opcode.CLOSE:
            pass
        return int.from_bytes(frame[1][:2])
