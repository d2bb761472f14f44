"""The device as a session of a cluster's realm."""

import pytest

from harness.manifests import Manifests, permission
from harness.peer import Kind
from harness.router import Router
from harness.waiting import eventually

# A try that a busy machine spoils takes the device ten seconds to repeat.
PATIENCE = 120
pytestmark = pytest.mark.timeout(300)


def cluster(ticket="uplink-ticket", **fields):
    login = {"secretKeyRef": {"name": "logins", "key": "pump7"}}
    principals = [{"name": "pump7", "role": "pump", "ticket": login}]
    roles = [
        {"name": "anonymous", "permissions": [permission()]},
        {"name": "pump", "permissions": [permission("pump7.")]},
    ]
    return Manifests(
        tenant={"auth": {"anonymous": {"role": "anonymous"}, "principals": principals}},
        realm={"roles": roles},
        secrets={"logins": {"pump7": ticket}},
        **fields,
    )


def await_device(peer, name):
    """Waits until the device has subscribed, which is the last thing it does on joining."""

    def has_joined():
        peer.call("wamp.subscription.lookup", f"{name}.led.set")
        return peer.expect(Kind.RESULT)[3][0]

    eventually(has_joined, "the device has joined", PATIENCE)


def test_the_devices_procedures_and_topics_are_reached_from_another_worker(
    resources, boot, connect
):
    router = resources.enter_context(Router(cluster(cluster={"replicas": 2}), nodes=2))
    router.await_nodes(2)
    boot("guarded", uplink=router.raw)
    peer = connect(router.endpoint("web", 1), "msgpack").join()
    await_device(peer, "pump7")

    assert peer.ask("pump7.echo", {"flow": 2.5}) == {"flow": 2.5}
    peer.subscribe("pump7.led.changed")
    peer.request(Kind.PUBLISH, {}, "pump7.led.set", [True])
    assert peer.expect(Kind.EVENT)[4] == [True]
    peer.call("pump7.echo", "x" * 2000)
    assert peer.error() == "wamp.error.payload_size_exceeded"


def test_the_device_joins_again_after_the_cluster_ends_its_session(resources, boot, connect):
    router = resources.enter_context(Router(Manifests()))
    boot("cbor", uplink=router.raw)
    peer = connect(router.raw).join()
    await_device(peer, "device")
    (device,) = set(peer.ask("wamp.session.list")) - {peer.session}

    peer.call("wamp.session.kill", device)
    peer.expect(Kind.RESULT)
    await_device(peer, "device")
    assert device not in peer.ask("wamp.session.list")
    assert peer.ask("device.echo", "back") == "back"


def test_a_device_that_is_refused_says_why_and_serves_its_own_realm(resources, boot, connect):
    router = resources.enter_context(Router(cluster("another-ticket")))
    peer = connect(boot("guarded", uplink=router.raw)[0])
    peer.hello("station", authmethods=["ticket"], authid="panel")
    peer.send(Kind.AUTHENTICATE, "ticket-of-the-panel", {})
    peer.expect(Kind.WELCOME)

    def is_denied():
        return peer.ask("pump7.usage")["uplink"] == "wamp.error.authentication_denied"

    eventually(is_denied, "the uplink has been refused", PATIENCE)
