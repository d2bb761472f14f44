//! Shutting a client out of a segment that it has mapped.

use std::fs::File;
use std::os::unix::fs::FileExt;

use crosstie_state::shm::Access;
use crosstie_state::{ErrorKind, Service};

use super::{Fixture, assert_fails, soon, text, until};

const WITHOUT_EVE: (&str, &str) = ("name: eve,", "name: zoe,");

/// The segment's own bytes, which no library stands in front of.
fn keep_descriptor(service: &Service) -> File {
    service.segment().unwrap().share(Access::Read).unwrap().into()
}

fn shows(file: &File, text: &str) -> bool {
    let mut bytes = vec![0; 1 << 17];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes.windows(text.len()).any(|each| each == text.as_bytes())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_revoked_see_no_later_write_and_the_others_lose_none() {
    let fixture = Fixture::start(&[]);
    let ada = fixture.login("ada").await.attach("board").await.unwrap();
    let eve = fixture.login("eve").await.attach("board").await.unwrap();
    let (spyglass, mut watch) = (keep_descriptor(&eve), eve.watch("secret", 0).await.unwrap());
    ada.set("secret", b"the old plan").await.unwrap();
    while soon(watch.next()).await.unwrap().changes.is_empty() {}

    let (stop, stopped) = tokio::sync::watch::channel(false);
    let writers = [fixture.mapped("board").await, fixture.remote("board").await].map(|service| {
        let stopped = stopped.clone();
        tokio::spawn(async move {
            let mut acknowledged = 0;
            while !*stopped.borrow() {
                service.increment("n", 1).await.unwrap();
                acknowledged += 1;
            }
            acknowledged
        })
    });
    fixture.write(&[WITHOUT_EVE]);
    // The writers may outrun the change log, which brings resets.
    while soon(watch.next()).await.is_ok() {}
    assert_fails(soon(watch.next()).await, ErrorKind::Denied, "");
    until(async || fixture.metric("moves_total") > 0).await;
    ada.set("secret", b"the new plan").await.unwrap();
    stop.send_replace(true);
    let acknowledged: u64 =
        futures_util::future::join_all(writers).await.into_iter().map(Result::unwrap).sum();

    assert_eq!(text(&ada, "n").await, acknowledged.to_string());
    assert!(shows(&spyglass, "the old plan") && !shows(&spyglass, "the new plan"));
    assert!(shows(&keep_descriptor(&ada), "the new plan"));
    assert_fails(eve.get("secret").await, ErrorKind::Denied, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_left_with_its_descriptor_is_shut_out_too() {
    let fixture = Fixture::start(&[]);
    let ada = fixture.login("ada").await.attach("board").await.unwrap();
    let spyglass = keep_descriptor(&fixture.login("eve").await.attach("board").await.unwrap());
    until(async || fixture.metric("clients") == 1).await;
    ada.set("secret", b"the old plan").await.unwrap();
    fixture.write(&[WITHOUT_EVE]);
    until(async || fixture.metric("moves_total") == 1).await;
    ada.set("secret", b"the new plan").await.unwrap();
    assert!(shows(&spyglass, "the old plan") && !shows(&spyglass, "the new plan"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_that_becomes_a_reader_is_mapped_again_for_reading_and_then_not_at_all() {
    let fixture = Fixture::start(&[]);
    let eve = fixture.login("eve").await.attach("kept").await.unwrap();
    eve.set("a", b"1").await.unwrap();
    let writers = ("[anonymous, staff]", "[anonymous]");
    fixture.write(&[writers, ("readers: [guest]", "readers: [staff]")]);
    until(async || eve.segment().is_ok_and(|segment| segment.access() == Access::Read)).await;
    assert_fails(eve.set("a", b"2").await, ErrorKind::Denied, "may not write");
    assert_eq!(text(&eve, "a").await, "1");

    fixture.write(&[writers]);
    until(async || eve.segment().is_err()).await;
    assert_fails(eve.get("a").await, ErrorKind::Denied, "may not read");
}
