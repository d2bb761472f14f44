//! One API, through the mapping and over the network.

use std::time::Duration;

use crosstie_state::shm::{Access, SharedDeque};
use crosstie_state::{Batch, Client, ErrorKind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{Fixture, PATIENCE, assert_fails, soon, text};

#[tokio::test(flavor = "multi_thread")]
async fn every_operation_does_the_same_through_the_mapping_and_over_the_network() {
    let fixture = Fixture::start(&[]);
    for service in [fixture.mapped("near").await, fixture.remote("far").await] {
        assert_eq!(service.get("a").await.unwrap(), None);
        let first = service.compare_and_swap("a", 0, b"one").await.unwrap();
        assert_eq!(service.set("a", b"two").await.unwrap(), first + 1);
        assert_fails(service.compare_and_swap("a", first, b"x").await, ErrorKind::Conflict, "`a`");
        assert_eq!(service.increment("n", -3).await.unwrap(), -3);
        assert_fails(service.increment("a", 1).await, ErrorKind::Invalid, "integer");
        assert_fails(service.set("b", &vec![0; 1 << 20]).await, ErrorKind::Exhausted, "is full");

        let token = service.lock("leader", PATIENCE).await.unwrap().unwrap();
        assert_eq!(service.lock("leader", PATIENCE).await.unwrap(), None);
        service.renew("leader", token, PATIENCE).await.unwrap();
        assert_fails(service.lock("other", Duration::ZERO).await, ErrorKind::Invalid, "lease");
        let batch = Batch::new().fence("leader", token).delete("a").add("n", 5);
        assert_eq!(service.apply(&batch).await.unwrap().sums, [2]);
        service.unlock("leader", token).await.unwrap();
        assert_fails(service.apply(&batch).await, ErrorKind::Fenced, "not held");

        let all = service.list("").await.unwrap();
        assert_eq!((all.changes.len(), text(&service, "n").await), (1, "2".into()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_through_the_mapping_reaches_remote_watchers_and_the_reverse() {
    let fixture = Fixture::start(&[]);
    let (local, remote) = (fixture.mapped("live").await, fixture.remote("live").await);
    let mut watch = remote.watch("seen/", 0).await.unwrap();
    assert!(soon(watch.next()).await.unwrap().reset);
    let mut revisions = Vec::new();
    for step in 0..50 {
        local.set("unseen", b"1").await.unwrap();
        let batch = Batch::new().set("seen/a", step.to_string()).add("seen/b", 1);
        revisions.push(local.apply(&batch).await.unwrap().revision);
    }
    for revision in &revisions {
        let update = soon(watch.next()).await.unwrap();
        assert_eq!((update.revision, update.reset, update.changes.len()), (*revision, false, 2));
    }
    let mut resumed = remote.watch("seen/", revisions[47]).await.unwrap();
    assert_eq!(soon(resumed.next()).await.unwrap().revision, revisions[48]);

    let (segment, mirror) = (local.segment().unwrap(), remote.mirror("").await.unwrap());
    let seen = segment.sequence();
    let sleeper = std::thread::spawn(move || segment.wait(seen, PATIENCE));
    let version = remote.set("from afar", b"hello").await.unwrap();
    sleeper.join().unwrap().unwrap();
    assert_eq!(text(&local, "from afar").await, "hello");
    soon(mirror.reach(version)).await.unwrap();
    assert_eq!(mirror.get("from afar").unwrap().unwrap().value, b"hello");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mirror_that_a_fast_writer_outruns_ends_up_right() {
    let fixture = Fixture::start(&[]);
    let local = fixture.mapped("live").await;
    local.set("doomed", b"1").await.unwrap();
    let mirror = fixture.remote("live").await.mirror("").await.unwrap();
    local.delete("doomed").await.unwrap();
    let mut version = 0;
    for step in 0..20_000 {
        version = local.set("n", format!("{step:1000}").as_bytes()).await.unwrap();
    }
    soon(mirror.reach(version)).await.unwrap();
    assert_eq!(mirror.get("n").unwrap(), local.get("n").await.unwrap());
    assert_eq!(mirror.get("doomed").unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn rival_updates_are_merged_and_none_is_lost() {
    let fixture = Fixture::start(&[]);
    let services =
        [fixture.mapped("doc").await, fixture.remote("doc").await, fixture.remote("doc").await];
    let tasks = services.iter().cloned().zip(*b"abc").map(|(service, letter)| async move {
        for _ in 0..30 {
            service
                .update("text", |old| [old.unwrap_or_default(), &[letter]].concat())
                .await
                .unwrap();
        }
    });
    futures_util::future::join_all(tasks).await;
    let all = text(&services[0], "text").await;
    assert_eq!(['a', 'b', 'c'].map(|letter| all.matches(letter).count()), [30; 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn roles_decide_who_maps_what_and_tenants_share_nothing() {
    let fixture = Fixture::start(&[]);
    let (ada, bob) = (fixture.login("ada").await, fixture.login("bob").await);
    let writer = ada.attach("board").await.unwrap();
    let jobs: SharedDeque<u32> = writer.write(|tx| tx.open("jobs")).unwrap();
    writer.write(|tx| jobs.push_back(tx, &7)).unwrap();
    writer.set("a", b"1").await.unwrap();

    let reader = bob.attach("board").await.unwrap();
    assert_eq!(reader.segment().unwrap().access(), Access::Read);
    assert_eq!(reader.read(|view| jobs.to_vec(view)).unwrap(), [7]);
    assert_fails(reader.write(|tx| jobs.pop_front(tx)), ErrorKind::Denied, "reading only");
    assert_fails(reader.set("a", b"2").await, ErrorKind::Denied, "`guest` may not write");
    assert_fails(bob.delete("board").await, ErrorKind::Denied, "may not write");
    let _private = ada.attach("private").await.unwrap();
    assert_fails(bob.attach("private").await, ErrorKind::Denied, "may not read");
    let names = async |client: &Client| {
        Vec::from_iter(client.services().await.unwrap().into_iter().map(|each| each.name))
    };
    assert_eq!(names(&ada).await, ["board", "kept", "private"]);
    assert_eq!(names(&bob).await, ["board", "kept"]);
    for name in ["", "../other/board", ".hidden", &"x".repeat(129)] {
        assert_fails(ada.attach(name).await, ErrorKind::Invalid, "a service's name");
    }

    let other =
        fixture.at(0).tenant("other").connect().await.unwrap().attach("board").await.unwrap();
    assert_eq!((text(&other, "a").await, text(&reader, "a").await), ("".into(), "1".into()));
}

/// Relays gRPC, but spoils the name of the abstract socket, as another network namespace would.
async fn afar(port: u16) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        let (mut from_client, mut to_client) = listener.accept().await?.0.into_split();
        let (mut from_worker, mut to_worker) =
            TcpStream::connect(("127.0.0.1", port)).await?.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_client, &mut to_worker).await });
        let mut buffer = vec![0; 1 << 16];
        while let length @ 1.. = from_worker.read(&mut buffer).await? {
            let name = buffer[..length].windows(15).position(|each| each == b"crosstie-state-");
            name.into_iter().for_each(|at| buffer[at] = b'X');
            to_client.write_all(&buffer[..length]).await?;
        }
        std::io::Result::Ok(())
    });
    url
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_cannot_reach_the_socket_uses_the_network_and_says_why() {
    let fixture = Fixture::start(&[]);
    let attach = async |socket| {
        let builder = Client::builder(afar(fixture.server.port + 3).await).tenant("demo");
        builder
            .socket(fixture.server.path(socket))
            .connect()
            .await
            .unwrap()
            .attach("kept")
            .await
            .unwrap()
    };
    let (unmounted, mounted) =
        (attach("absent.sock").await, attach("data/attach/state.sock").await);
    assert_fails(unmounted.segment(), ErrorKind::NotMapped, "absent.sock: No such file");
    unmounted.set("a", b"1").await.unwrap();
    mounted.segment().unwrap();
    assert_eq!(text(&mounted, "a").await, "1");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_socket_gives_nothing_for_a_wrong_ticket() {
    let fixture = Fixture::start(&[]);
    let _service = fixture.remote("kept").await;
    let path = fixture.server.path("data/attach/state.sock");
    let mut socket = tokio::net::UnixStream::connect(path).await.unwrap();
    socket.write_all(&[1; 33]).await.unwrap();
    assert_eq!(soon(socket.read(&mut [0; 64])).await.unwrap(), 0);
}
