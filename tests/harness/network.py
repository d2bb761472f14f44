"""Faults of the network between a router and its peers."""

import ctypes
import os
import socket
import struct
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

CLONE_NEWNET = 0x40000000
SO_ATTACH_FILTER = 26
BPF_RETURN = 0x06


def vanish(stream: socket.socket) -> None:
    """Has the kernel drop every packet for this socket, as if its machine were gone."""
    drop = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RETURN, 0, 0, 0))
    program = struct.pack("HP", 1, ctypes.addressof(drop))
    stream.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)


@contextmanager
def own_loopback() -> Iterator[None]:
    """Moves this thread, and what it starts, to a new network namespace. It takes root's rights."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home:
        if libc.unshare(CLONE_NEWNET):
            raise PermissionError(os.strerror(ctypes.get_errno()))
        try:
            subprocess.run(["ip", "link", "set", "lo", "up", "mtu", "1500"], check=True)
            yield
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0


def shape_loopback(rate: str) -> None:
    """Slows the loopback of `own_loopback` to a rate such as `8mbit`."""
    own, first = (os.readlink(f"/proc/{who}/ns/net") for who in ("thread-self", os.getppid()))
    assert own != first, "only a loopback of the test's own may be shaped"
    shaping = ["tbf", "rate", rate, "burst", "32kb", "latency", "50ms"]
    subprocess.run(["tc", "qdisc", "add", "dev", "lo", "root", *shaping], check=True)
