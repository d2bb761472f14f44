//! Backpressure, and the two lanes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crosstie_sim::{Error, EventEnvelope, Inbox, Location, Network, PromiseEnvelope, Run};

use crate::models::{flat, rally, scripted};
use crate::stage::{PAIRS, REPLICATION, Stage};
use crate::worker::Worker;

#[derive(Default)]
struct Tray {
    is_open: bool,
    events: Vec<(f64, usize)>,
    promises: Vec<(u64, f64, Option<u32>)>,
}

impl Inbox for Tray {
    fn has_room(&self, _: &Location) -> bool {
        self.is_open
    }

    fn receive_event(&mut self, event: EventEnvelope) -> Result<(), Error> {
        assert_eq!((event.replication, event.link.sender().as_str()), (REPLICATION, "a/x"));
        self.events.push((event.epoch, event.data.len()));
        Ok(())
    }

    fn receive_promise(&mut self, promise: PromiseEnvelope) -> Result<(), Error> {
        self.promises.push((promise.seqnr, promise.epoch, promise.num_events));
        Ok(())
    }
}

#[test]
fn promises_of_an_unknown_count_pass_large_events_that_are_held_up_on_every_transport() {
    let (worker, data) = (Worker::start(), vec![7; 4 << 20]);
    let topology = Arc::new(flat(&["a", "b"], &[("a", "b", 0.0)]));
    let link = topology.link("a/x", "b/x").unwrap();
    for pair in PAIRS {
        let mut routers = Stage::new(&topology, &pair).routers(&worker.network(), &topology);
        let [sender, receiver] = &mut routers[..] else { panic!() };
        for epoch in 0..9 {
            sender.send_event(EventEnvelope::new(REPLICATION, link, epoch.into(), &data)).unwrap();
        }
        sender.flush().unwrap();
        sender.send_promise(PromiseEnvelope::new(REPLICATION, link, 1, 0.0, None)).unwrap();

        let (mut tray, start) = (Tray::default(), Instant::now());
        while tray.events.len() < 9 {
            assert!(start.elapsed() < Duration::from_secs(60));
            sender.flush().unwrap();
            receiver.receive(&mut tray).unwrap();
            receiver.flush().unwrap();
            receiver.wait(Duration::from_millis(1));
            if !tray.is_open && !tray.promises.is_empty() {
                assert!(sender.is_congested() && tray.events.is_empty(), "{pair:?}");
                tray.is_open = true;
            }
        }
        assert_eq!(tray.promises, [(1, 0.0, None)]);
        assert_eq!(tray.events, (0..9).map(|epoch| (epoch.into(), data.len())).collect::<Vec<_>>());
    }
}

#[test]
fn a_router_refuses_an_envelope_that_is_not_its_to_send() {
    let topology = Arc::new(flat(&["a", "b"], &[("a", "b", 0.0)]));
    let link = topology.link("a/x", "b/x").unwrap();
    let mut routers = Stage::new(&topology, &PAIRS[0]).routers(&Network::new(), &topology);
    assert!(routers[0].send_event(EventEnvelope::new("other", link, 0.0, &[])).is_err());
    assert!(routers[1].send_event(EventEnvelope::new(REPLICATION, link, 0.0, &[])).is_err());
}

#[test]
fn a_fast_sender_waits_for_a_receiver_that_waits_for_another() {
    let (worker, sent) = (Worker::start(), AtomicU64::new(0));
    let links = [("fast", "sink", 0.0), ("slow", "sink", 0.0)];
    for servers in
        [["h/0/0", "h/0/1", "h/0/2"], ["h/1/0", "h/0/1", "h/0/2"], ["i/0/0", "h/0/1", "h/0/2"]]
    {
        let stalled = AtomicU64::new(0);
        let model = scripted(flat(&["fast", "slow", "sink"], &links), |node, _| {
            match node.address().node() {
                "fast" => {
                    sent.store(node.now() as u64, Ordering::SeqCst);
                    node.send_bytes("sink/x", node.now(), &[0; 256 << 10])?;
                    node.wake_at(node.now() + 1.0)
                }
                "slow" => {
                    while stalled.load(Ordering::SeqCst) == 0 && sent.load(Ordering::SeqCst) < 299 {
                        std::thread::sleep(Duration::from_millis(5));
                    }
                    Ok(())
                }
                _ => Ok(()),
            }
        });
        sent.store(0, Ordering::SeqCst);
        let run = Run::new(&model, REPLICATION, 300.0).network(worker.network()).on_progress(
            |progress| {
                if progress.stall.as_ref().is_some_and(|stall| stall.link().is_none()) {
                    stalled.store(1, Ordering::SeqCst);
                }
            },
        );
        // 75 MiB are sent in all.
        let outcome = Stage::new(model.topology(), &servers).whole(&run.max_queued_bytes(24 << 20));
        assert_eq!((outcome.events(), stalled.load(Ordering::SeqCst)), (599, 1), "{servers:?}");
    }
}

#[test]
fn full_servers_that_hold_each_other_up_through_a_third_go_on() {
    // The sink needs the relay, which needs the source, which is held up by the sink.
    let links = [("source", "sink", 1000.0), ("source", "relay", 0.0), ("relay", "sink", 0.0)];
    let model = scripted(flat(&["source", "relay", "sink"], &links), |node, events| {
        match (node.address().node(), events) {
            ("source", _) if node.now() < 100.0 => {
                node.send_bytes("sink/x", node.now() + 1000.0, &[0; 256 << 10])?;
                node.wake_at(node.now() + 1.0)
            }
            ("sink", None) => node.wake_at(500.0),
            _ => Ok(()),
        }
    });
    assert_eq!(Run::new(&model, REPLICATION, 2000.0).on_threads(3).unwrap().events(), 201);
}

#[test]
fn compression_shrinks_what_goes_to_the_worker_and_changes_nothing_else() {
    let model = rally(64 << 10);
    let [plain, compressed] = [false, true].map(|compresses| {
        let worker = Worker::start();
        let run = Run::new(&model, REPLICATION, 4.0).network(worker.network().compress(compresses));
        (Stage::new(model.topology(), &PAIRS[2]).whole(&run), worker.received())
    });
    assert_eq!(plain.0, compressed.0);
    assert!(compressed.1 < plain.1 / 10, "{} and {}", compressed.1, plain.1);
}
