//! Models for the tests.

use crosstie_sim::{Error, Event, Headers, Model, NodeController, Simproc, Topology};

/// A simproc from a function, which is also called at the start, with `None`.
pub struct Script<F>(pub F);

impl<F: FnMut(&mut NodeController, Option<&[Event]>) -> Result<(), Error>> Simproc for Script<F> {
    fn start(&mut self, node: &mut NodeController) -> Result<(), Error> {
        (self.0)(node, None)
    }

    fn step(&mut self, node: &mut NodeController, events: &[Event]) -> Result<(), Error> {
        (self.0)(node, Some(events))
    }
}

/// One layer, `x`, and links as the sender's node, the target's and the lookahead.
pub fn flat(nodes: &[&str], links: &[(&str, &str, f64)]) -> Topology {
    let mut plan = Topology::plan(&["x"]).unwrap();
    for node in nodes {
        plan.node(node).unwrap();
    }
    for (sender, target, lookahead) in links {
        plan.link(&format!("{sender}/x"), &format!("{target}/x"), *lookahead).unwrap();
    }
    plan.build().unwrap()
}

pub fn scripted<'a>(
    topology: Topology,
    script: impl Fn(&mut NodeController, Option<&[Event]>) -> Result<(), Error> + Copy + Sync + 'a,
) -> Model<'a> {
    Model::new(topology, move |_| Box::new(Script(script)))
}

/// `a` and `b` each send the other `bytes` of data for each whole epoch.
pub fn rally(bytes: usize) -> Model<'static> {
    scripted(flat(&["a", "b"], &[("a", "b", 1.0), ("b", "a", 1.0)]), move |node, _| {
        let data = node.random().bits().to_le_bytes().repeat(bytes / 8);
        node.send_bytes(&node.links()[0], node.now() + 1.0, &data)
    })
}

pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, count: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % count
    }
}

/// Random layers and links, half of them without lookahead. Epochs fall on halves, so ties abound,
/// and what a simproc sends depends on the order of all that it has got.
pub fn tangle(seed: u64) -> Model<'static> {
    let mut dice = Dice(seed);
    let (nodes, layers) = (2 + dice.below(6), &["p", "q", "r"][..1 + dice.below(3)]);
    let mut plan = Topology::plan(layers).unwrap();
    let mut simprocs = Vec::new();
    for node in 0..nodes {
        plan.node(&format!("n{node}")).unwrap();
        for layer in layers {
            simprocs.insert(dice.below(simprocs.len() + 1), (node, layer));
        }
    }
    for (early, (node, layer)) in simprocs.iter().enumerate() {
        for (late, (other, other_layer)) in simprocs.iter().enumerate() {
            if (node == other || layer == other_layer) && dice.below(3) == 0 {
                let lookahead = if early < late { 0.0 } else { [0.5, 1.0, 3.0][dice.below(3)] };
                let target = format!("n{other}/{other_layer}");
                plan.link(&format!("n{node}/{layer}"), &target, lookahead).unwrap();
            }
        }
    }
    Model::new(plan.build().unwrap(), |_| Box::new(Tangled::default()))
}

#[derive(Default)]
struct Tangled {
    memory: u64,
    quiet_until: f64,
}

impl Simproc for Tangled {
    fn start(&mut self, node: &mut NodeController) -> Result<(), Error> {
        node.wake_at(0.0)
    }

    fn step(&mut self, node: &mut NodeController, events: &[Event]) -> Result<(), Error> {
        for event in events {
            self.memory = self.memory.wrapping_mul(31).wrapping_add(node.unpack(event)?);
        }
        let (links, now, mut dice) =
            (node.links(), node.now(), Dice(node.random().bits() ^ self.memory));
        for _ in 0..dice.below(3).min(2 * links.len()) {
            let link = &links[dice.below(links.len())];
            let epoch = (now + link.lookahead()).max(self.quiet_until) + dice.below(4) as f64 / 2.0;
            let headers: Headers =
                (0..dice.below(3)).map(|n| (n.to_string(), "é".repeat(n))).collect();
            node.send_event_with_headers(link.target(), epoch, &dice.0, &headers)?;
        }
        if dice.below(20) == 0 {
            self.quiet_until = now + 2.0;
            links.iter().try_for_each(|link| node.send_promise(link, now + 2.0))?;
        }
        if node.is_woken() { node.wake_at(now + (1 + dice.below(6)) as f64 / 2.0) } else { Ok(()) }
    }

    fn results(&self) -> Vec<(String, f64)> {
        vec![("memory".into(), self.memory as f64)]
    }
}
