//! When services come and go, and what a restart leaves of them.

use std::fs;

use crosstie_state::ErrorKind;
use crosstie_state::shm::SharedBTreeMap;

use super::{Fixture, PATIENCE, assert_fails, soon, text, until};

const FOLDER: &str = "data/state/default/demo";

#[tokio::test(flavor = "multi_thread")]
async fn a_service_goes_after_its_last_client_and_its_versions_never_come_again() {
    let fixture = Fixture::start(&[]);
    let client = fixture.client().await;
    let exists = async || client.services().await.unwrap().iter().any(|each| each.name == "brief");
    let (first, second) = (fixture.mapped("brief").await, fixture.remote("brief").await);
    let version = first.set("a", b"1").await.unwrap();
    drop(first);
    until(async || fixture.metric("clients") == 1).await;
    assert_eq!(text(&second, "a").await, "1");
    let token = second.lock("leader", PATIENCE).await.unwrap().unwrap();
    drop(second);

    // Another service's removal shows that this one was looked at, and kept for its lease.
    until(async || fixture.metric("clients") == 0).await;
    client.create("marker", false).await.unwrap();
    until(async || fixture.metric("services") == 2).await;
    client.service("brief").unlock("leader", token).await.unwrap();
    until(async || !exists().await).await;
    assert_fails(client.service("brief").get("a").await, ErrorKind::NotFound, "no service `brief`");

    let again = fixture.mapped("brief").await;
    assert!(again.compare_and_swap("a", 0, b"2").await.unwrap() > version);
    assert!(again.lock("leader", PATIENCE).await.unwrap().unwrap() > token);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_persistent_service_survives_kill_9_and_its_clients_carry_on() {
    let mut fixture = Fixture::start(&[]);
    let (local, client) = (fixture.mapped("kept").await, fixture.client().await);
    let mirror = local.mirror("").await.unwrap();
    let index: SharedBTreeMap<u32, String> = local.write(|tx| tx.open("index")).unwrap();
    local.write(|tx| index.insert(tx, &1, "one")).unwrap();
    let token = local.lock("leader", 10 * PATIENCE).await.unwrap().unwrap();
    client.create("made", true).await.unwrap();
    client.service("made").set("a", b"made").await.unwrap();
    let version = client.service("kept").set("a", b"acknowledged").await.unwrap();
    fixture.stop("KILL");
    until(async || local.segment().is_err()).await;
    assert_fails(local.set("a", b"orphaned").await, ErrorKind::Unavailable, "");

    fixture.resume();
    until(async || local.segment().is_ok()).await;
    assert_eq!(local.get("a").await.unwrap().unwrap().version, version);
    assert_eq!(local.read(|view| index.get(view, &1)).unwrap().unwrap(), "one");
    local.renew("leader", token, PATIENCE).await.unwrap();
    assert_eq!(text(&fixture.client().await.service("made"), "a").await, "made");
    soon(mirror.reach(local.set("b", b"2").await.unwrap())).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shutdown_saves_every_acknowledged_write_through_the_mapping() {
    let mut fixture = Fixture::start(&[]);
    let local = fixture.mapped("kept").await;
    let mut last = local.increment("n", 1).await.unwrap();
    let writer = tokio::spawn(async move {
        while let Ok(sum) = local.increment("n", 1).await {
            last = sum;
        }
        last
    });
    fixture.stop("TERM");
    let last = soon(writer).await.unwrap();
    fixture.resume();
    assert_eq!(text(&fixture.mapped("kept").await, "n").await, last.to_string());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_worker_starts_with_files_missing_damaged_half_written_or_of_other_versions() {
    let mut fixture = Fixture::start(&[]);
    let client = fixture.client().await;
    for name in ["kept", "sound", "flipped", "future"] {
        client.create(name, true).await.unwrap();
        client.service(name).set("a", b"1").await.unwrap();
    }
    fixture.stop("KILL");
    let file = |name: &str| fixture.server.path(FOLDER).join(name);
    let alter = |name, at: usize| {
        let mut bytes = fs::read(file(name)).unwrap();
        bytes[at] ^= 2;
        fs::write(file(name), bytes).unwrap();
    };
    alter("flipped.snapshot", 5000);
    alter("future.snapshot", 8);
    fs::remove_file(file("kept.snapshot")).unwrap();
    fs::write(file("sound.draft"), "half").unwrap();
    fs::write(file("old.snapshot"), include_bytes!("service-v1.snapshot")).unwrap();
    let set_aside = file("flipped.damaged");

    fixture.resume();
    let client = fixture.client().await;
    assert_eq!(client.service("kept").get("a").await.unwrap(), None);
    assert_eq!(client.service("flipped").get("a").await.unwrap(), None);
    assert!(set_aside.exists());
    assert_fails(client.attach("future").await, ErrorKind::Unavailable, "not version 1");
    client.service("sound").increment("a", 1).await.unwrap();
    assert_eq!(text(&client.service("sound"), "a").await, "2");
    assert_eq!(text(&client.service("old"), "greeting").await, r#""hello""#);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_cannot_be_saved_is_not_acknowledged() {
    let fixture = Fixture::start(&[]);
    let service = fixture.client().await.service("kept");
    service.set("a", b"1").await.unwrap();
    let obstacle = fixture.server.path(FOLDER).join("kept.draft");
    fs::create_dir(&obstacle).unwrap();
    assert_fails(service.set("a", b"2").await, ErrorKind::Unavailable, "cannot be saved");
    assert!(fixture.metric("save_failures_total") > 0);
    fs::remove_dir(obstacle).unwrap();
    service.flush().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn deleting_a_service_ends_its_watches_and_removes_its_snapshot() {
    let fixture = Fixture::start(&[]);
    let client = fixture.client().await;
    client.create("made", true).await.unwrap();
    let service = fixture.mapped("made").await;
    let (segment, mut watch) = (service.segment().unwrap(), service.watch("", 0).await.unwrap());
    soon(watch.next()).await.unwrap();
    client.delete("made").await.unwrap();
    assert_fails(soon(watch.next()).await, ErrorKind::NotFound, "was deleted");
    assert_eq!(segment.write(|_| Ok(())), Err(crosstie_state::shm::Error::Moved));
    assert!(!fixture.server.path(FOLDER).join("made.snapshot").exists());
    assert_fails(client.delete("made").await, ErrorKind::NotFound, "no service `made`");
}

#[tokio::test(flavor = "multi_thread")]
async fn services_are_held_to_the_quota_and_grow_live_when_it_allows() {
    let limits = |text| [("  state:\n", text)];
    let fixture = Fixture::start(&limits("  quotas: {storedBytes: 2097152}\n  state:\n"));
    let client = fixture.client().await;
    client.service("kept").flush().await.unwrap();
    let service = fixture.mapped("one").await;
    assert_fails(client.attach("two").await, ErrorKind::Exhausted, "quota of stored bytes");
    service.set("a", b"1").await.unwrap();
    let large = vec![b'7'; 1 << 20];
    assert_fails(service.set("large", &large).await, ErrorKind::Exhausted, "is full");

    fixture.write(&[("serviceBytes: 1048576", "serviceBytes: 4194304\n    maxServices: 2")]);
    until(async || service.set("large", &large).await.is_ok()).await;
    assert_eq!(
        (service.segment().unwrap().size(), text(&service, "a").await),
        (4 << 20, "1".into())
    );
    assert_fails(client.attach("two").await, ErrorKind::Exhausted, "may have 2 services");
}
