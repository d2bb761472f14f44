"""The principals and roles of guarded.yaml, on the board and in the module."""

import pytest
from autobahn.wamp.auth import create_authenticator
from autobahn.wamp.exception import ApplicationError
from nacl.signing import SigningKey

from harness.emulator import BUILDS, node_host
from harness.peer import Kind
from harness.session import error_of

TICKET = "ticket-of-the-panel"
KEY = SigningKey(b"\x07" * 32)
DENIED = "wamp.error.authentication_denied"


def panel(ticket=TICKET):
    return create_authenticator("ticket", authid="panel", ticket=ticket)


def technician(key="07" * 32):
    return create_authenticator("cryptosign", authid="technician", privkey=key)


def ask_for_challenge(peer):
    extra = {"pubkey": KEY.verify_key.encode().hex()}
    return peer.hello("station", advanced=False, authmethods=["cryptosign"], authextra=extra)


@pytest.fixture(params=["board", "module"])
def ports(request, boot, resources):
    if request.param == "board":
        return boot("guarded")
    return [resources.enter_context(node_host("guarded"))] * 4


async def test_principals_log_in_and_get_the_roles_and_limits_of_the_manifests(ports, join):
    viewer = await join(ports[0], "json", "station", panel())
    operator = await join(ports[1], "json", "station", technician())
    assert (viewer.authrole, operator.authrole) == ("viewer", "operator")

    events = await viewer.collect("pump7.flow")
    await operator.announce("pump7.flow", 3)
    assert await events.values() == [3]
    assert await error_of(viewer.announce("pump7.flow", 4)) == "wamp.error.not_authorized"
    with pytest.raises(ApplicationError, match="limit of subscriptions"):
        for topic in "abc":
            await operator.collect(topic)


async def test_wrong_credentials_anonymous_clients_and_other_realms_are_refused(ports, join):
    attempts = [
        ("station", panel("a guess"), DENIED),
        ("station", technician("08" * 32), DENIED),
        ("station", None, "wamp.error.authentication_required"),
        ("realm1", panel(), "wamp.error.no_such_realm"),
    ]
    for port, (realm, login, reason) in zip(ports, attempts, strict=True):
        assert await error_of(join(port, "json", realm, login)) == reason


def test_a_signature_is_good_for_one_challenge_only(ports, connect):
    first, second = (connect(port) for port in ports[:2])
    challenge = bytes.fromhex(ask_for_challenge(first)[2]["challenge"])
    assert ask_for_challenge(second)[0] == Kind.CHALLENGE
    for peer in (first, second):
        peer.send(Kind.AUTHENTICATE, bytes(KEY.sign(challenge)).hex(), {})
    assert first.expect(Kind.WELCOME)[2]["authid"] == "technician"
    assert second.expect(Kind.ABORT)[2] == DENIED


def test_challenges_differ_from_one_boot_to_the_next(boot, connect):
    first, second = (ask_for_challenge(connect(boot("guarded")[0])) for _ in range(2))
    assert first[2]["challenge"] != second[2]["challenge"]


async def test_a_board_without_entropy_refuses_cryptosign_and_takes_tickets(boot, connect, join):
    uarts = boot("guarded", semihosting=False)
    refusal = [Kind.ABORT, {"message": "this router has no entropy for a challenge"}, DENIED]
    assert ask_for_challenge(connect(uarts[0])) == refusal
    assert (await join(uarts[1], "json", "station", panel())).authid == "panel"


async def test_checking_a_signature_leaves_a_kibibyte_of_the_stack_unused(boot, join):
    session = await join(boot("guarded")[0], "json", "station", technician())
    report = await session.call("pump7.usage")
    print(report)
    assert report["stack_peak"] + 1024 <= report["stack_size"]


@pytest.mark.parametrize("file", ["mps2-an386.elf", "crosstie.wasm"])
def test_a_build_holds_the_names_of_its_principals_and_not_their_tickets(file):
    image = (BUILDS / "guarded" / file).read_bytes()
    assert b"panel" in image
    assert TICKET.encode() not in image
