//! Services across three workers.

use crosstie_state::shm::Access;
use crosstie_state::{ErrorKind, Service};

use super::{Fixture, PATIENCE, assert_fails, soon, text, until};

async fn on_each(fixture: &Fixture, name: &str) -> Vec<Service> {
    let mut services = Vec::new();
    for node in 0..3 {
        let client = fixture.at(node).connect().await.unwrap();
        until(async || client.services().await.is_ok()).await;
        services.push(client.attach(name).await.unwrap());
    }
    services
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_at_any_worker_are_ordered_at_home_and_mirrored_everywhere() {
    let fixture = Fixture::cluster(3, &[]);
    let services = on_each(&fixture, "board").await;
    let access: Vec<_> =
        services.iter().map(|service| service.segment().unwrap().access()).collect();
    assert_eq!(access, [Access::Write, Access::Read, Access::Read]);

    let tasks = services.iter().zip(0u8..).map(async |(service, node)| {
        let mut sums = Vec::new();
        for _ in 0..40 {
            service.set("last", &[b'0' + node]).await.unwrap();
            sums.push(service.increment("n", 1).await.unwrap());
            assert!(text(service, "n").await.parse::<i64>().unwrap() >= sums[sums.len() - 1]);
        }
        sums
    });
    let mut sums = futures_util::future::join_all(tasks).await.concat();
    sums.sort();
    assert_eq!(sums, Vec::from_iter(1..=120));
    let last = services[0].get("last").await.unwrap();
    for service in &services {
        until(async || service.get("last").await.unwrap() == last).await;
    }

    services[1].lock("leader", PATIENCE).await.unwrap().unwrap();
    assert_eq!(services[2].lock("leader", PATIENCE).await.unwrap(), None);
    assert_fails(services[2].compare_and_swap("n", 1, b"0").await, ErrorKind::Conflict, "`n`");

    // A value too large for the change log reaches a mirror as a reset.
    let mirror = services[2].mirror("").await.unwrap();
    soon(mirror.reach(services[0].set("large", &[1; 100_000]).await.unwrap())).await.unwrap();
    assert_eq!(services[2].get("large").await.unwrap().unwrap().value.len(), 100_000);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deleted_service_does_not_come_back_from_a_mirror() {
    let fixture = Fixture::cluster(3, &[]);
    let services = on_each(&fixture, "kept").await;
    services[1].set("a", b"1").await.unwrap();
    let mut watch = services[2].watch("", 0).await.unwrap();
    fixture.at(1).connect().await.unwrap().delete("kept").await.unwrap();
    assert_eq!(fixture.mapped("kept").await.get("a").await.unwrap(), None);
    while soon(watch.next()).await.is_ok() {}
    until(async || services[2].get("a").await.is_ok_and(|found| found.is_none())).await;
}
