"""One suite for every store, with real servers, and two workers that share each."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pyotp
import pytest
from autobahn.wamp.auth import create_authenticator

from harness.databases import PASSWORD, MariaDb, Postgres, Redis
from harness.peer import Kind
from harness.router import ROOT, Router
from harness.tenancy import (
    DENIED,
    EXPIRED,
    FAILED,
    NOBODY,
    REVOKED,
    as_principal,
    rival,
    source,
    tenancy,
    ticket_of,
    with_ticket,
)
from harness.waiting import eventually

SERVERS = {"postgres": Postgres, "mysql": MariaDb, "redis": Redis}
KEY = "the key that encrypts what cannot be hashed"
SECRET = "ann's own pässword"
FIXTURE = ROOT / "dataplane/crates/identity/fixtures/records-v1.json"
EVERY_CREDENTIAL = {"password": SECRET, "methods": ["ticket", "wampcra", "scram"], "api_key": True}


@pytest.fixture(scope="module", params=["memory", *SERVERS])
def server(request):
    if request.param == "memory":
        yield None
    else:
        with SERVERS[request.param]() as started:
            yield started


durable = pytest.mark.parametrize("server", SERVERS, indirect=True, scope="module")


def manifests(server):
    auth = {"runtimePrincipals": True}
    if server:
        auth["store"] = {"url": source("url", "db"), "encryptionKey": source("key", "db")}
    served = tenancy({"replicas": 2}, tokens={}, lockout={"maxFailures": 3}, **auth)
    served.others = rival(**auth)
    served.secrets["db"] = {"url": server.url if server else "unused", "key": KEY}
    return served


@pytest.fixture
def router(server):
    if server:
        server.reset()
    with Router(manifests(server), nodes=2, log="trace,h2=info") as started:
        started.await_nodes(2)
        yield started
        assert not any(secret in started.log for secret in (PASSWORD, KEY, SECRET, "cta.", "ctk."))


@pytest.fixture
def at(router, connect):
    return lambda node: connect(router.endpoint("raw", node))


@pytest.fixture
def root(at):
    return as_principal(at(0), "root")


def test_a_token_logs_in_on_every_worker_and_revoking_it_ends_every_session(at, root):
    token, kept = (root.outcome("crosstie.token.issue", authid="joe") for _ in range(2))
    sessions = [with_ticket(at(node), token["access_token"]) for node in (0, 1)]
    spared = with_ticket(at(1), kept["access_token"])
    assert sessions[1].welcome["authid"] == "joe"
    listed = root.outcome("crosstie.token.list", "joe")
    assert {each["id"] for each in listed} == {token["id"], kept["id"]}
    assert root.outcome("crosstie.token.revoke", token["id"]) == 1
    assert [session.dismissed() for session in sessions] == [REVOKED, REVOKED]
    assert at(1).log_in(token["access_token"]) == DENIED
    assert spared.outcome("app.missing") == NOBODY
    assert root.outcome("crosstie.token.revoke_all", "joe") == 1
    assert spared.dismissed() == REVOKED


def test_an_expired_token_ends_its_sessions_and_can_still_be_refreshed(at, root):
    token = root.outcome("crosstie.token.issue", lifetime=3)
    assert with_ticket(at(1), token["access_token"]).dismissed() == EXPIRED
    assert at(0).log_in(token["access_token"]) == DENIED
    bare = with_ticket(at(1), token["refresh_token"])
    assert bare.outcome("app.missing") == "wamp.error.not_authorized"
    with_ticket(
        at(0), bare.outcome("crosstie.token.refresh", token["refresh_token"])["access_token"]
    )


def test_of_many_refreshes_at_once_one_succeeds_and_the_old_pair_is_void(at, root):
    old = root.outcome("crosstie.token.issue", authid="joe")
    racers = [as_principal(at(number % 2), "joe") for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        refresh = ("crosstie.token.refresh", old["refresh_token"])
        outcomes = list(pool.map(lambda racer: racer.outcome(*refresh), racers))
    (new,) = [outcome for outcome in outcomes if outcome != DENIED]
    assert {at(1).log_in(old[kind]) for kind in ("access_token", "refresh_token")} == {DENIED}
    with_ticket(at(1), new["access_token"])


async def test_a_run_time_principal_logs_in_by_each_credential_until_it_is_deleted(
    router, at, root, join
):
    signer = create_authenticator("cryptosign", authid="ann", privkey="09" * 32)
    keys = [signer.authextra["pubkey"]]
    made = root.outcome(
        "crosstie.principal.put", "ann", "user", public_keys=keys, **EVERY_CREDENTIAL
    )
    logins = [
        signer,
        create_authenticator("ticket", authid="ann", ticket=SECRET),
        create_authenticator("wampcra", authid="ann", secret=SECRET),
        create_authenticator("scram", authid="ann", password=SECRET),
    ]
    sessions = [await join(router.endpoint("raw", 1), authenticator=login) for login in logins]
    assert {(each.authid, each.authrole, each.authprovider) for each in sessions} == {
        ("ann", "user", "dynamic")
    }
    by_key = with_ticket(at(1), made["api_key"])
    token = by_key.outcome("crosstie.token.issue")["access_token"]
    assert at(1).log_in("a wrong password", "ann") == DENIED

    assert root.outcome("crosstie.principal.delete", "ann") is None
    assert {(await each.left).reason for each in sessions} == {by_key.dismissed()}
    root.outcome("crosstie.principal.put", "ann", "user", api_key=True)
    assert {at(1).log_in(old) for old in (token, made["api_key"])} == {DENIED}


def test_a_new_password_spares_sessions_and_a_new_role_does_not(at, root):
    root.outcome("crosstie.principal.put", "ann", "user", password=SECRET)
    session = with_ticket(at(1), SECRET, "ann")
    root.outcome("crosstie.principal.put", "ann", "user", password="another password")
    assert at(1).log_in(SECRET, "ann") == DENIED
    assert session.outcome("app.missing") == NOBODY
    root.outcome("crosstie.principal.put", "ann", "admin", password=SECRET)
    assert session.dismissed() == "wamp.error.no_such_principal"


def test_principals_are_listed_in_pages_and_their_names_stay_text(root):
    names = {"Ann", "ann", "ann ", "'; DROP TABLE crosstie_records; --", "%_\\", "名前"}
    for name in names:
        root.outcome("crosstie.principal.put", name, "user", api_key=True)
    listed = [each["authid"] for each in root.outcome("crosstie.principal.list")]
    assert sorted(listed) == sorted(names)
    rest = root.outcome("crosstie.principal.list", listed[1])
    assert [each["authid"] for each in rest] == listed[2:]


def test_two_tenants_share_a_store_and_nothing_in_it(at, root):
    key = root.outcome("crosstie.principal.put", "ann", "user", api_key=True)["api_key"]
    token = root.outcome("crosstie.token.issue")
    other = at(1)
    assert other.log_in(ticket_of("rival"), "root", "theirs") is None
    assert other.outcome("crosstie.principal.list") == other.outcome("crosstie.token.list") == []
    assert other.outcome("crosstie.token.revoke", token["id"]) == 0
    assert {at(1).log_in(each, realm="theirs") for each in (key, token["access_token"])} == {DENIED}


def test_wrong_secrets_lock_a_principal_out_until_it_is_unlocked(server, at, root):
    # The memory store counts on each worker by itself.
    elsewhere = 1 if server else 0
    for _ in range(2):
        assert [at(elsewhere).log_in("guess", "joe") for _ in range(2)] == [DENIED] * 2
        session = as_principal(at(0), "joe")
    assert [at(elsewhere).log_in("guess", "joe") for _ in range(3)] == [DENIED] * 3
    assert at(0).log_in(ticket_of("joe"), "joe") == DENIED
    assert session.outcome("app.missing") == NOBODY
    root.outcome("crosstie.principal.unlock", "joe")
    as_principal(at(0), "joe")


def test_a_one_time_code_works_once(server, at, root):
    made = root.outcome("crosstie.principal.put", "ann", "user", api_key=True, totp=True)
    code = pyotp.TOTP(made["totp_seed"]).now()
    assert at(1).log_in(made["api_key"]) == DENIED
    assert at(1).log_in(made["api_key"], totp=code) is None
    assert at(0 if server else 1).log_in(made["api_key"], totp=code) == DENIED


@durable
def test_the_database_holds_no_secret_in_clear(server, root):
    made = root.outcome("crosstie.principal.put", "ann", "user", totp=True, **EVERY_CREDENTIAL)
    token = root.outcome("crosstie.token.issue")
    tails = [
        each.split(".")[2]
        for each in (made["api_key"], token["access_token"], token["refresh_token"])
    ]
    held = "".join(server.records().values())
    assert '"ann"' in held
    assert not any(secret in held for secret in (SECRET, made["totp_seed"], *tails))


@durable
def test_while_the_database_is_down_logins_fail_clearly_and_sessions_go_on(
    server, router, at, root
):
    token = root.outcome("crosstie.token.issue", authid="joe")
    session = with_ticket(at(1), token["access_token"])
    server.stop()
    try:
        refused = at(1)
        refused.hello(authmethods=["ticket"])
        refused.send(Kind.AUTHENTICATE, token["access_token"], {})
        assert refused.receive()[1:] == [{"message": "the tenant's store is unavailable"}, FAILED]
        assert root.outcome("crosstie.token.revoke", token["id"]) == FAILED
        assert session.outcome("app.missing") == NOBODY
    finally:
        server.start()
    eventually(lambda: at(1).log_in(token["access_token"]) is None, "logins work again")
    eventually(lambda: root.outcome("crosstie.token.revoke", token["id"]) == 1, "it is revoked")
    assert session.dismissed() == REVOKED


@durable
def test_a_restart_keeps_what_holds_and_purges_what_has_expired(server, connect):
    server.reset()
    served = manifests(server)
    served.tenant["auth"]["tokens"] = {"refreshSeconds": 1}
    with Router(served, nodes=2) as first:
        root = as_principal(connect(first.raw), "root")
        brief, lasting = (root.outcome("crosstie.token.issue", lifetime=time) for time in (1, 600))
        assert f"token/{brief['id']}" in server.records()
        eventually(lambda: len(root.outcome("crosstie.token.list")) == 1, "one has expired")
    with Router(served, nodes=2) as second:
        with_ticket(connect(second.raw), lasting["access_token"])
        eventually(lambda: f"token/{brief['id']}" not in server.records(), "it is purged")


@durable
async def test_what_version_1_stored_is_read(server, router, at, root, join):
    stored = json.loads(FIXTURE.read_text())
    for name, record in stored["records"].items():
        server.put(name, json.dumps(record))
    for method, field in [("ticket", "ticket"), ("wampcra", "secret"), ("scram", "password")]:
        await join(
            router.raw, authenticator=create_authenticator(method, authid="ann", **{field: SECRET})
        )
    code = pyotp.TOTP(stored["totp_seed"]).at(int(time.time()))
    assert at(0).log_in(stored["api_key"], totp=code) is None
    assert with_ticket(at(1), stored["access_token"]).welcome["authid"] == "ann"
    assert at(0).log_in(ticket_of("joe"), "joe") == DENIED, "it is locked out"


@durable
def test_a_database_of_a_later_version_is_left_alone(server, router, root, connect):
    server.mark_as_later()
    with Router(manifests(server), nodes=2) as older:
        assert connect(older.raw).log_in(ticket_of("root"), "root") == FAILED
        assert "of a later version" in older.log
