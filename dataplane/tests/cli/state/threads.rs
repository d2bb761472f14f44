//! The worker follows local writers with few threads, and only while it must.

use std::fs;

use crosstie_state::shm::variables::Variables;

use super::{Fixture, soon, until};

const WAKE_THREAD_LIMIT: usize = 64;

fn wake_threads(fixture: &Fixture) -> usize {
    let threads = fs::read_dir(format!("/proc/{}/task", fixture.server.pid())).unwrap().flatten();
    let names = threads.filter_map(|thread| fs::read_to_string(thread.path().join("comm")).ok());
    names.filter(|name| name == "state\n").count()
}

#[tokio::test(flavor = "multi_thread")]
async fn watchers_hear_local_writers_past_the_limit_on_threads() {
    let fixture =
        Fixture::start(&[("serviceBytes: 1048576", "serviceBytes: 131072\n    maxServices: 99")]);
    let client = fixture.client().await;
    let mut services = Vec::new();
    for index in 0..WAKE_THREAD_LIMIT + 6 {
        services.push(client.attach(&format!("s{index}")).await.unwrap());
    }
    assert_eq!(wake_threads(&fixture), 0);

    let mut watches = Vec::new();
    for index in 0..services.len() {
        let mut watch = client.service(&format!("s{index}")).watch("", 0).await.unwrap();
        soon(watch.next()).await.unwrap();
        watches.push(watch);
    }
    until(async || wake_threads(&fixture) >= WAKE_THREAD_LIMIT).await;
    for (service, watch) in services.iter().zip(&mut watches) {
        let version = service.write(|tx| Variables::find(tx)?.set(tx, "a", b"1")).unwrap();
        assert_eq!(soon(watch.next()).await.unwrap().revision, version);
    }
    assert_eq!(wake_threads(&fixture), WAKE_THREAD_LIMIT);

    drop(services);
    until(async || wake_threads(&fixture) == 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mapping_that_outlives_its_attachment_is_still_followed() {
    let fixture = Fixture::start(&[]);
    let mut watch = fixture.client().await.service("board").watch("", 0).await.unwrap();
    soon(watch.next()).await.unwrap();
    let segment = fixture.mapped("board").await.segment().unwrap();
    until(async || fixture.metric("clients") == 1).await;
    // The writes span several of the worker's looks at who has the segment.
    for _ in 0..5 {
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        let version = segment.write(|tx| Variables::find(tx)?.set(tx, "a", b"1")).unwrap();
        assert_eq!(soon(watch.next()).await.unwrap().revision, version);
    }
}
