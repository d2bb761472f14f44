//! What a simproc can do with its node.

use crosstie_sim::{
    Cbor, Error, Event, Headers, MAX_EVENT_BYTES, Model, NodeController, Run, Simproc, Topology,
};

use crate::models::{flat, scripted};

/// The error of `send`, when `a` tries it at epoch 2. Its link to `b` has a lookahead of 1.
fn refusal(send: impl Fn(&mut NodeController) -> Result<(), Error> + Sync) -> Error {
    let model = scripted(flat(&["a", "b", "c"], &[("a", "b", 1.0)]), |node, events| match events {
        None if node.address().node() == "a" => node.wake_at(2.0),
        None => Ok(()),
        Some(_) => send(node),
    });
    match Run::new(&model, "r", 9.0).on_threads(1) {
        Err(Error::Simproc { address, epoch: 2.0, cause }) if address.as_str() == "a/x" => *cause,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_bad_target_is_a_typed_error() {
    let to = |target: &str| refusal(|node| node.send_event(target, 5.0, &()));
    for malformed in ["b", "", "/x", "b/"] {
        assert!(matches!(to(malformed), Error::MalformedAddress(text) if text == malformed));
    }
    assert!(matches!(to("z/x"), Error::UnknownNode(node) if node == "z"));
    assert!(matches!(to("b/y"), Error::UnknownSimproc(simproc) if simproc == "y"));
    assert!(matches!(to("c/x"), Error::UnknownLink(..)));
    assert!(matches!(to("self/x"), Error::UnknownLink(_, target) if target.as_str() == "a/x"));
}

#[test]
fn nothing_can_be_sent_for_the_past_within_the_lookahead_or_against_a_promise() {
    for epoch in [1.0, 2.999, f64::NAN] {
        let error = refusal(|node| node.send_event("b/x", epoch, &()));
        assert!(matches!(error, Error::TooEarly { earliest: 3.0, .. }), "{error}");
    }
    let error = refusal(|node| {
        node.send_promise("b/x", 7.0).and_then(|()| node.send_event("b/x", 6.0, &()))
    });
    assert!(matches!(error, Error::TooEarly { earliest: 7.0, .. }), "{error}");
    assert!(matches!(refusal(|node| node.wake_at(2.0)), Error::TooEarly { .. }));
}

#[test]
fn the_limits_on_size_hold_within_a_server_too() {
    let (data, headers) =
        (vec![0; MAX_EVENT_BYTES + 1], Headers::from([("h".into(), "v".repeat(16 << 10))]));
    assert!(matches!(refusal(|node| node.send_bytes("b/x", 5.0, &data)), Error::TooLarge(_)));
    let error = refusal(|node| node.send_event_with_headers("b/x", 5.0, &(), &headers));
    assert!(matches!(error, Error::TooLarge(_)));
}

#[test]
fn a_model_that_queues_without_end_is_stopped_at_the_limit() {
    let model = scripted(flat(&["a"], &[("a", "a", 1.0)]), |node, events| {
        let count = 2 * events.map_or(1, <[Event]>::len);
        (0..count).try_for_each(|_| node.send_bytes("self/x", node.now() + 1.0, &[]))
    });
    let error = Run::new(&model, "r", 100.0).max_queued_bytes(100_000).on_threads(1).unwrap_err();
    assert!(error.to_string().contains("exceed 100000 bytes"), "{error}");
}

#[test]
fn ties_break_by_layer_then_sender_then_order_of_sending() {
    let mut plan = Topology::plan(&["z", "m", "a"]).unwrap();
    plan.node("right").unwrap().node("middle").unwrap().node("left").unwrap();
    for sender in ["middle/a", "right/m", "left/m", "middle/z"] {
        plan.link(sender, "middle/m", 0.0).unwrap();
    }
    let model = scripted(plan.build().unwrap(), |node, events| match (events, node.links()) {
        (None, _) => node.wake_at(1.0),
        (_, [link]) => [2, 1].iter().try_for_each(|&byte| node.send_bytes(link, 1.0, &[byte])),
        _ => Ok(()),
    });
    for threads in [1, 3] {
        let trace =
            Run::new(&model, "r", 2.0).keep_trace(true).on_threads(threads).unwrap().trace();
        let got: Vec<_> =
            trace.lines().filter_map(|line| line.strip_prefix("middle/m 1.0 ")).collect();
        let senders = ["middle/z", "left/m", "right/m", "middle/a"];
        let events =
            senders.map(|sender| [format!("from {sender} [02]"), format!("from {sender} [01]")]);
        assert_eq!(got[0], "wakes");
        assert_eq!(got[1..], *events.as_flattened());
    }
}

#[test]
fn a_model_brings_its_own_serializer_and_headers_arrive() {
    struct Echo(f64);
    impl Simproc<Cbor> for Echo {
        fn start(&mut self, node: &mut NodeController<Cbor>) -> Result<(), Error> {
            let headers = Headers::from([("unit".into(), "kg".into())]);
            let mut links = node.links().iter();
            links.try_for_each(|link| {
                node.send_event_with_headers(link, -0.0, &f64::INFINITY, &headers)
            })
        }

        fn step(&mut self, node: &mut NodeController<Cbor>, events: &[Event]) -> Result<(), Error> {
            assert_eq!(events[0].headers()["unit"], "kg");
            assert!(matches!(node.unpack::<String>(&events[0]), Err(Error::Serialization(_))));
            node.unpack(&events[0]).map(|value| self.0 = value)
        }

        fn results(&self) -> Vec<(String, f64)> {
            vec![("got".into(), self.0)]
        }
    }
    let topology = flat(&["a", "b"], &[("a", "b", 0.0)]);
    let model = Model::with_serializer(topology, Cbor, |_| Box::new(Echo(0.0)));
    let outcome = Run::new(&model, "r", 1.0).on_threads(2).unwrap();
    assert_eq!(outcome.result("b/x", "got"), Some(f64::INFINITY));
}
