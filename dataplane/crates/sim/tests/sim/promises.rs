//! The rules of promises, tried on a server by a sender that speaks the public protocol.

use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use crosstie_proto::simulation::exchange_request::Kind as Up;
use crosstie_proto::simulation::exchange_response::Kind as Down;
use crosstie_proto::simulation::presence::State;
use crosstie_proto::simulation::{Envelopes, Event, Lane, Leave, Promise};
use crosstie_sim::{AddressBook, Error, Run};
use prost::Message;

use crate::hosts::Guest;
use crate::models::{flat, scripted};
use crate::stage::REPLICATION;
use crate::worker::Worker;

const END: f64 = f64::INFINITY;
const SERVER: &str = "server/0/0";

#[derive(Clone, Debug)]
enum Step {
    /// An event at this epoch.
    E(f64),
    /// A promise: its number, epoch and events.
    P(u64, f64, Option<u32>),
    /// Any bytes, on the lane of events.
    Raw(Vec<u8>),
    /// The receiver's next step must be at this epoch, with this many events.
    Runs(f64, usize),
    Finish,
    Restart,
}
use Step::{E, P, Runs};

fn event(sender: &str, epoch: f64) -> Vec<u8> {
    let event = Event { sender: sender.into(), target: "b/x".into(), epoch, ..Event::default() };
    Envelopes { events: vec![event], promises: Vec::new() }.encode_to_vec()
}

fn promise(seqnr: u64, epoch: f64, num_events: Option<u32>) -> Vec<u8> {
    let promise = Promise { sender: "a/x".into(), target: "b/x".into(), seqnr, epoch, num_events };
    Envelopes { events: Vec::new(), promises: vec![promise] }.encode_to_vec()
}

/// Plays `a`. Each batch is taken before the next is sent. `b` also wakes at epoch 5.
fn play(steps: &[Step]) -> Result<(), Error> {
    let (worker, (ran, runs), mut book) = (Worker::start(), mpsc::channel(), AddressBook::new());
    let ran = Mutex::new(ran);
    let model = scripted(flat(&["a", "b"], &[("a", "b", 0.0), ("b", "b", 1.0)]), |node, events| {
        let Some(events) = events else { return node.wake_at(5.0) };
        ran.lock().unwrap().send((node.now(), events.len())).map_err(|_| unreachable!())
    });
    book.assign(REPLICATION, "a", "guest/0/0".parse().unwrap());
    book.assign(REPLICATION, "b", SERVER.parse().unwrap());
    let run = Run::new(&model, REPLICATION, 10.0).network(worker.network());
    let mut lanes =
        [Lane::Events, Lane::Promises].map(|lane| (Guest::join(&worker, "guest/0/0", lane, 1), 0));
    let result = thread::scope(|scope| {
        let server = scope.spawn(|| run.as_process(&book, "server", 0));
        lanes.iter_mut().for_each(|(guest, _)| guest.await_presence(SERVER, State::Joined));
        for step in steps {
            match step {
                E(epoch) => deliver(&mut lanes[0], event("a/x", *epoch)),
                P(seqnr, epoch, events) => deliver(&mut lanes[1], promise(*seqnr, *epoch, *events)),
                Step::Raw(bytes) => deliver(&mut lanes[0], bytes.clone()),
                Runs(epoch, events) => {
                    assert_eq!(runs.recv_timeout(Duration::from_secs(60)), Ok((*epoch, *events)));
                }
                Step::Finish => {
                    lanes.iter().for_each(|(guest, _)| guest.send(Up::Leave(Leave::default())))
                }
                Step::Restart => lanes[0].0 = Guest::join(&worker, "guest/0/0", Lane::Events, 2),
            }
        }
        server.join().unwrap()
    });
    result.map(|_| assert_eq!(runs.try_recv().ok(), None))
}

fn deliver((guest, number): &mut (Guest, u64), envelopes: Vec<u8>) {
    *number += 1;
    guest.send_batch(SERVER, *number, envelopes);
    while match guest.next().unwrap() {
        Down::Ack(ack) => ack.number < *number,
        Down::Presence(presence) => presence.state() == State::Joined,
        Down::Batch(_) => true,
    } {}
}

#[test]
fn an_epoch_runs_once_its_promised_events_have_come() {
    play(&[P(1, 2.0, Some(2)), E(2.0), E(2.0), Runs(2.0, 2), P(2, END, None), Runs(5.0, 0)])
        .unwrap();
}

#[test]
fn events_may_overtake_promises_and_promises_each_other() {
    let early = [E(7.0), E(2.0), P(3, END, Some(0)), P(2, 7.0, Some(2)), P(1, 2.0, Some(1))];
    play(&[&early[..], &[Runs(2.0, 1), Runs(5.0, 0), E(7.0), Runs(7.0, 2)]].concat()).unwrap();
}

#[test]
fn an_unknown_count_holds_its_own_epoch_and_frees_the_earlier_ones() {
    let open = [P(1, 6.0, None), Runs(5.0, 0), E(6.0), P(2, END, None), E(6.0), P(1, 6.0, Some(9))];
    play(&[&open[..], &[E(6.0), P(1, 6.0, Some(3)), Runs(6.0, 3)]].concat()).unwrap();
}

#[test]
fn a_late_higher_count_and_a_repeat_of_a_completed_promise_are_ignored() {
    let first = [P(1, 5.0, Some(1)), P(1, 5.0, None), E(5.0), Runs(5.0, 1)];
    play(&[&first[..], &[P(1, 5.0, Some(0)), P(1, 8.0, None), P(2, END, None)]].concat()).unwrap();
}

#[test]
fn events_past_the_end_are_counted_and_dropped() {
    play(&[E(50.0), P(1, 50.0, Some(1)), P(2, END, None), Runs(5.0, 0)]).unwrap();
}

#[test]
fn each_breach_of_the_rules_fails_the_run_with_the_senders_name() {
    for (steps, fault) in [
        (vec![P(1, 2.0, None), P(1, 3.0, None)], "promise 1 was for 2.0, and is now for 3.0"),
        (vec![P(2, 2.0, None), P(2, 3.0, None)], "promise 2 was for 2.0"),
        (vec![P(1, 2.0, None), E(2.0), E(2.0), P(1, 2.0, Some(1))], "2 events came at 2.0, and 1"),
        (vec![P(1, 2.0, Some(0)), P(2, 2.0, Some(0))], "no later than the last"),
        (vec![P(1, f64::NAN, None)], "no later than the last"),
        (vec![P(0, 1.0, None)], "promises count from 1"),
        (vec![P(1, 2.0, Some(0)), E(2.0)], "an event at 2.0 came after a promise"),
        (vec![E(-1.0)], "an event at -1.0"),
        (vec![E(f64::NAN)], "an event at NaN"),
        (vec![E(1.0), P(1, 2.0, None)], "no promise names the event at 1.0"),
        (vec![Step::Raw(vec![0x0a, 0xff])], "does not hold `Envelopes`"),
        (vec![Step::Raw(promise(1, 1.0, None))], "must keep to their lanes"),
        (vec![Step::Raw(event("z/x", 1.0))], "there is no node `z`"),
        (vec![Step::Raw(event("b/x", 1.0))], "b/x to b/x is not its link"),
        (vec![P(1, 1.0, Some(0)), Step::Finish], "is gone: it has finished"),
        (vec![E(1.0), Step::Restart], "it was started again"),
    ] {
        let error = play(&steps).unwrap_err().to_string();
        assert!(
            error.starts_with("server guest/0/0") && error.contains(fault),
            "{steps:?}: {error}"
        );
    }
}
