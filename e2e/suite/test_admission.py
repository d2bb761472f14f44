"""What the API server itself refuses."""

from typing import Any

import pytest

from kubectl import QUICKSTART, REPOSITORY, Namespace, Refused, resource, run

WEB = {"name": "web", "type": "WebSocket", "port": 8080}


def test_every_field_is_admitted(empty: Namespace) -> None:
    manifests = REPOSITORY / "crds/tests/crds/fixtures/every-field.yaml"
    said = empty.kubectl("apply", "--dry-run=server", "-f", manifests)
    assert said.count("created") == manifests.read_text().count("\nkind: ") > 4


@pytest.mark.parametrize(
    ("name", "spec", "cause"),
    [
        ("n" * 60, {}, "at most 52"),
        ("n" * 47, {"proxy": {}}, "CLUSTER-proxy"),
        ("n" * 47, {"workerGroups": [{"name": "batch"}]}, "CLUSTER-GROUP"),
        ("a", {"workerGroups": [{"name": "proxy"}]}, "is reserved"),
        ("a", {"pods": {"resources": {"limits": {"memory": "1GB"}}}}, "limits.memory"),
        ("a.b", {}, "lower-case letters"),
        ("a", {"transports": [WEB, {**WEB, "name": "b"}]}, "the same port"),
        ("a", {"transports": [WEB, {**WEB, "port": 1}]}, "Duplicate value"),
        ("a", {"transports": [{**WEB, "socketPath": "s"}]}, "exactly one of"),
        ("a", {"transports": [{**WEB, "type": "RawSocket", "path": "/"}]}, "need type WebSocket"),
        ("a", {"limits": {"maxQueueBytes": 1024}}, "at least maxMessageBytes"),
        ("a", {"limits": {"maxNesting": 129}}, "less than or equal to 128"),
    ],
)
def test_an_invalid_cluster_is_refused_with_the_cause(
    shared: Namespace, name: str, spec: dict[str, Any], cause: str
) -> None:
    with pytest.raises(Refused, match=cause):
        shared.apply(resource("RouterCluster", name, **{"transports": [WEB], **spec}))


@pytest.mark.parametrize(
    ("what", "spec"),
    [
        ("rcluster/main", {"storage": {"size": "2Gi"}}),
        ("ctenant/demo", {"clusterRef": {"name": "other"}}),
        ("realm/realm1", {"tenantRef": {"name": "other"}}),
        ("realm/realm1", {"name": "other"}),
    ],
)
def test_a_change_to_an_immutable_field_is_refused_with_the_reason(
    shared: Namespace, what: str, spec: dict[str, Any]
) -> None:
    shared.kubectl("apply", "-f", QUICKSTART)
    with pytest.raises(Refused, match="is immutable"):
        shared.patch(what, **spec)


@pytest.mark.parametrize("uri", ["", "com.example.", "a..b", "com.*", "a b"])
def test_a_slip_in_a_uri_cannot_withdraw_a_running_realm(shared: Namespace, uri: str) -> None:
    shared.kubectl("apply", "-f", QUICKSTART)
    roles = [{"name": "anonymous", "permissions": [{"uri": uri, "allow": ["call"]}]}]
    with pytest.raises(Refused, match=r"spec.roles\[0\].permissions\[0\]"):
        shared.patch("realm/realm1", roles=roles)


def test_kubectl_explains_a_field() -> None:
    assert "The `authid`." in run("kubectl", "explain", "ctenant.spec.auth.principals.name")
