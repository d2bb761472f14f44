"""A peer that lies or breaks off: a relay on loopback that alters what a real publisher answers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from random import Random

import grpc
import pytest

from harness.endpoint import HOST
from harness.federation import PIECE, channel, login, services

BYTES = Random(3).randbytes(4 * PIECE + 7)


class Relay(services.FederationServicer):
    def __init__(self, publisher):
        self.publisher = publisher
        self.skips = []
        self.on_pull = lambda answer: None
        self.on_piece = lambda index, answer, context: None

    def Pull(self, request, context):
        request.wait_seconds = 0
        answer = self.publisher.Pull(request, metadata=login("partner"))
        self.on_pull(answer)
        return answer

    def Fetch(self, request, context):
        self.skips.append(request.skip)
        for index, answer in enumerate(self.publisher.Fetch(request, metadata=login("partner"))):
            self.on_piece(index, answer, context)
            yield answer


@contextmanager
def relaying(site, partner, name):
    """`site` publishes BYTES, and `partner` follows it through a relay."""
    with channel(site.endpoint("grpc").port) as opened:
        relay, server = Relay(services.FederationStub(opened)), grpc.server(ThreadPoolExecutor(4))
        services.add_FederationServicer_to_server(relay, server)
        port = server.add_insecure_port(f"{HOST}:0")
        server.start()
        try:
            relay.key = site.put(BYTES, "--publish")
            partner.follow(site.invitation(name), peer={"url": f"http://{HOST}:{port}"})
            partner.await_peer(name=name, records=1)
            yield relay
        finally:
            server.stop(0).wait()


@pytest.fixture
def relay(site, partner):
    with relaying(site, partner, "relayed") as started:
        yield started


def falsify(at):
    def alter(index, answer, context):
        if index == at:
            answer.piece = bytes(len(answer.piece))

    return alter


@pytest.mark.parametrize("at", [0, 2])
def test_other_bytes_are_never_passed_on_and_cost_the_peer_its_claim(partner, relay, at):
    relay.on_piece = falsify(at)
    got = partner.attempt("get", relay.key)
    assert got.stderr.startswith(b"INTEGRITY_ERROR") and BYTES[:PIECE].startswith(got.stdout)
    assert [entry["state"] for entry in partner.entries()] == ["rejected"]
    assert partner.refusal("get", relay.key).startswith("INTEGRITY_ERROR")
    assert relay.skips == [0] and partner.status()["cachedBytes"] == 0


def test_a_false_claim_does_not_suppress_another_domains_true_one(partner, relay, sites):
    with relaying(sites(), partner, "other") as other:
        relays = {"relayed": relay, "other": other}
        liar, honest = (entry["peer"] for entry in partner.entries())
        relays[liar].on_piece = falsify(3)
        assert partner.run("get", relay.key) == BYTES
        assert (relays[liar].skips, relays[honest].skips) == ([0], [2])
        assert [entry["state"] for entry in partner.entries()] == ["rejected", "published"]


def test_a_fetch_that_breaks_off_goes_on_from_where_it_was(partner, relay):
    def break_off(index, answer, context):
        if index == 3:
            context.abort(grpc.StatusCode.UNAVAILABLE, "going away")

    relay.on_piece = break_off
    assert partner.run("get", relay.key) == partner.run("get", relay.key, "--no-fetch") == BYTES
    assert relay.skips == [0, 2]


@pytest.mark.parametrize(
    ("field", "alter", "reason"),
    [
        ("entries", lambda entries: entries[64:], "LogGap"),
        ("entries", lambda entries: entries[:-1], "LogInvalid"),
        ("signature", lambda signature: signature[::-1], "LogInvalid"),
        ("hash", lambda digest: b"", "LogInvalid"),
        ("manifest", lambda text: text.replace("false", "true"), "ManifestInvalid"),
        ("manifest", lambda text: "[" * 100_000, "ManifestInvalid"),
    ],
)
def test_an_altered_answer_stops_the_domain_until_a_good_one_comes(
    site, partner, relay, field, alter, reason
):
    relay.on_pull = lambda answer: setattr(answer, field, alter(getattr(answer, field)))
    site.put(b"more", "--publish")
    partner.await_peer(reason, "relayed", records=1)
    relay.on_pull = lambda answer: None
    partner.await_peer(name="relayed", records=2)
