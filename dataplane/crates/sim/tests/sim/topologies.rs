//! What a topology and an address book accept.

use crosstie_sim::{AddressBook, Error, Location, Plan, Run, Topology};

use crate::models::rally;

fn plan() -> Plan {
    let mut plan = Topology::plan(&["up", "down"]).unwrap();
    plan.node("a").unwrap().node("b").unwrap().node("c").unwrap();
    plan
}

#[test]
fn a_cycle_without_lookahead_is_refused_by_name() {
    let build = |lookahead| {
        let mut plan = plan();
        plan.link("b/up", "a/up", 0.0)?.link("b/up", "c/up", 0.0)?.link(
            "c/up",
            "self/down",
            0.0,
        )?;
        plan.link("c/down", "b/down", lookahead)?.link("b/down", "b/up", 0.0)?;
        plan.build()
    };
    assert_eq!(
        build(0.0).unwrap_err().to_string(),
        "the cycle b/up -> c/up -> c/down -> b/down -> b/up has no lookahead: give one of its links some"
    );
    assert_eq!(build(0.1).unwrap().link("c/up", "self/down").unwrap().target().as_str(), "c/down");
}

#[test]
fn a_link_to_itself_needs_lookahead() {
    let mut plan = plan();
    plan.link("b/up", "self/up", 0.0).unwrap();
    assert!(matches!(plan.build(), Err(Error::Cycle(cycle)) if cycle.len() == 2));
}

#[test]
fn unfit_links_are_refused_with_the_cause() {
    let mut plan = plan();
    plan.link("a/up", "b/up", 1.0).unwrap();
    for (target, lookahead, cause) in [
        ("b/down", 1.0, "must stay on one node"),
        ("b/up", 2.0, "there is one already"),
        ("c/up", -1.0, "zero or more"),
        ("c/up", f64::NAN, "finite"),
        ("c/up", f64::INFINITY, "finite"),
    ] {
        let error = plan.link("a/up", target, lookahead).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn unfit_names_are_refused() {
    for name in ["", "self", "a", "x/y", "x y", "x\n", &"x".repeat(129)] {
        assert!(matches!(plan().node(name), Err(Error::Invalid(_))), "{name:?}");
    }
    assert!(Topology::plan(&["up", "up"]).is_err());
    for location in ["h", "h/0", "h/0/0/0", "/0/0", "h/-1/0", "h/x/0"] {
        assert!(location.parse::<Location>().is_err(), "{location}");
    }
}

#[test]
fn a_book_must_place_every_node_and_no_other_for_the_replication() {
    let (model, mut book) = (rally(0), AddressBook::new());
    let here = Location::new("h", 0, 0).unwrap();
    let run = |book: &AddressBook| Run::new(&model, "r1", 3.0).as_process(book, "h", 0);
    book.assign("r1", "a", here.clone());
    book.assign("r2", "b", here.clone());
    assert!(matches!(run(&book), Err(Error::Unplaced { node, .. }) if node == "b"));
    book.assign("r1", "b", "elsewhere/0/0".parse().unwrap());
    assert!(run(&book).unwrap_err().to_string().contains("name a worker"));
    book.assign("r1", "b", here.clone());
    assert_eq!(run(&book).unwrap().events(), 4);
    book.assign("r1", "z", here);
    assert!(matches!(run(&book), Err(Error::UnknownNode(node)) if node == "z"));
}

#[test]
fn a_run_needs_an_end_that_its_lookahead_can_reach() {
    let model = rally(0);
    for until in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e17] {
        assert!(matches!(Run::new(&model, "r", until).on_threads(1), Err(Error::Invalid(_))));
    }
    assert!(matches!(Run::new(&model, "r", 1.0).on_threads(0), Err(Error::Invalid(_))));
}
