"""A served file that is being written removes nothing, and one that is finished takes effect."""

import os
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from harness.manifests import Manifests, PlainDumper, permission, resource
from harness.peer import Peer
from harness.router import CROSSTIE, Router
from harness.waiting import PATIENCE, eventually

CLOSED = "wamp.close.close_realm"


def realm(name):
    roles = [{"name": "anonymous", "permissions": [permission()]}]
    document = resource("ApplicationRealm", name, {"roles": roles, "tenantRef": {"name": "demo"}})
    return "---\n" + yaml.dump(document, Dumper=PlainDumper, sort_keys=False)


class FolderRouter(Router):
    """Serves a folder, in which the usual manifests are one file."""

    def __init__(self):
        super().__init__(Manifests())
        self.file = self.folder / "served"
        self.file.mkdir()

    def write(self, text):
        draft = self.folder / "draft"
        draft.write_text(text)
        draft.replace(self.file / "main.yaml")


@dataclass
class Served:
    router: Router
    file: Path
    """It has the realms `first` and `last`."""
    peer: Peer
    """A session of `last`."""

    def assert_nothing_is_removed(self):
        eventually(lambda: "held back" in self.router.log or not self.has("last"), "it is noticed")
        # Edits to the other files go on meanwhile.
        self.router.reload()
        assert self.peer.so_far() == []

    def has(self, name):
        return f'realm="{name}"' in self.router.admin("/metrics")[1]


@pytest.fixture
def served(connect):
    router = FolderRouter()
    file = router.file / "realms.yaml"
    file.write_text(realm("first") + realm("last"))
    with router:
        yield Served(router, file, connect(router.raw).join("last"))


@pytest.mark.parametrize("so_far", ["", realm("first")], ids=["empty", "half written"])
@pytest.mark.parametrize("is_new", [False, True], ids=["truncated", "made anew"])
def test_a_file_that_is_open_for_writing_removes_nothing(served, so_far, is_new):
    path = served.router.folder / "new" if is_new else served.file
    with path.open("w") as generator:
        generator.write(so_far)
        generator.flush()
        path.replace(served.file)
        served.assert_nothing_is_removed()
        generator.write(realm("added") + realm("last"))
    eventually(lambda: served.has("added"), "the finished file is applied")
    assert served.peer.so_far() == []


def test_a_writer_that_proc_does_not_show_removes_nothing(served):
    # As for a writer in another container: the file is open, and no visible process has it.
    sender, receiver = socket.socketpair()
    with sender, receiver:
        with served.file.open("w") as generator:
            socket.send_fds(sender, [b"x"], [generator.fileno()])
        served.assert_nothing_is_removed()
    assert served.peer.dismissed() == CLOSED


def test_a_file_that_is_cut_off_within_a_line_removes_nothing(served):
    first = realm("first") + "  name: first.kept\n"
    served.file.write_text(first + realm("last"))
    eventually(lambda: served.has("first.kept"), "the edit is applied")
    served.file.write_text(first.removesuffix(".kept\n"))
    served.assert_nothing_is_removed()


@pytest.mark.parametrize(
    "edit",
    [
        Path.unlink,
        lambda file: file.write_text(""),
        lambda file: file.write_text(realm("first")),
        lambda file: file.write_text(realm("first").rstrip()),
    ],
    ids=["deleted", "emptied", "shortened", "shortened to a line's end"],
)
def test_a_finished_removal_takes_effect_even_while_the_file_is_being_read(served, edit):
    with served.file.open():
        edit(served.file)
        assert served.peer.dismissed() == CLOSED


def test_a_file_that_is_emptied_without_being_opened_takes_effect(served):
    os.truncate(served.file, 0)
    assert served.peer.dismissed() == CLOSED


def test_serve_reads_standard_input_once_and_still_follows_its_files(tmp_path):
    file, log = tmp_path / "realm.yaml", tmp_path / "log"
    file.write_text(realm("first"))
    manifests = Manifests(transports={"raw": {"type": "RawSocket", "socketPath": "s"}}, realms=[])
    command = [CROSSTIE, "serve", "-f", "-", "-f", file, "--admin-port", "0"]
    with (
        log.open("w") as output,
        subprocess.Popen(
            command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=output, stderr=output, text=True
        ) as process,
    ):
        try:
            process.stdin.write(manifests.render({}))
            process.stdin.close()
            eventually(lambda: "realms=1" in log.read_text(), "it serves")
            file.write_text(realm("first") + realm("last"))
            eventually(lambda: "realms=2" in log.read_text(), "the edit is applied")
        finally:
            process.terminate()
        assert process.wait(PATIENCE) == 0
