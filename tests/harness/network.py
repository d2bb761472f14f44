"""Faults of the network between a router and its peers."""

import ctypes
import os
import socket
import struct
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager

NAMESPACE = "/proc/thread-self/ns/net"
CLONE_NEWNET = 0x40000000
SO_ATTACH_FILTER = 26
BPF_RETURN = 0x06


def vanish(stream: socket.socket) -> None:
    """Has the kernel drop every packet for this socket, as if its machine were gone."""
    drop = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RETURN, 0, 0, 0))
    program = struct.pack("HP", 1, ctypes.addressof(drop))
    stream.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)


@contextmanager
def own_loopback() -> Iterator[Callable[[str], None]]:
    """Moves this thread, and what it starts, to a new network namespace. It takes root's rights.

    It yields a function that slows the new loopback to a rate such as `8mbit`.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    with open(NAMESPACE) as home:
        if libc.unshare(CLONE_NEWNET):
            raise PermissionError(os.strerror(ctypes.get_errno()))
        own = os.readlink(NAMESPACE)

        def shape(rate: str) -> None:
            assert os.readlink(NAMESPACE) == own, "only the test's own loopback may be shaped"
            shaping = ["tbf", "rate", rate, "burst", "32kb", "latency", "50ms"]
            subprocess.run(["tc", "qdisc", "add", "dev", "lo", "root", *shaping], check=True)

        try:
            subprocess.run(["ip", "link", "set", "lo", "up", "mtu", "1500"], check=True)
            yield shape
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0
