"""What tokens may do and who may have them, and `crosstie tenant`."""

import json
import os
import re
import signal
import subprocess

import pytest

from harness.peer import Kind
from harness.router import CROSSTIE, ROOT, Router
from harness.tenancy import (
    DENIED,
    EXPIRED,
    FAILED,
    FORBIDDEN,
    LIMIT,
    NOBODY,
    REVOKED,
    as_principal,
    tenancy,
    ticket_of,
    with_ticket,
)
from harness.waiting import PATIENCE, eventually

PROXY = 2


def manifests():
    tiers = {"replicas": 2, "proxy": {"replicas": 1}}
    return tenancy(tiers, tokens={}, runtimePrincipals=True, anonymous={"role": "user"})


@pytest.fixture(scope="module")
def router():
    with Router(manifests(), nodes=3) as started:
        started.await_nodes(3)
        yield started


@pytest.fixture
def at(router, connect):
    return lambda node=0: connect(router.endpoint("raw", node))


def allowed(peer):
    actions = set()
    for action, kind in [
        ("call", Kind.CALL),
        ("register", Kind.REGISTER),
        ("publish", Kind.PUBLISH),
        ("subscribe", Kind.SUBSCRIBE),
    ]:
        peer.request(kind, {"acknowledge": True}, f"app.{action}.{peer.session}")
        if FORBIDDEN not in peer.receive():
            actions.add(action)
    return actions


@pytest.mark.parametrize("node", [0, PROXY])
@pytest.mark.parametrize(
    ("scopes", "actions"),
    [
        (["read"], {"subscribe"}),
        (["write"], {"call", "register", "publish"}),
        (["wamp:call", "service:read"], {"call"}),
        (["admin"], {"call", "register", "publish", "subscribe"}),
        ([], set()),
    ],
)
def test_scopes_narrow_what_the_role_allows(at, scopes, actions, node):
    token = as_principal(at(), "joe").outcome("crosstie.token.issue", scopes)
    assert allowed(with_ticket(at(node), token["access_token"])) == actions


def test_only_an_administrator_acts_for_others_and_no_token_makes_another(at):
    joe, root = as_principal(at(), "joe"), as_principal(at(), "root")
    roots = root.outcome("crosstie.token.issue", ["read", "write"])
    for peer in (joe, at().join()):
        assert peer.outcome("crosstie.token.issue", authid="root") == FORBIDDEN
        assert peer.outcome("crosstie.token.revoke", roots["id"]) == FORBIDDEN
        assert peer.outcome("crosstie.token.refresh", roots["refresh_token"]) == DENIED
        for procedure in ("token.list", "token.revoke_all", "principal.delete", "principal.unlock"):
            assert peer.outcome(f"crosstie.{procedure}", "root") == FORBIDDEN
        assert peer.outcome("crosstie.principal.put", "x", "admin", api_key=True) == FORBIDDEN
    assert at().join().outcome("crosstie.token.issue") == FORBIDDEN
    narrow = with_ticket(at(), roots["access_token"])
    assert narrow.outcome("crosstie.token.issue") == FORBIDDEN
    assert narrow.outcome("crosstie.principal.put", "x", "admin", api_key=True) == FORBIDDEN
    assert isinstance(narrow.outcome("crosstie.principal.list"), list)


@pytest.mark.parametrize(
    ("procedure", "arguments", "cause"),
    [
        ("token.issue", {"scopes": ["raed"]}, '"raed" is not one of'),
        ("token.issue", {"lifetime": 3601}, "1 to 3600 seconds"),
        ("token.issue", {"lifetme": 1}, "unknown field `lifetme`"),
        ("token.revoke", {"id": 7}, "the one argument is `id`"),
        ("principal.put", {"authid": "joe", "role": "user", "api_key": True}, "is declared"),
        ("principal.put", {"authid": "a", "role": "crosstie.router", "api_key": True}, "`role`"),
        ("principal.put", {"authid": "a", "role": "user", "password": "short"}, "8 to 1024"),
        ("principal.put", {"authid": "a", "role": "user"}, "it needs a password"),
    ],
)
def test_a_bad_argument_is_named(at, procedure, arguments, cause):
    root = as_principal(at(), "root")
    root.request(Kind.CALL, {}, f"crosstie.{procedure}", [], arguments)
    _, _, _, _, uri, (message,) = root.expect(Kind.ERROR)
    assert uri == "wamp.error.invalid_argument"
    assert cause in message


def test_nobody_else_can_answer_or_publish_for_the_router(at):
    peer = as_principal(at(), "root")
    for kind in (Kind.REGISTER, Kind.PUBLISH):
        peer.request(kind, {"acknowledge": True}, "crosstie.token.issue")
        assert peer.error() == FORBIDDEN
    assert peer.outcome("crosstie.nothing") == NOBODY


def test_logging_out_through_a_proxy_ends_the_tokens_sessions(at):
    token = as_principal(at(PROXY), "joe").outcome("crosstie.token.issue", [])["access_token"]
    leaving, other = with_ticket(at(PROXY), token), with_ticket(at(1), token)
    leaving.call("crosstie.token.logout")
    assert other.dismissed() == REVOKED
    assert at(PROXY).log_in(token) == DENIED


def test_a_session_that_refreshes_its_token_outlasts_one_that_does_not(at):
    token = as_principal(at(), "joe").outcome("crosstie.token.issue", lifetime=5)
    idle, keen = (with_ticket(at(1), token["access_token"]) for _ in range(2))
    idle.wire.stream.settimeout(0.5)
    while True:
        token = keen.outcome("crosstie.token.refresh", token["refresh_token"])
        try:
            assert idle.dismissed() == EXPIRED
            break
        except TimeoutError:
            continue
    assert keen.outcome("app.missing") == NOBODY


