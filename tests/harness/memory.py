"""What a process takes of the machine."""

import re
import resource
from pathlib import Path

MIB = 1 << 20


def status_bytes(pid: int, field: str) -> int:
    found = re.search(rf"^{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text(), re.M)
    assert found, f"the process's status has no {field}"
    return int(found[1]) << 10


def peak_bytes(pid: int) -> int:
    """The most that it has held, without its mapped program, which the kernel can take back."""
    return status_bytes(pid, "VmHWM") - status_bytes(pid, "RssFile")


def cap(pid: int, limit: int) -> None:
    """Has the process abort, rather than take the machine down, if a bound does not hold."""
    resource.prlimit(pid, resource.RLIMIT_DATA, (limit, limit))


def raise_open_files() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
