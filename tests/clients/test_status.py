"""`crosstie status` and `top`, and the console in a real browser."""

import json
import os
import re
import signal
import socket
import subprocess
from base64 import b64encode
from contextlib import ExitStack, closing, contextmanager
from html import escape
from http.client import HTTPConnection
from threading import Event, Thread

import pytest

from harness.browser import Page
from harness.peer import Kind
from harness.router import CROSSTIE, Router
from harness.tenancy import as_principal, principal, source, tenancy, ticket_of, with_ticket
from harness.waiting import PATIENCE, eventually

HOSTILE = "<img src=x onerror=document.title='run'>"
TOPIC = "<b>news</b>\x9b"


@pytest.fixture
def router():
    served = tenancy({"replicas": 2, "proxy": {"replicas": 1}, "consolePassword": source("root")})
    served.tenant["auth"]["principals"].append(principal(HOSTILE, ticket=source("joe")))
    served.tenant["quotas"] = {"connections": 50}
    with Router(served, nodes=3) as started:
        started.await_nodes(3)
        yield started


@pytest.fixture
def busy(router, connect):
    """Calls, and twice as many events, from one worker to the other."""
    near, far = as_principal(connect(router.raw), "root"), connect(router.endpoint("raw", 1))
    with_ticket(far, ticket_of("joe"), HOSTILE).register("app.add")
    far.subscribe(TOPIC)
    stop = Event()

    def work():
        while not stop.wait(0.01):
            near.call("app.add")
            far.echo()
            near.expect(Kind.RESULT)
            for _ in range(2):
                near.publish(TOPIC)
                far.expect(Kind.EVENT)

    (thread := Thread(target=work)).start()
    yield
    stop.set()
    thread.join()


@contextmanager
def stopped(router, node):
    os.kill(pid := router.node_pid(node), signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_status_shows_the_mesh_the_realms_and_the_quotas(router, busy):
    shown = router.cli("status")
    assert shown.returncode == 0
    for line in [
        "The workers are ready. Proxies answer only at their own admin ports.",
        r"node-01 +worker +\S+ +1 +1/1",
        "node-02 +proxy +- +- +-",
        r"realm1 +default/demo +2 +1 +1 .*",
        "default/demo +connections +1 +50",
    ]:
        assert re.search(f"^{line}$", shown.stdout, re.MULTILINE), shown.stdout
    nodes = json.loads(router.cli("status", "--output=json").stdout)["nodes"]
    assert nodes[1]["sessions"][0]["authid"] == HOSTILE


def test_status_says_what_is_not_ready_and_why(router):
    router.write(router.file.read_text().replace("replicas: 2", "replcas: 2"))
    eventually(lambda: "did you mean `replicas`" in router.cli("status").stdout, "it says why")
    router.apply()
    eventually(lambda: router.cli("status").returncode == 0, "all is well again")
    with stopped(router, 1):
        shown = router.cli("status", "-o", "json")
    assert shown.returncode == 1
    assert "node-01: it does not answer" in json.loads(shown.stdout)["problems"]


def test_top_shows_the_busiest_first_and_nothing_that_a_terminal_obeys(router, busy):
    def busiest():
        return [
            (each["kind"], each["uri"])
            for each in json.loads(router.cli("top", "--count=1", "-ojson").stdout)
        ]

    eventually(lambda: busiest() == [("topic", TOPIC), ("procedure", "app.add")], "both show")
    shown = eventually(
        lambda: "news" in (text := router.cli("top", "--count=1").stdout) and text, "it shows"
    )
    assert "\x9b" not in shown


def test_off_loopback_the_console_needs_its_password(router, serve, tmp_path):
    def ask(router, path, host="localhost", origin="127.0.0.1", password=None):
        headers = {"Host": host}
        if password:
            headers["Authorization"] = b"Basic " + b64encode(f"any:{password}".encode())
        with closing(
            HTTPConnection("127.0.0.1", router.admin_port, PATIENCE, (origin, 0))
        ) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    for path in ("/", "/status"):
        assert ask(router, path) == 200
        assert (
            ask(router, path, host="rebound.example")
            == ask(router, path, origin="127.0.0.6")
            == 401
        )
    assert ask(router, "/status", origin="127.0.0.6", password="guess") == 401
    assert ask(router, "/status", origin="127.0.0.6", password=ticket_of("root")) == 200
    assert ask(serve(), "/status", origin="127.0.0.6", password="any") == 403
    assert ask(router, "/metrics", origin="127.0.0.6") == 200

    (tmp_path / "password").write_text(ticket_of("root") + "\n")
    command = [CROSSTIE, "status", f"--admin-url=http://[::ffff:127.0.0.1]:{router.admin_port}"]
    assert "401" in subprocess.run(command, capture_output=True, text=True).stderr
    assert subprocess.run([*command, "--password-file", tmp_path / "password"]).returncode == 0


@pytest.mark.timeout(240)
def test_a_browser_shows_the_cluster_and_takes_no_name_for_html(router, busy, tmp_path):
    url = f"http://any:{ticket_of('root').replace(' ', '%20')}@console.test:{router.admin_port}/"
    with closing(Page(url, tmp_path)) as console:
        page = console.showing("app.add")
        (tmp_path / "console.png").write_bytes(console.picture())
    assert "Healthy. Nodes: 3. Sessions: 2." in page and "node-02 (proxy)" in page
    assert escape(HOSTILE, quote=False) in page and "&lt;b&gt;news" in page
    assert "<title>Crosstie</title>" in page and not re.search("<(img|b)\\b", page)
    assert re.findall(r'<line [^>]*class="(good|bad)"', page) == ["good"]


def test_the_console_shows_a_worker_that_has_gone(router):
    with stopped(router, 1):

        def links():
            return json.loads(router.admin("/status")[1])["nodes"][0]["links"]

        eventually(
            lambda: links() == [{"peer": "node-01", "up": 0, "down": 1}], "the link shows as down"
        )


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completions_know_the_commands(shell):
    script = subprocess.check_output([CROSSTIE, "completions", shell], text=True)
    assert "admin-url" in script
    if shell == "bash":
        complete = "COMP_WORDS=(crosstie imp); COMP_CWORD=1; _crosstie crosstie imp crosstie"
        complete += '; echo "${COMPREPLY[@]}"'
        assert (
            subprocess.check_output(["bash"], input=f"{script}\n{complete}", text=True)
            == "import\n"
        )


def test_idle_connections_to_the_admin_port_keep_no_probe_out(serve):
    router = serve()
    with ExitStack() as idle:
        for _ in range(300):
            idle.enter_context(socket.create_connection(("127.0.0.1", router.admin_port)))
        assert router.admin("/healthz") == (200, "ok\n")
