"""The commands of the README and of the pages that have no test of their own, and the links."""

import os
import re
import signal
import socket
import subprocess
from contextlib import closing, suppress

import pytest

from harness.endpoint import Endpoint
from harness.peer import Peer
from harness.router import CROSSTIE, ROOT
from harness.waiting import PATIENCE, eventually

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{CROSSTIE.parent}:{os.environ['PATH']}"}


def scripts(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.S)


def start(script, folder):
    """The binary under test stands in for Cargo's build of it."""
    command = ["bash", "-ec", script.replace("cargo run --release --", "crosstie")]
    pipes = {"stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, start_new_session=True, **pipes)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_newcomer_gets_to_a_call_and_sees_the_status(tmp_path):
    if any(map(listens, (8080, 8081, 9100))):
        pytest.skip("the quickstart's ports are in use")
    serve, first_call, tests = scripts("README.md")[:3]
    assert tests == "tests/run\n"
    register, pause, call = first_call.splitlines()
    assert pause.startswith("sleep")
    started = [start(serve, tmp_path)]
    try:
        assert started[0].stdout.readline() == "raw: rs://127.0.0.1:8081\n"
        started.append(start(register, tmp_path))
        with closing(Peer.connect(Endpoint(True, False, 8080, None)).join()) as peer:
            eventually(lambda: peer.outcome("com.example.echo", 1) == 1, "it is registered")
        assert start(call, tmp_path).communicate(timeout=PATIENCE)[0] == '"hello"\n'
        shown = start(scripts("docs/operations.md")[0], tmp_path).communicate(timeout=PATIENCE)[0]
        assert shown.startswith("Everything is ready.") and shown.count("realm1 ") >= 3
        measured = start(scripts("docs/performance.md")[-1], tmp_path).communicate(
            timeout=PATIENCE
        )[0]
        assert measured.count("p99_us") == 2
    finally:
        for process in started:
            with process, suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_a_crossbar_configuration_is_imported_as_the_manual_says(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with start(scripts("docs/migrating.md")[0], tmp_path) as process:
        assert process.wait(PATIENCE) == 0
    assert "kind: ApplicationRealm" in (tmp_path / "crosstie.yaml").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere_and_the_readme_leads_to_every_page(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ], (path, anchor)
    if page.name != "README.md":
        assert f"]({page.relative_to(ROOT)})" in (ROOT / "README.md").read_text()
