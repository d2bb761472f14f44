"""Crashes, a full disk, a lost volume and a damaged log."""

import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from threading import Event

import grpc
import pytest

from harness.federation import PIECE, Site, channel, flip, messages, parts, services
from harness.waiting import PATIENCE, eventually

BYTES = Random(4).randbytes(2 * PIECE + 7)
KILLS = 200


def put_until(stop, begun, site, random):
    """Returns the bytes of each put that was acknowledged, by key."""
    acknowledged = {}
    with channel(site.endpoint("grpc").port) as opened:
        stub = services.ArtifactsStub(opened)
        while not stop.is_set():
            data = random.randbytes(16) + BYTES[: random.choice([0] * 14 + [5000, len(BYTES)])]
            try:
                acknowledged[stub.Put(parts(data, publish=True), PATIENCE).key] = data
            except grpc.RpcError:
                assert stop.is_set()
            begun.set()
    return acknowledged


@pytest.mark.timeout(900)
def test_two_hundred_kills_during_put_and_sync_lose_no_acknowledged_artifact(site, partner):
    pair, random, acknowledged = [site, partner], Random(5), [{}, {}]
    site.follow(partner.invitation(), fetch="Eager")
    partner.follow(site.invitation(), fetch="Eager")
    for each in pair:
        each.await_peer()
    with ThreadPoolExecutor(4) as pool:
        for kill in range(KILLS):
            victim, stop, begun = kill // 5 % 2, Event(), [Event(), Event()]
            writers = [
                (side, pool.submit(put_until, stop, begun[side], pair[side], Random(seed)))
                for side, seed in [(s, random.random()) for s in (0, 1, victim)]
            ]
            try:
                assert begun[victim].wait(PATIENCE)
                # This chooses the moment of the kill, and waits for nothing.
                time.sleep(random.uniform(0, 0.01))
            finally:
                stop.set()
            pair[victim].kill()
            for side, writer in writers:
                acknowledged[side] |= writer.result()
            pair[victim].start()

    for own, other, artifacts in zip(pair, reversed(pair), acknowledged, strict=True):
        assert len(artifacts) >= KILLS // 2 and own.run("verify") == b""
        status = own.status()
        other.await_peer(logPrefix=status["logPrefix"], records=status["publishedRecords"])
        assert len(list((own.store / "blobs").iterdir())) == status["records"]
        for reader in pair:
            with channel(reader.endpoint("grpc").port) as opened:
                get = services.ArtifactsStub(opened).Get
                for key, data in artifacts.items():
                    pieces = get(messages.GetRequest(key=key), PATIENCE)
                    assert b"".join(piece.data for piece in pieces) == data
        assert "reason=Log" not in own.earlier_logs + own.log


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 4 MiB, in a mount namespace of its own."""
    script = 'mount -t tmpfs -o size=4m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system does not allow a private mount")
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


def test_a_full_disk_refuses_puts_loses_nothing_and_can_be_cleared(small_disk, partner):
    site, stored = Site(), {}
    (site.folder / "data").mkdir()
    (site.folder / "data/artifacts").symlink_to(small_disk)
    foreign = partner.put(BYTES, "--publish")
    with site:
        site.follow(partner.invitation())
        site.await_peer(records=1)
        # The logs are left one entry short of needing another page.
        for data in [BYTES + bytes([n]) for n in range(5)] + [bytes([n]) for n in range(36)]:
            stored[site.put(data, "--publish")] = data
        assert "disk is full" in site.refusal("put", "-", stdin=bytes(8 << 20))
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(4 << 20))
        assert "disk is full" in site.refusal("put", "-", stdin=b"small")
        with channel(partner.endpoint("grpc").port) as opened:
            for n in range(50):
                services.ArtifactsStub(opened).Put(parts(b"more %d" % n, publish=True), PATIENCE)
        assert "disk is full" in site.await_peer("StoreFailed")["message"]

        site.kill()
        site.start()
        assert site.run("verify") == b"" and site.run("get", foreign) == BYTES
        assert {key: site.run("get", key) for key in stored} == stored
        site.run("rm", *list(stored)[:3])
        site.put(b"small")
        site.await_peer(records=51)


def test_a_backup_restores_the_domain_so_that_its_partners_go_on(site, partner, tmp_path):
    stored = {site.put(BYTES, "--kind=per"): BYTES, site.put(b"", "--publish"): b""}
    site.run("backup", tmp_path)
    stored[site.put(BYTES[:PIECE], "--publish")] = BYTES[:PIECE]
    assert b"copied 1 of the 3" in site.attempt("backup", tmp_path).stderr
    partner.follow(site.invitation())
    before, _ = site.status(), partner.await_peer(records=2)

    site.kill()
    shutil.rmtree(site.folder / "data")
    site.start()
    assert "another domain" in site.refusal("backup", tmp_path)
    assert site.run("verify", "--dir", tmp_path) == b""
    site.run("restore", tmp_path)
    assert site.status() == before and {key: site.run("get", key) for key in stored} == stored
    site.put(b"after", "--publish")
    partner.await_peer(records=3)

    partner.put(b"its own")
    assert "another domain" in partner.refusal("restore", tmp_path)


def test_a_restore_mends_a_store_that_has_gone_on_and_names_what_it_cannot(site, tmp_path):
    old = site.put(BYTES)
    site.run("backup", tmp_path)
    new = site.put(b"newer than the backup")
    for key in (old, new):
        flip(site.file_of(key), 0)
    done = site.attempt("restore", tmp_path)
    assert (done.returncode, done.stdout.decode()) == (1, f"{new}\n")
    assert site.run("get", old) == BYTES
    done = site.attempt("backup", tmp_path)
    assert (done.returncode, done.stdout.decode()) == (1, f"{new}\n")


def test_a_damaged_log_stops_only_the_store_until_it_is_restored(site, tmp_path, connect):
    key = site.put(b"a", "--publish")
    site.run("backup", tmp_path)
    site.kill()
    flip(site.store / "ledger/published.log", 80)
    site.start()
    assert "published.log is damaged (entry 1" in site.refusal("get", key)
    assert site.metric("crosstie_artifact_store_open") == 0
    assert connect(site.raw).join().outcome("wamp.session.count") >= 1
    site.run("restore", tmp_path)
    eventually(lambda: site.metric("crosstie_artifact_store_open"), "the store is open")
    assert site.run("get", key) == b"a"
