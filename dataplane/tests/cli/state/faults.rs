//! Local clients that die, stall or scribble.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::process::{Command, Stdio};
use std::sync::mpsc;

use crosstie_state::Client;
use crosstie_state::shm::variables::Variables;
use crosstie_state::shm::{Access, Error};

use super::{Fixture, PATIENCE, text, until};

const CHILD: &str = "CROSSTIE_STATE_TEST_URL";

#[tokio::test(flavor = "multi_thread")]
async fn a_client_killed_in_a_write_is_cleared_up_even_if_only_readers_are_left() {
    if let Ok(url) = std::env::var(CHILD) {
        let service = Client::builder(url)
            .tenant("demo")
            .connect()
            .await
            .unwrap()
            .attach("board")
            .await
            .unwrap();
        service.set("a", b"committed").await.unwrap();
        let _ = service.write::<()>(|tx| {
            Variables::find(tx)?.set(tx, "a", b"half done")?;
            println!("\nwriting");
            std::thread::sleep(PATIENCE);
            Err(Error::Aborted)
        });
        return;
    }
    let fixture = Fixture::start(&[("    services:\n", "    services:\n      - {name: board}\n")]);
    let reader = fixture.login("bob").await.attach("board").await.unwrap();
    let mut child = Command::new(std::env::current_exe().unwrap())
        .args([std::thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(CHILD, format!("http://127.0.0.1:{}", fixture.server.port + 3))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let is_writing =
        BufReader::new(child.stdout.take().unwrap()).lines().any(|line| line.unwrap() == "writing");
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(is_writing);
    let found = reader.read(|view| Variables::find(view)?.get(view, "a")).unwrap();
    assert_eq!(found.unwrap().value, b"committed");
    until(async || fixture.metric("clients") == 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_holder_that_stalls_is_left_behind_and_its_write_runs_again_exactly_once() {
    let fixture = Fixture::start(&[]);
    let (slow, other) = (fixture.mapped("board").await, fixture.mapped("board").await);
    let ((entered, inside), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
    let slow = std::thread::spawn(move || {
        slow.write(|tx| {
            let sums =
                Variables::find(tx)?.apply(tx, &crosstie_state::Batch::new().add("n", 1))?.sums;
            let _ = (entered.send(()), resumed.recv());
            Ok(sums)
        })
    });
    inside.recv().unwrap();
    until(async || fixture.metric("moves_total") > 0).await;
    assert_eq!(other.increment("n", 10).await.unwrap(), 10);
    drop(resume);
    assert_eq!(slow.join().unwrap().unwrap(), [11]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_scribbler_costs_its_own_service_only_what_was_not_yet_copied() {
    let fixture = Fixture::start(&[]);
    let (bystander, remote) = (fixture.mapped("aside").await, fixture.remote("kept").await);
    bystander.set("a", b"untouched").await.unwrap();
    let (local, mirror) = (fixture.mapped("kept").await, remote.mirror("").await.unwrap());
    // The signature, the lock and the journal's state, the free lists, the blocks, and everything.
    let patterns =
        [(0, 8, 0), (128, 24, 0xff), (496, 1040, 0x11), (4096, 65_536, 0), (0, 1 << 20, 0xff)];
    for (round, (at, length, byte)) in patterns.into_iter().enumerate() {
        remote.set("round", round.to_string().as_bytes()).await.unwrap();
        let file = File::from(local.segment().unwrap().share(Access::Write).unwrap());
        assert!(file.set_len(0).is_err());
        file.write_all_at(&vec![byte; length], at).unwrap();
        let newcomer = fixture.mapped("kept").await;
        until(async || {
            let _ = remote.set("probe", &[0; 100]).await;
            fixture.metric("damaged_total") > round as u64
        })
        .await;
        for service in [&local, &remote, &newcomer] {
            assert_eq!(text(service, "round").await, round.to_string());
        }
    }
    super::soon(mirror.reach(local.set("last", b"1").await.unwrap())).await.unwrap();
    assert_eq!(text(&bystander, "a").await, "untouched");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watcher_that_stops_reading_is_dropped_and_takes_up_again_when_it_reads() {
    let fixture = Fixture::start(&[]);
    let local = fixture.mapped("board").await;
    let mut watch = fixture.client().await.service("board").watch("", 0).await.unwrap();
    let start = std::time::Instant::now();
    while fixture.metric("clients") == 2 {
        assert!(start.elapsed() < 4 * PATIENCE, "it was never dropped");
        local.set("a", &vec![0; 300_000]).await.unwrap();
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    let version = local.set("a", b"last").await.unwrap();
    while super::soon(watch.next()).await.unwrap().revision < version {}
}
