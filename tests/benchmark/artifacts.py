"""Moves one large artifact into a router, out of it, and to a partner over TLS.

Run it as `PYTHONPATH=tests $(tests/tools python) -m benchmark.artifacts`, with CROSSTIE_BIN
naming a release build. Each rate stands beside that of `verify --dir`, which only reads and hashes.
"""

import argparse
import os
import re
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.federation import Site

MIB = 1 << 20


def peak_mib(pid: int) -> float:
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def timed(command: list[str]) -> tuple[float, float]:
    """Its seconds, and its peak memory. The kernel's own figure would include this process's."""
    started, peak = time.monotonic(), 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, peak_mib(process.pid))
            time.sleep(0.005)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.monotonic() - started, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=1024, help="the artifact's size")
    parser.add_argument("--repeats", type=int, default=3, help="the best of these is shown")
    options = parser.parse_args()
    size = options.mib
    with TemporaryDirectory() as folder, Site() as site, Site(cacheBytes=2 * size * MIB) as partner:
        file, copy, block = Path(folder, "artifact"), Path(folder, "copy"), os.urandom(MIB)
        with file.open("wb") as opened:
            opened.writelines(block for _ in range(size))
        key = site.run("put", "--publish", file).decode().strip()
        partner.follow(site.invitation())
        partner.await_peer(records=1)
        cases = {
            "read and hash": site.command("verify", "--dir", site.store),
            "copy and fsync": ["dd", f"if={file}", f"of={copy}", "bs=256K", "conv=fsync"],
            "put": site.command("put", file),
            "get": site.command("get", key),
            "fetch and get": partner.command("get", key),
        }
        runs: dict[str, list[tuple[float, float]]] = {name: [] for name in cases}
        for _ in range(options.repeats):
            for name, command in cases.items():
                partner.file_of(key, "cache").unlink(missing_ok=True)
                copy.unlink(missing_ok=True)
                os.sync()
                runs[name].append(timed(command))
        routers = [peak_mib(each.process.pid) for each in (site, partner)]

    print(f"{size} MiB, load average {os.getloadavg()[0]:.1f}")
    print(f"{'':16}{'MiB/s':>8}{'of hashing':>12}{'peak MiB':>10}")
    hashing = min(runs["read and hash"])[0]
    for name, samples in runs.items():
        seconds, peak = min(samples)[0], max(peak for _, peak in samples)
        print(f"{name:16}{size / seconds:8.0f}{hashing / seconds:12.2f}{peak:10.0f}")
    print(f"peak MiB of the publisher {routers[0]:.0f}, and of the partner {routers[1]:.0f}")


if __name__ == "__main__":
    main()
