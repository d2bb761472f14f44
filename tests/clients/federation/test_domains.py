"""Two and three domains, each a router of its own, over TLS."""

import json
import shutil
from random import Random

from harness.certificates import Authority
from harness.federation import PIECE, flip
from harness.waiting import eventually

BYTES = Random(2).randbytes(3 * PIECE + 7)


def test_a_partner_sees_what_is_published_for_as_long_as_it_is(sites, partner, connect):
    site = sites(replicas=2)
    site.await_nodes(2)
    secret, key = site.put(b"secret"), site.put(BYTES, "--publish", "--kind=tgk-edge")
    subscriber = connect(partner.raw).join()
    subscriber.subscribe("crosstie.artifacts.view_changed")
    partner.follow(site.invitation(node=1))
    peer = partner.await_peer(records=1, logPrefix=1, lag=0)
    assert peer["admission"]["decision"] == "Accepted"
    assert subscriber.receive()[4] == [{"digest": partner.status()["digest"]}]
    [entry] = partner.entries()
    assert (entry["key"], entry["kind"], entry["peer"]) == (key, "tgk-edge", "publisher")
    assert entry["domainID"] == site.status()["domainID"]
    assert partner.refusal("get", secret).startswith("NOT_FOUND")
    assert partner.refusal("get", key, "--no-fetch").startswith("FOUND_REMOTE_NO_BYTES")
    assert partner.run("get", key) == partner.run("get", key, "--no-fetch") == BYTES
    assert partner.status()["storedBytes"] == 0

    site.run("retract", key)
    partner.await_peer(records=0)
    assert partner.refusal("get", key).startswith("NOT_FOUND")
    site.run("publish", key)
    partner.await_peer(records=1, logPrefix=3)
    assert partner.run("get", key) == BYTES
    assert partner.metric("crosstie_artifact_fetched_bytes_total") == len(BYTES)

    partner.manifests.others.clear()
    partner.apply()
    eventually(lambda: not partner.status()["peers"], "the domain is gone")
    assert partner.entries() == [] and not list((partner.store / "peers").iterdir())


def test_the_view_outlasts_both_sides_and_catches_up_after_an_absence(site, partner):
    kept, gone = site.put(b"kept", "--publish"), site.put(b"gone", "--publish")
    partner.follow(site.invitation())
    before = partner.await_peer(records=2)
    partner.run("get", gone)
    partner.kill()
    site.run("rm", gone)
    site.kill()
    partner.start()
    during = partner.await_peer("Unreachable")
    assert (during["view"], during["admission"]) == (before["view"], before["admission"])
    assert partner.run("get", gone) == b"gone"
    assert partner.refusal("get", kept).startswith("FOUND_REMOTE_NO_BYTES")
    site.start()
    partner.await_peer(records=1)
    assert partner.refusal("get", gone).startswith("NOT_FOUND")


def test_the_publisher_chooses_who_may_read_and_the_partner_whom_to_trust(site, partner):
    site.put(b"first", "--publish")
    spec = partner.follow(site.invitation())
    partner.await_peer(records=1)
    site.artifacts["partners"] = []
    site.reload()
    site.put(b"second", "--publish")
    assert "artifacts.partners" in partner.await_peer("Refused", records=1)["message"]

    site.artifacts["partners"] = ["partner"]
    site.reload()
    partner.await_peer(records=2)
    partner.manifests.secrets["publisher"]["ticket"] = "a wrong ticket"
    partner.apply()
    assert "authentication_denied" in partner.await_peer("Refused")["message"]
    spec["peer"]["caBundle"] = Authority().pem
    partner.apply()
    assert "certificate" in partner.await_peer("Unreachable", records=2)["message"]
    assert "a wrong ticket" not in partner.log + site.log


def test_a_changed_policy_or_key_stops_the_domain_and_keeps_its_view(site, partner):
    first = site.put(b"first", "--publish")
    spec = partner.follow(site.invitation())
    view = partner.await_peer(records=1)["view"]
    site.artifacts["policy"] = {"terms": "CC-BY-4.0"}
    site.apply()
    stopped = partner.await_peer("PolicyChanged")
    site.put(b"second", "--publish")
    assert (stopped["admission"]["decision"], stopped["view"]) == ("Rejected", view)
    assert "not admitted" in partner.refusal("get", first)

    spec["policyHash"] = site.status()["policyHash"]
    assert spec["policyHash"] in stopped["message"]
    partner.apply()
    resumed = partner.await_peer(records=2)
    assert resumed["admission"]["epoch"] > stopped["admission"]["epoch"]

    site.kill()
    shutil.rmtree(site.store)
    site.start()
    stopped = partner.await_peer("KeyChanged")
    assert stopped["view"] == resumed["view"] and site.status()["rootKey"] in stopped["message"]


def test_a_publisher_restored_from_an_old_backup_is_stopped_until_a_reset(site, partner, tmp_path):
    key = site.put(b"retracted later", "--publish")
    site.run("backup", tmp_path)
    site.run("retract", key)
    spec = partner.follow(site.invitation())
    partner.await_peer(logPrefix=2)
    site.kill()
    shutil.rmtree(site.store)
    site.start()
    site.run("restore", tmp_path)
    assert "spec.reset" in partner.await_peer("LogRewound", records=0)["message"]
    site.put(b"another history", "--publish")
    partner.await_peer("LogForked", records=0)
    spec["reset"] = 1
    partner.apply()
    partner.await_peer(records=2)


