//! A run that cannot go on says why, and names whom it waits for.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crosstie_sim::{Connection, Error, Network, Progress, Run};

use crate::models::{flat, rally, scripted};
use crate::stage::{PAIRS, REPLICATION, Stage};
use crate::worker::Worker;

const BOTH_WAYS: [(&str, &str, f64); 2] = [("a", "b", 1.0), ("b", "a", 1.0)];

#[test]
fn a_failure_reaches_the_peer_with_its_cause_on_every_transport() {
    let worker = Worker::start();
    let model = scripted(flat(&["a", "b"], &BOTH_WAYS), |node, _| match node.address().node() {
        "b" if node.now() == 5.0 => Err(Error::Model("out of stock".into())),
        _ => node.send_bytes(&node.links()[0], node.now() + 1.0, &[]),
    });
    let run = Run::new(&model, REPLICATION, 100.0).network(worker.network());
    let cause = "b/x failed at epoch 5.0: out of stock";
    assert_eq!(run.on_threads(2).unwrap_err().to_string(), cause);
    for pair in &PAIRS[1..] {
        let parts = Stage::new(model.topology(), pair).parts(&run);
        let errors: Vec<_> = parts.into_iter().map(|part| part.unwrap_err().to_string()).collect();
        assert!(errors[0].ends_with(&format!("{} is gone: {cause}", pair[1])), "{errors:?}");
        assert_eq!(errors[1], cause);
    }
}

#[test]
fn a_peer_that_never_starts_fails_the_run_with_its_name() {
    let (worker, model) = (Worker::start(), rally(0));
    for pair in &PAIRS[1..] {
        let network = worker.network().patience(Duration::from_secs(2));
        let run = Run::new(&model, REPLICATION, 9.0).network(network);
        let error = Stage::new(model.topology(), pair).part(&run, 0).unwrap_err();
        assert!(
            matches!(&error, Error::PeerGone { server, .. } if server.to_string().ends_with(pair[1])),
            "{error}"
        );
    }
}

#[test]
fn an_absent_worker_is_not_blamed_on_the_peer() {
    // It is bound, so nobody else can answer there, and it does not listen.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let worker = Connection::new(&format!("http://{}", socket.local_addr().unwrap())).unwrap();
    let (model, patience) = (rally(0), Duration::from_millis(200));
    let run = Run::new(&model, REPLICATION, 9.0)
        .network(Network::new().worker(worker).patience(patience));
    let error = Stage::new(model.topology(), &PAIRS[2]).part(&run, 0).unwrap_err();
    assert!(error.to_string().starts_with("the worker has been out of reach for 200ms"), "{error}");
}

#[test]
fn servers_that_disagree_on_the_seed_do_not_run_together() {
    let (worker, model) = (Worker::start(), rally(0));
    for pair in &PAIRS[1..] {
        let stage = Stage::new(model.topology(), pair);
        let network = worker.network().patience(Duration::from_secs(5));
        let part = |node| {
            let run = Run::new(&model, REPLICATION, 9.0).seed(node as u64).network(network.clone());
            stage.part(&run, node).unwrap_err().to_string()
        };
        let errors = thread::scope(|scope| {
            let other = scope.spawn(|| part(1));
            part(0) + &other.join().unwrap()
        });
        assert!(errors.contains("it has another topology, address book, seed or end"), "{errors}");
    }
}

/// `b` is stuck at epoch 3 until `is_free`.
fn stuck(is_free: &AtomicBool) -> crosstie_sim::Model<'_> {
    scripted(flat(&["a", "b"], &BOTH_WAYS), |node, _| {
        while node.address().node() == "b" && node.now() == 3.0 && !is_free.load(Ordering::SeqCst) {
            thread::sleep(Duration::from_millis(5));
        }
        node.send_bytes(&node.links()[0], node.now() + 1.0, &[])
    })
}

#[test]
fn a_stalled_run_says_which_link_it_waits_for_and_can_go_on() {
    let is_free = AtomicBool::new(false);
    let model = stuck(&is_free);
    let observer = |progress: &Progress| {
        let link = progress.stall.as_ref().and_then(|stall| stall.link());
        if link.is_some_and(|(sender, _)| sender.node() == "b") && progress.epoch >= 3.0 {
            let text = progress.to_string();
            is_free.store(true, Ordering::SeqCst);
            assert!(text.contains("the link b/x -> a/x from server local/0/1"), "{text}");
        }
    };
    let outcome = Run::new(&model, REPLICATION, 9.0).on_progress(observer).on_threads(2).unwrap();
    assert_eq!(outcome.events(), 16);
}

#[test]
fn a_stall_timeout_fails_the_run() {
    let is_free = AtomicBool::new(false);
    let model = stuck(&is_free);
    let (stage, run) =
        (Stage::new(model.topology(), &PAIRS[1]), || Run::new(&model, REPLICATION, 9.0));
    let error = thread::scope(|scope| {
        scope.spawn(|| stage.part(&run(), 1));
        let error = stage.part(&run().stall_timeout(Duration::from_millis(100)), 0);
        is_free.store(true, Ordering::SeqCst);
        error.unwrap_err()
    });
    assert!(
        matches!(&error, Error::Stalled(stall) if stall.link().unwrap().0.as_str() == "b/x"),
        "{error}"
    );
}
