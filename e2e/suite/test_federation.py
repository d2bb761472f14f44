"""Two RouterClusters, in two namespaces, that federate over TLS."""

import json

import pytest
import yaml

from harness.certificates import AUTHORITY
from harness.tenancy import principal
from kubectl import Namespace, Object, Refused, eventually, quickstart, secret

GRPC = {"name": "grpc", "type": "GRPC", "port": 8082}
SECURE = {"name": "secure", "type": "GRPC", "port": 8443, "tls": {"secretName": "certificate"}}
DOMAIN = "federationdomain/demo"


def organisation(**cluster: object) -> Object:
    resources = quickstart(**cluster)
    resources["items"][1]["spec"]["artifacts"] = {"administrators": ["anonymous"]}
    return resources


def artifact(namespace: Namespace, *arguments: str, pod: str = "main-0") -> str:
    """The command, as the image has it."""
    command = ("/crosstie", "artifact", *arguments)
    return namespace.kubectl("exec", "-i", pod, "--", *command, stdin="hello, partner").strip()


def test_a_partner_follows_a_publisher_through_restarts_and_stops_at_a_new_policy(
    shared: Namespace, empty: Namespace
) -> None:
    publisher, partner, host = shared, empty, f"main.{shared.name}.svc"
    publisher.apply(secret("certificate", AUTHORITY.issue(host).secret))
    publisher.apply(secret("logins", {"lab": "a ticket"}))
    resources = organisation(transports=[GRPC, SECURE], replicas=2)
    tenant = resources["items"][1]["spec"]
    tenant["auth"]["principals"] = [principal("lab", "partner")]
    tenant["artifacts"]["partners"] = ["partner"]
    resources["items"][2]["spec"]["roles"].append({"name": "partner"})
    publisher.apply(resources)
    partner.apply(organisation(transports=[GRPC]))
    publisher.ready()
    partner.ready()

    key = artifact(publisher, "put", "-", "--publish", pod="main-1")
    way = (f"--url=https://{host}:8443", "--principal=lab")
    domain = yaml.safe_load(artifact(publisher, "invite", "demo", *way))
    domain["spec"]["peer"]["caBundle"] = AUTHORITY.pem
    with pytest.raises(Refused, match="rootKey"):
        partner.apply(domain | {"spec": domain["spec"] | {"rootKey": "ed25519:00"}})
    partner.apply(secret("demo", {"ticket": "a ticket"}))
    partner.apply(domain)
    assert "tenantEndpoints" in partner.not_ready(DOMAIN, "ReferenceNotPermitted")
    partner.patch("rcluster/main", tenantEndpoints=[f"{host}:8443"])
    partner.ready(DOMAIN)
    sealed = json.loads(artifact(publisher, "snapshot"))
    view = sealed | {"lag": 0, "records": 1, "denied": 0}
    eventually(lambda: partner.get(DOMAIN)["status"]["view"] == view, "the status has the snapshot")
    assert partner.get(DOMAIN)["status"]["admission"]["decision"] == "Accepted"

    for side in (publisher, partner):
        side.replace_pod("main-0")
    artifact(publisher, "put", "-", "--publish", "--kind=per")
    partner.wait("jsonpath={.status.view.records}=2", DOMAIN)
    assert artifact(partner, "get", key) == "hello, partner"

    publisher.patch("tenant/demo", artifacts={"policy": {"terms": "new"}})
    assert "policy hash" in partner.not_ready(DOMAIN, "PolicyChanged")
    status = partner.get(DOMAIN)["status"]
    assert (status["admission"]["decision"], status["view"]["records"]) == ("Rejected", 2)
    eventually(lambda: ("Warning", "PolicyChanged") in partner.events("demo"), "there is an Event")

    partner.kubectl("delete", DOMAIN)
    eventually(lambda: artifact(partner, "ls") == "", "its records have left the view")
