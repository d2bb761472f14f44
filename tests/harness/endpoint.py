"""Where a client finds one transport."""

import socket
from dataclasses import dataclass

from harness.certificates import AUTHORITY
from harness.waiting import PATIENCE

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Endpoint:
    websocket: bool
    tls: bool
    port: int | None
    socket_path: str | None

    @property
    def url(self) -> str:
        """The WebSocket URL. On a Unix socket it only fills in the handshake."""
        return f"{'wss' if self.tls else 'ws'}://{HOST}:{self.port or 80}/ws"

    def dial(self, receive_buffer: int | None = None) -> socket.socket:
        """Connects, and sends nothing."""
        stream = socket.socket(socket.AF_UNIX if self.socket_path else socket.AF_INET)
        try:
            stream.settimeout(PATIENCE)
            if receive_buffer:
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
            if not self.socket_path:
                stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            stream.connect(self.socket_path or (HOST, self.port))
        except OSError:
            stream.close()
            raise
        return stream

    def secure(self, stream: socket.socket) -> socket.socket:
        """Does the TLS handshake, if the transport has one."""
        if not self.tls:
            return stream
        return AUTHORITY.client_context().wrap_socket(stream, server_hostname=HOST)
