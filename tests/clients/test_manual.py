"""The commands of the README and of the pages that have no test of their own, and the links."""

import json
import os
import re
import signal
import socket
import subprocess
from contextlib import closing, suppress

import pytest

from harness.browser import Page
from harness.endpoint import Endpoint
from harness.peer import Peer
from harness.router import CROSSTIE, ROOT
from harness.simulation import EXAMPLES
from harness.waiting import PATIENCE, eventually

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{CROSSTIE.parent}:{os.environ['PATH']}"}


def scripts(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.S)


def start(script, folder):
    """The binaries under test stand in for Cargo's builds of them."""
    script = script.replace("cargo run --release --example ", f"{EXAMPLES}/")
    command = ["bash", "-ec", script.replace("cargo run --release --", "crosstie")]
    pipes = {"stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, start_new_session=True, **pipes)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def begin(tmp_path):
    """Starts a script that uses the manual's own ports."""
    if any(map(listens, (8080, 8081, 8082, 8092, 9100, 9200))):
        pytest.skip("the examples' ports are in use")
    started = []
    yield lambda script: started.append(start(script, tmp_path)) or started[-1]
    for process in started:
        with process, suppress(ProcessLookupError):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def test_a_newcomer_gets_to_a_call_and_sees_the_status(begin):
    def output(script):
        return begin(script).communicate(timeout=PATIENCE)[0]

    serve, first_call, tests = scripts("README.md")[:3]
    assert tests == "tests/run\n"
    register, pause, call = first_call.splitlines()
    assert pause.startswith("sleep")
    assert begin(serve).stdout.readline() == "raw: rs://127.0.0.1:8081\n"
    begin(f"{register} wait")
    with closing(Peer.connect(Endpoint(True, False, 8080, None)).join()) as peer:
        eventually(lambda: peer.outcome("com.example.echo", 1) == 1, "it is registered")
    assert output(call) == '"hello"\n'
    shown = output(scripts("docs/operations.md")[0])
    assert shown.startswith("Everything is ready.") and shown.count("realm1 ") >= 3
    assert output(scripts("docs/performance.md")[-1]).count("p99_us") == 2


@pytest.mark.timeout(240)
def test_a_simulation_is_watched_in_a_browser_and_its_result_reaches_a_partner(tmp_path, begin):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    serve, invite, serve_partner, simulate, fetch = scripts("README.md")[-1].splitlines()
    begin(serve)
    eventually(lambda: begin(invite).wait(PATIENCE) == 0, "the store is open")
    begin(serve_partner)
    page = (ROOT / "dataplane/examples/shop/index.html").as_uri()
    with closing(Page(page, tmp_path / "profile")) as shop:
        shop.showing(">Not open yet.<")
        run = begin(f'{simulate.replace(")", " --pause 2)")}; echo "$key"')
        key = run.communicate(timeout=PATIENCE)[0].strip()
        shown = shop.showing(f"Published as {key}<")
        (tmp_path / "shop.png").write_bytes(shop.picture())
    text = eventually(
        lambda: begin(f"key={key}; {fetch}").communicate(timeout=PATIENCE)[0], "the partner has it"
    )
    tills = re.findall(r"<td>(till\d)</td><td>(\d+)</td>", shown)
    figures = json.loads(text)["figures"]
    assert len(tills) == 3
    for till, customers in tills:
        assert figures[f"{till}/serve/customers"] == int(customers) > 100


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
