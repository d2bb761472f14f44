"""The checkout opens what the release stored, with every service in use."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

import pyotp
import pytest

from compatibility.deployment import Deployment
from compatibility.enrolment import enrolling_key
from compatibility.release import CHECKOUT, Build
from harness.databases import Postgres
from harness.tenancy import DENIED, as_principal, with_ticket

LARGE = Random(1).randbytes(1 << 20)
PASSWORD = "ann's own password"
VIEWS = {
    "variables": ("state", "ls", "demo"),
    "variables of a created service": ("state", "ls", "created"),
    "metastore value": ("metastore", "get", "settings/seed"),
    "metastore keys": ("metastore", "ls", "replications/r1/outcomes"),
    "artifacts": ("artifact", "ls", "--json"),
    "principals": ("tenant", "principal", "ls"),
    "tokens": ("tenant", "token", "ls", "joe"),
}


@dataclass(frozen=True)
class Upgrade:
    """A site that the release filled and the checkout now serves, with what the release said."""

    site: Deployment
    publisher: Deployment
    artifacts: dict[str, bytes]
    domain: Any
    digest: str
    token: Any
    revoked: Any
    secrets: Any
    views: dict[str, bytes]


@pytest.fixture(scope="module", params=["stopped", "killed"])
def upgrade(request: pytest.FixtureRequest, released: Build) -> Iterator[Upgrade]:
    with (
        Postgres() as store,
        Deployment(released, store) as site,
        Deployment(released) as publisher,
    ):
        fill_state(site)
        artifacts = fill_artifacts(site, publisher)
        root = as_principal(site.connect(), "root")
        token = root.outcome("crosstie.token.issue", authid="joe")
        revoked = root.outcome("crosstie.token.issue", authid="joe")
        assert root.outcome("crosstie.token.revoke", revoked["id"])
        secrets = root.outcome(
            "crosstie.principal.put", authid="ann", role="user", password=PASSWORD, totp=True
        )
        root.close()
        before = Upgrade(
            site=site,
            publisher=publisher,
            artifacts=artifacts,
            domain=site.json("artifact", "status"),
            digest=simulate(site),
            token=token,
            revoked=revoked,
            secrets=secrets,
            views={name: site.run(*command) for name, command in VIEWS.items()},
        )
        if request.param == "killed":
            site.process.kill()
            site.process.wait()
        else:
            site.stop()
        # With the publisher away, all that the site knows of it must come from the data directory.
        publisher.stop()
        site.start(CHECKOUT)
        yield before


def fill_state(site: Deployment) -> None:
    site.run("state", "set", "demo", "colour", '{"name": "réd"}')
    site.run("state", "set", "--map", "demo", "mapped", "[1, 2]")
    site.run("state", "create", "created")
    site.run("state", "add", "created", "visits", "5")
    site.run("metastore", "set", "settings/seed", "7")


def fill_artifacts(site: Deployment, publisher: Deployment) -> dict[str, bytes]:
    foreign = publisher.put(b"foreign", "--publish")
    site.follow(publisher)
    site.run("artifact", "get", foreign)
    site.run("artifact", "rm", site.put(b"removed", "--publish"))
    own = {site.put(LARGE, "--publish"): LARGE, site.put(b"internal"): b"internal"}
    site.run("artifact", "snapshot")
    return own | {foreign: b"foreign"}


def simulate(site: Deployment) -> str:
    """Runs a whole model on host `b`, and has host `a` gather its outcome from the metastore."""
    book = json.dumps({f"n{index}": "b/0/0" for index in range(16)})
    site.run("metastore", "set", "replications/r1/assignments", book)
    with site.simulate(site.build, "--host=b") as run:
        run.output()
    return gather(site)


def gather(site: Deployment) -> str:
    with site.simulate(site.build, "--host=a", "--gather", "--patience=5") as gatherer:
        return gatherer.output()[-1]


def keeps(old: Any, new: Any) -> bool:
    """A later version may print more fields."""
    if isinstance(old, dict):
        return all(key in new and keeps(value, new[key]) for key, value in old.items())
    return bool(old == new)


@pytest.mark.parametrize("view", VIEWS)
def test_a_listing_is_what_the_release_showed(upgrade: Upgrade, view: str) -> None:
    before = upgrade.views[view].splitlines()
    after = upgrade.site.run(*VIEWS[view]).splitlines()
    assert before and len(after) == len(before)
    for old, new in zip(before, after, strict=True):
        assert old == new or keeps(json.loads(old), json.loads(new))


def test_a_simulations_outcome_is_gathered_without_running_it_again(upgrade: Upgrade) -> None:
    assert gather(upgrade.site) == upgrade.digest


def test_artifacts_are_whole_and_the_fetched_one_is_still_cached(upgrade: Upgrade) -> None:
    for key, content in upgrade.artifacts.items():
        assert upgrade.site.run("artifact", "get", key, "--no-fetch") == content
    assert upgrade.site.run("artifact", "verify") == b""


def test_the_domain_keeps_its_identity_its_log_and_its_admission(upgrade: Upgrade) -> None:
    expected = dict(upgrade.domain)
    peer = expected["peers"]["publisher"]
    expected["peers"] = {"publisher": {"admission": peer["admission"], "view": peer["view"]}}
    assert peer["admission"]["decision"] == "Accepted"
    after = upgrade.site.json("artifact", "status")
    assert keeps(expected, after), after


def test_tokens_and_principals_log_in_as_before(upgrade: Upgrade) -> None:
    site = upgrade.site
    assert with_ticket(site.connect(), upgrade.token["access_token"]).welcome["authid"] == "joe"
    assert site.connect().log_in(upgrade.revoked["access_token"]) == DENIED
    code = pyotp.TOTP(upgrade.secrets["totp_seed"]).now()
    assert site.connect().log_in(PASSWORD, "ann", totp=code) is None


def test_nothing_was_set_aside_as_damaged(upgrade: Upgrade) -> None:
    assert upgrade.site.metric("crosstie_state_damaged_total") == 0
    assert upgrade.site.metric("crosstie_artifact_store_open") == 1
    assert " ERROR " not in upgrade.site.log


def test_the_services_go_on_from_where_they_were(upgrade: Upgrade, released: Build) -> None:
    site = upgrade.site
    version = site.json("state", "get", "demo", "colour", "--with-version")["version"]
    assert site.json("state", "set", "demo", "colour", "1", f"--if-version={version}") > version
    site.put(b"later", "--publish")
    assert site.json("artifact", "snapshot")["snapshot"] > upgrade.domain["snapshot"]
    upgrade.publisher.start(released)
    key = upgrade.publisher.put(b"news", "--publish")
    site.await_records(2)
    assert site.run("artifact", "get", key) == b"news"


def test_the_stored_snapshot_is_served_when_the_files_are_invalid(released: Build) -> None:
    with Deployment(released) as site:
        site.run("state", "set", "demo", "colour", '"red"')
        site.stop()
        site.manifests.tenant["noSuchField"] = True
        site.start(CHECKOUT)
        assert "serving the stored configuration" in site.log
        assert site.json("state", "get", "demo", "colour") == "red"
        assert as_principal(site.connect(), "joe").welcome["authrole"] == "user"


def test_a_pod_keeps_its_node_key(released: Build, tmp_path: Path) -> None:
    made = enrolling_key(released, tmp_path / "data")
    assert enrolling_key(CHECKOUT, tmp_path / "data") == made
    assert enrolling_key(CHECKOUT, tmp_path / "other") != made
