//! Where the nodes run decides nothing.

use std::sync::atomic::{AtomicU32, Ordering};

use crosstie_sim::{Error, Network, Run};

use crate::models::{Dice, flat, rally, scripted, tangle};
use crate::stage::{PAIRS, REPLICATION, Stage};
use crate::worker::Worker;

fn tangles_agree_on(servers: &[&str], network: &Network, seeds: std::ops::Range<u64>) {
    let mut events = 0;
    for seed in seeds.clone() {
        let (model, mut dice) = (tangle(seed), Dice(!seed));
        let run = Run::new(&model, REPLICATION, 30.0)
            .seed(seed)
            .keep_trace(true)
            .network(network.clone());
        let placement = [(); 7].map(|()| servers[dice.below(servers.len())]);
        let alone = run.on_threads(1).unwrap();
        let spread = Stage::new(model.topology(), &placement).whole(&run);
        assert_eq!(spread.trace(), alone.trace(), "seed {seed}");
        assert_eq!(spread, alone, "seed {seed}");
        events += alone.events();
    }
    assert!(events > 100 * seeds.count() as u64);
}

#[test]
fn random_models_give_the_same_trace_on_any_threads() {
    tangles_agree_on(&["h/0/0", "h/0/1", "h/0/2", "h/0/3"], &Network::new(), 0..40);
}

#[test]
fn random_models_give_the_same_trace_on_any_processes() {
    tangles_agree_on(&["h/0/0", "h/1/0", "h/2/0"], &Network::new(), 40..60);
}

#[test]
fn random_models_give_the_same_trace_with_all_transports_at_once() {
    let worker = Worker::start();
    tangles_agree_on(&["h/0/0", "h/0/1", "h/1/0", "i/0/0", "j/0/0"], &worker.network(), 60..68);
}

#[test]
fn random_models_give_the_same_trace_when_connections_are_cut_at_random() {
    let worker = Worker::cutting(20_000);
    tangles_agree_on(&["h/0/0", "i/0/0", "j/0/0"], &worker.network(), 70..76);
    assert!(worker.connections() > 6 * 6 + 20, "only {} connections", worker.connections());
}

#[test]
fn a_run_outlives_restarts_of_the_worker() {
    let (worker, restarts) = (Worker::start(), AtomicU32::new(0));
    let model = scripted(flat(&["a", "b"], &[("a", "b", 1.0), ("b", "a", 1.0)]), |node, _| {
        if node.now() % 20.0 == 10.0 {
            restarts.fetch_add(1, Ordering::Relaxed);
            worker.restart();
        }
        let data = node.random().bits();
        node.send_event(&node.links()[0], node.now() + 1.0, &data)
    });
    let run = Run::new(&model, REPLICATION, 100.0).network(worker.network());
    let spread = Stage::new(model.topology(), &PAIRS[2]).whole(&run);
    assert_eq!(restarts.load(Ordering::Relaxed), 10);
    assert!(worker.connections() >= 4 * 5);
    assert_eq!(spread, run.on_threads(1).unwrap());
}

#[test]
fn events_of_4_and_8_mib_cross_every_transport_whole() {
    let worker = Worker::start();
    for (bytes, until) in [(4 << 20, 4.0), (8 << 20, 2.0)] {
        let model = rally(bytes);
        let run = Run::new(&model, REPLICATION, until).network(worker.network());
        let alone = run.on_threads(1).unwrap();
        assert_eq!(alone.events(), 2 * (until as u64 - 1));
        for pair in PAIRS {
            assert_eq!(Stage::new(model.topology(), &pair).whole(&run), alone, "{pair:?}");
        }
    }
}

#[test]
fn events_on_either_side_of_the_block_threshold_keep_their_order() {
    let model = scripted(flat(&["a", "b"], &[("a", "b", 0.0)]), |node, _| {
        let sizes = [0, 32, 33, 1023, 1024, 1025, 3, 65_536, 65_537, 5, 200_000].into_iter();
        let mut sends =
            node.links().iter().flat_map(|link| sizes.clone().map(move |size| (link, size)));
        sends.try_for_each(|(link, size)| node.send_bytes(link, 1.0, &vec![size as u8; size]))
    });
    for threshold in [1 << 10, 64 << 10, 1 << 20] {
        let run =
            Run::new(&model, REPLICATION, 2.0).network(Network::new().block_threshold(threshold));
        assert_eq!(Stage::new(model.topology(), &PAIRS[1]).whole(&run), run.on_threads(1).unwrap());
    }
    let run = Run::new(&model, REPLICATION, 2.0).network(Network::new().block_threshold(5000));
    assert!(
        matches!(run.on_threads(1), Err(Error::Invalid(text)) if text.contains("power of two"))
    );
}

#[test]
fn a_run_completes_when_one_participant_finishes_early() {
    let worker = Worker::start();
    let links = [("a", "b", 0.0), ("b", "b", 1.0)];
    let model =
        scripted(flat(&["a", "b"], &links), |node, events| match (node.address().node(), events) {
            ("a", _) => node.send_event("b/x", 5.0, "the only one"),
            (_, None) => Ok(()),
            _ => node.send_event("self/x", node.now() + 1.0, "on and on"),
        });
    let run = Run::new(&model, REPLICATION, 20_000.0).network(worker.network());
    for pair in PAIRS {
        assert_eq!(Stage::new(model.topology(), &pair).whole(&run).events(), 19_995);
    }
}

#[test]
fn a_run_completes_when_some_servers_have_no_nodes() {
    let model = rally(8);
    let run = Run::new(&model, REPLICATION, 10.0);
    assert_eq!(run.on_threads(9).unwrap(), run.on_threads(1).unwrap());
    let stage = Stage::new(model.topology(), &PAIRS[1]);
    assert_eq!(run.as_process(&stage.book, "idle", 0).unwrap().events(), 0);
}

#[test]
fn the_seed_and_the_replication_each_change_the_result() {
    let model = rally(8);
    let digest =
        |name, seed| Run::new(&model, name, 3.0).seed(seed).on_threads(1).unwrap().digest();
    assert_eq!(digest("r1", 1), digest("r1", 1));
    assert_ne!(digest("r1", 1), digest("r1", 2));
    assert_ne!(digest("r1", 1), digest("r2", 1));
}