def test_pinned_bounds_give_the_same_view_on_any_cluster_at_any_time(site, partner, sites):
    key = site.put(b"pinned", "--publish")
    early, late = site.invitation("publisher", "--pin"), site.invitation("publisher", "--pin")
    sealed = json.loads(site.run("snapshot"))
    partner.follow(early)
    assert partner.await_peer(**sealed)["admission"]["decision"] == "AcceptedWithLimits"
    site.run("rm", key)
    site.put(b"later", "--publish")
    other = sites()
    spec = other.follow(late)
    other.await_peer(**sealed)
    assert other.status()["digest"] == partner.status()["digest"]
    assert "no longer publishes" in other.refusal("get", key)
    spec["bounds"] = {"snapshot": 2}
    other.apply()
    other.await_peer("AwaitingBounds")
    other.await_peer(**json.loads(site.run("snapshot")))


def test_a_filter_denies_and_says_why(site, partner):
    keys = [site.put(data, "--publish") for data in (b"ok", b"no", b"too large")]
    partner.follow(site.invitation(), filter={"maxBytes": 2, "deniedKeys": [keys[1]]})
    partner.await_peer(records=1, denied=2)
    assert partner.refusal("get", keys[1]) == "POLICY_DENIED: its key is denied\n"
    assert partner.refusal("get", keys[2]) == "POLICY_DENIED: it is larger than is allowed\n"
    assert partner.metric("crosstie_federation_denied_records", domain="publisher") == 2


def test_the_fetch_policy_and_the_caches_size_decide_what_is_kept(site, sites):
    partner = sites(cacheBytes=PIECE)
    large, small = site.put(BYTES, "--publish"), site.put(b"small", "--publish")
    spec = partner.follow(site.invitation(), fetch="Never")
    partner.await_peer(records=2)
    assert "`Never`" in partner.refusal("get", small)
    spec["fetch"] = "Eager"
    partner.apply()
    eventually(lambda: partner.file_of(small, "cache").exists(), "the backlog is fetched")
    later = site.put(b"later", "--publish")
    eventually(lambda: partner.file_of(later, "cache").exists(), "a new artifact is fetched")
    assert partner.run("get", large) == BYTES
    assert partner.status()["cachedBytes"] == 2 * 4096


def test_damage_in_the_cache_is_mended_and_damage_at_the_publisher_is_never_served(site, partner):
    key = site.put(BYTES, "--publish")
    partner.follow(site.invitation())
    partner.await_peer(records=1)
    for offset in (len(BYTES) - 1, PIECE):
        partner.run("get", key)
        flip(partner.file_of(key, "cache"), offset)
        assert partner.run("get", key) == BYTES
    flip(site.file_of(key), PIECE)
    got = partner.attempt("get", key)
    assert got.stderr.startswith(b"INTEGRITY_ERROR") and BYTES[:PIECE].startswith(got.stdout)
    assert not partner.file_of(key, "cache").exists()
    site.put(BYTES)
    assert partner.run("get", key) == BYTES


def test_a_publishers_damaged_copy_is_made_up_for_by_another_domains(site, partner, sites):
    publishers = {"one": site, "two": sites()}
    for name, publisher in publishers.items():
        key = publisher.put(BYTES, "--publish")
        partner.follow(publisher.invitation(name))
        partner.await_peer(name=name, records=1)
    flip(publishers[partner.entries()[0]["peer"]].file_of(key), PIECE)
    assert partner.run("get", key) == BYTES
    assert [entry["state"] for entry in partner.entries()] == ["published", "published"]


def test_trust_is_not_transitive_and_a_relayed_artifact_names_its_source(site, partner, sites):
    key, third = site.put(BYTES, "--publish"), sites()
    partner.follow(site.invitation())
    partner.await_peer(records=1)
    assert "relayed from another domain" in partner.refusal("publish", key)
    partner.artifacts["policy"] = {"relays": True}
    partner.apply()
    eventually(lambda: partner.status()["manifestVersion"] == 2, "the policy is in force")
    partner.run("get", key)
    third.follow(partner.invitation())
    third.await_peer(records=0)
    partner.run("publish", key)
    third.await_peer(records=1)
    assert third.entries()[0]["sourceDomainID"] == site.status()["domainID"]
    assert third.run("get", key) == BYTES


def test_a_domain_that_names_itself_or_outgrows_its_limit_says_so(site, partner):
    site.follow(site.invitation())
    assert "own" in site.await_peer("InvalidSpec")["message"]
    site.put(b"a", "--publish")
    partner.follow(site.invitation(), maxRecords=1)
    partner.await_peer(records=1)
    site.put(b"b", "--publish")
    assert "spec.maxRecords" in partner.await_peer("LimitReached", records=1, lag=1)["message"]


def test_a_bound_within_the_limit_is_reached_however_long_the_log_is(site, partner):
    for number in range(5):
        site.put(bytes([number]), "--publish")
    partner.follow(site.invitation(), maxRecords=3, bounds={"logPrefix": 2})
    assert partner.await_peer(records=2, lag=2)["ready"]