def test_with_the_memory_store_only_tokens_need_the_home_worker(connect):
    with Router(manifests(), nodes=3) as own:
        own.await_nodes(3)
        token = as_principal(connect(own.raw), "joe").outcome("crosstie.token.issue")
        session = with_ticket(connect(own.endpoint("raw", 1)), token["access_token"])
        own.process.send_signal(signal.SIGSTOP)
        try:
            assert connect(own.endpoint("raw", 1)).log_in(token["access_token"]) == FAILED
            as_principal(connect(own.endpoint("raw", 1)), "joe")
            assert session.outcome("app.missing") == NOBODY
        finally:
            own.process.send_signal(signal.SIGCONT)


def test_an_address_that_keeps_failing_is_refused_and_each_try_is_audited(serve, connect):
    own = serve(**vars(tenancy(maxFailuresPerMinute=3)))
    as_principal(connect(own.raw), "joe")
    tries = [
        ("guess", "joe"),
        ("guess", "typed-a-password"),
        ("guess", "joe"),
        (ticket_of("joe"), "joe"),
    ]
    assert [connect(own.raw).log_in(*each) for each in tries] == [DENIED] * 3 + [LIMIT]
    audit = eventually(
        lambda: re.findall(r'audit: event="(\w+)".* method="ticket"( authid=\S+)?', own.log),
        "it is logged",
    )
    joe = ' authid="joe"'
    assert audit == [
        ("login", joe),
        ("login_refused", joe),
        ("login_refused", ""),
        ("login_refused", joe),
    ]
    assert "typed-a-password" not in own.log


def test_the_manuals_commands_manage_principals_and_tokens(router, at, tmp_path):
    manual = (ROOT / "docs/authentication.md").read_text()
    environment = os.environ | {
        "PATH": f"{CROSSTIE.parent}:{os.environ['PATH']}",
        "CROSSTIE_URL": router.endpoint("web", PROXY).url,
    }
    (tmp_path / "root.txt").write_text(ticket_of("root") + "\n")
    (tmp_path / "password.txt").write_text("\ufeffann's password\r\n")

    def run(script):
        command = ["bash", "-euo", "pipefail", "-c", script]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    script = re.search(r"```sh\n(export .*?)```", manual, re.S)[1]
    made, listed, token, summary, revoked = run(script)
    assert listed == {"authid": "ann", "role": "user", "credentials": ["ticket", "api_key"]}
    assert (summary["id"], revoked) == (token["id"], 1)
    assert "wamp:subscribe" in token["scopes"] and "wamp:call" not in token["scopes"]
    with_ticket(at(), made["api_key"])
    with_ticket(at(), "ann's password", "ann")

    login = script.splitlines()[0]
    (token,) = run(f"{login}; crosstie tenant token issue --lifetime 60")
    (tmp_path / "refresh").write_text(token["refresh_token"])
    rest = [
        "token refresh refresh",
        f"token revoke {token['id']}",
        "principal unlock ann",
        "principal rm ann",
        "principal ls",
    ]
    refreshed, revoked = run("; crosstie tenant ".join([login, *rest]))
    assert (refreshed["id"], refreshed["expires_in"], revoked) == (token["id"], 60, 1)


def test_a_new_credential_voids_the_tokens_and_no_old_session_gets_more(serve, connect):
    router = serve(**vars(tenancy(tokens={}, runtimePrincipals=True)))
    root = as_principal(connect(router.raw), "root")

    def put():
        return root.outcome("crosstie.principal.put", authid="ann", role="user", api_key=True)

    ann = with_ticket(connect(router.raw), put()["api_key"])
    holders = [ann, as_principal(connect(router.raw), "joe")]
    tokens = [holder.outcome("crosstie.token.issue")["access_token"] for holder in holders]
    for token in tokens:
        with_ticket(connect(router.raw), token)
    put()
    router.manifests.secrets["logins"]["joe"] = "brand new"
    router.reload()
    for holder, token in zip(holders, tokens, strict=True):
        assert connect(router.raw).log_in(token) == DENIED
        assert holder.outcome("crosstie.token.issue") == FORBIDDEN


def test_a_revocation_is_finished_when_its_caller_has_left(router, at):
    root = as_principal(at(1), "root")
    root.outcome("crosstie.principal.put", authid="leaver", role="user", api_key=True)
    tokens = [root.outcome("crosstie.token.issue", authid="leaver") for _ in range(30)]
    holders = [with_ticket(at(1), token["access_token"]) for token in tokens]
    before = router.log.count("token_revoked")
    root.call("crosstie.token.revoke_all", "leaver")
    while router.log.count("token_revoked") == before:
        pass
    root.close()
    assert {holder.dismissed() for holder in holders} == {REVOKED}


def test_an_unlock_reaches_every_node_and_ends_only_the_lockouts_before_it(connect):
    tiers = {"replicas": 2, "proxy": {"replicas": 1}}
    with Router(tenancy(tiers, lockout={"maxFailures": 2}), nodes=3) as router:
        router.await_nodes(3)

        def log_in(node, ticket):
            return connect(router.endpoint("raw", node)).log_in(ticket, "joe")

        def lock_out():
            for node in range(3):
                for ticket in ("wrong", "wrong", ticket_of("joe")):
                    assert log_in(node, ticket) == DENIED

        lock_out()
        as_principal(connect(router.raw), "root").outcome("crosstie.principal.unlock", "joe")
        for node in range(3):
            eventually(lambda node=node: log_in(node, ticket_of("joe")) != DENIED, "joe is let in")
        lock_out()
