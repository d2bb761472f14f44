"""The modes TenantManaged and Hybrid."""

from threading import Event

import pytest

from harness.certificates import AUTHORITY
from harness.tenancy import (
    DENIED,
    EXPIRED,
    FAILED,
    FORBIDDEN,
    NOBODY,
    as_principal,
    source,
    tenancy,
    ticket_of,
    with_ticket,
)
from harness.waiting import PATIENCE
from harness.website import Website

GRANTED = {"granted": True, "role": "user"}


@pytest.fixture
def site():
    with Website(lambda _: (200, GRANTED), mutual=True) as started:
        yield started


@pytest.fixture
def start(serve, site):
    def start(mode, timeoutSeconds=30, **changes):
        callback = {
            "url": f"{site.url}/check",
            "ca": source("ca"),
            "clientSecretName": "certificate",
        }
        callback = {name: value for name, value in (callback | changes).items() if value}
        served = tenancy(
            mode=mode, tokens={}, callback=callback | {"timeoutSeconds": timeoutSeconds}
        )
        served.secrets["logins"]["ca"] = AUTHORITY.pem
        if mode == "TenantManaged":
            del served.tenant["auth"]["principals"]
        return serve(log="trace", **vars(served))

    return start


def test_the_tenant_decides_on_a_ticket_and_says_who_it_is(start, site, connect):
    router = start("TenantManaged")
    assert with_ticket(connect(router.raw), "open sesame", "ann").welcome["authid"] == "ann"
    ((path, asked),) = site.requests
    assert (path, asked["client_id"]) == ("/check", "ann")
    assert asked["credentials"] == {"method": "ticket", "ticket": "open sesame"}
    assert (asked["metadata"]["tenant"], asked["metadata"]["realm"]) == ("default/demo", "realm1")
    assert "sesame" not in router.log

    site.reply = lambda _: (
        200,
        GRANTED | {"authid": "bo", "permissions": ["read"], "expires_in": 4},
    )
    narrow = with_ticket(connect(router.raw), "another")
    assert (narrow.welcome["authid"], narrow.outcome("app.add")) == ("bo", FORBIDDEN)
    token = narrow.outcome("crosstie.token.issue", ["admin"])
    assert "wamp:call" not in token["scopes"] and token["expires_in"] <= 4
    assert narrow.dismissed() == EXPIRED


def test_a_callback_that_refuses_or_answers_nonsense_lets_nobody_in(start, site, connect):
    router = start("TenantManaged")
    for reply, expected in [
        ((200, GRANTED | {"granted": False}), DENIED),
        ((403, GRANTED), DENIED),
        ((200, GRANTED | {"role": "crosstie.router"}), DENIED),
        ((200, GRANTED | {"role": "undefined"}), "wamp.error.no_such_role"),
        ((200, {"granted": True}), FAILED),
        ((200, GRANTED | {"granted": "true"}), FAILED),
        ((200, [True, "ann", "user", None, None]), FAILED),
        ((200, b"<html>"), FAILED),
        ((200, GRANTED | {"padding": "x" * 300_000}), FAILED),
        ((500, GRANTED), FAILED),
        ((307, GRANTED), FAILED),
    ]:
        site.reply = lambda _, reply=reply: reply
        assert connect(router.raw).log_in("a ticket", "ann") == expected, reply
    assert {path for path, _ in site.requests} == {"/check"}


def test_a_callback_that_is_slow_or_down_lets_nobody_in_and_sessions_go_on(start, site, connect):
    router, released = start("Hybrid", timeoutSeconds=3), Event()
    session = as_principal(connect(router.raw), "joe")
    site.reply = lambda _: (released.wait(PATIENCE), (200, GRANTED))[1]
    assert connect(router.raw).log_in(ticket_of("joe"), "joe") == FAILED
    released.set()
    site.__exit__()
    assert connect(router.raw).log_in(ticket_of("joe"), "joe") == FAILED
    assert session.outcome("app.missing") == NOBODY


@pytest.mark.parametrize("missing", ["ca", "clientSecretName"])
def test_each_end_must_know_the_others_certificate(start, site, connect, missing):
    assert (
        connect(start("TenantManaged", **{missing: None}).raw).log_in("a ticket", "ann") == FAILED
    )
    assert site.requests == []


def test_in_hybrid_mode_both_must_agree_and_the_callback_sees_no_secret(start, site, connect):
    router = start("Hybrid")
    assert connect(router.raw).log_in("guess", "joe") == DENIED
    assert site.requests == []
    token = as_principal(connect(router.raw), "joe").outcome("crosstie.token.issue")
    assert site.requests[0][1]["credentials"] == {"method": "ticket"}
    assert connect(router.raw).log_in(ticket_of("root"), "root") == DENIED, "it names another role"
    site.reply = lambda _: (200, {"granted": False})
    assert connect(router.raw).log_in(ticket_of("joe"), "joe") == DENIED
    assert connect(router.raw).log_in(token["access_token"]) == DENIED


def test_in_hybrid_mode_a_refresh_does_not_outlast_the_callbacks_word(start, site, connect):
    router = start("Hybrid")
    token = as_principal(connect(router.raw), "joe").outcome("crosstie.token.issue")
    site.reply = lambda _: (200, GRANTED | {"expires_in": 4})
    holder = with_ticket(connect(router.raw), token["access_token"])
    assert holder.outcome("crosstie.token.refresh", token["refresh_token"])["expires_in"] > 60
    assert holder.dismissed() == EXPIRED
