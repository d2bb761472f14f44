//! PHOLD, the usual benchmark of parallel simulation. A fixed number of events go round: each
//! makes one more, a lookahead and an exponential delay later, on its own node or a random one.

mod launch;

use std::process::ExitCode;

use clap::Parser;
use crosstie_sim::{Error, Event, Model, NodeController, Simproc, Topology};

/// Runs PHOLD. The last line is the digest of its trace, which only the model and the seed decide.
#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    phold: Phold,
    /// The epoch at which to stop.
    #[arg(long, default_value_t = 2000.0)]
    until: f64,
    #[command(flatten)]
    launch: launch::Launch,
}

#[derive(Clone, Copy, clap::Args)]
struct Phold {
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=1024))]
    nodes: u16,
    /// Events that start on each node.
    #[arg(long, default_value_t = 256)]
    population: u32,
    /// The chance that an event goes to a node picked at random.
    #[arg(long, default_value_t = 0.25)]
    remote: f64,
    #[arg(long, default_value_t = 1.0)]
    lookahead: f64,
    /// The mean of the delay beyond the lookahead.
    #[arg(long, default_value_t = 1.0)]
    mean: f64,
}

impl Phold {
    fn model(self) -> Result<Model<'static>, Error> {
        let mut plan = Topology::plan(&["hold"])?;
        for node in 0..self.nodes {
            plan.node(&format!("n{node}"))?;
        }
        for node in 0..self.nodes {
            // A node's first link is to itself.
            for other in (node..self.nodes).chain(0..node) {
                plan.link(&format!("n{node}/hold"), &format!("n{other}/hold"), self.lookahead)?;
            }
        }
        Ok(Model::new(plan.build()?, move |_| Box::new(self)))
    }

    fn pass_on(&self, node: &mut NodeController) -> Result<(), Error> {
        let (links, now, random) = (node.links(), node.now(), node.random());
        let link = if random.uniform() < self.remote { random.below(links.len()) } else { 0 };
        let epoch = now + self.lookahead + random.exponential(self.mean);
        node.send_bytes(&links[link], epoch, &[])
    }
}

impl Simproc for Phold {
    fn start(&mut self, node: &mut NodeController) -> Result<(), Error> {
        (0..self.population).try_for_each(|_| self.pass_on(node))
    }

    fn step(&mut self, node: &mut NodeController, events: &[Event]) -> Result<(), Error> {
        events.iter().try_for_each(|_| self.pass_on(node))
    }
}

fn main() -> ExitCode {
    let Arguments { phold, until, launch } = Arguments::parse();
    launch.main(phold.model(), until, |outcome| println!("events {}", outcome.events()))
}
