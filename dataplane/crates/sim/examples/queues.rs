//! A line of M/M/1 queues, held against theory.
//!
//! Orders arise at the first station, pass the others in turn, and are counted at the last. By
//! Burke's theorem each station sees Poisson arrivals, so an order's mean time in the line is the
//! sum of 1 / (service rate - arrival rate).

mod launch;

use std::process::ExitCode;

use clap::Parser;
use crosstie_sim::{Error, Event, Model, NodeController, Outcome, Simproc, Topology};

/// Runs a line of queues, and prints an order's mean time in it beside the formula's.
#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value_t = 1.0)]
    arrival_rate: f64,
    /// One for each station: s0, s1 and so on.
    #[arg(long, default_value = "2,1.5,3", value_delimiter = ',')]
    service_rates: Vec<f64>,
    /// The epoch at which to stop.
    #[arg(long, default_value_t = 200_000.0)]
    until: f64,
    #[command(flatten)]
    launch: launch::Launch,
}

/// An order is little-endian doubles: when it arose, then the work for each station still ahead.
fn read(order: &[u8], index: usize) -> Result<f64, Error> {
    let number = order.as_chunks().0.get(index).copied().map(f64::from_le_bytes);
    number.ok_or_else(|| Error::Model("an order is too short".into()))
}

struct Source<'a>(&'a Arguments);

impl Simproc for Source<'_> {
    fn start(&mut self, node: &mut NodeController) -> Result<(), Error> {
        let gap = node.random().exponential(1.0 / self.0.arrival_rate);
        node.wake_at((node.now() + gap).max(node.now().next_up()))
    }

    fn step(&mut self, node: &mut NodeController, _: &[Event]) -> Result<(), Error> {
        let mut order = node.now().to_le_bytes().to_vec();
        for rate in &self.0.service_rates {
            order.extend(node.random().exponential(1.0 / rate).to_le_bytes());
        }
        node.send_bytes("self/serve", node.now(), &order)?;
        self.start(node)
    }
}

/// First come, first served, so an order's departure is known when it arrives.
struct Station {
    free_at: f64,
}

impl Simproc for Station {
    fn step(&mut self, node: &mut NodeController, orders: &[Event]) -> Result<(), Error> {
        let next = &node.links()[0];
        for order in orders.iter().map(Event::data) {
            self.free_at = self.free_at.max(node.now()) + read(order, 1)?;
            node.send_bytes(next, self.free_at, &[&order[..8], &order[16..]].concat())?;
        }
        node.send_promise(next, self.free_at)
    }
}

#[derive(Default)]
struct Tally {
    orders: f64,
    time: f64,
}

impl Simproc for Tally {
    fn step(&mut self, node: &mut NodeController, orders: &[Event]) -> Result<(), Error> {
        for order in orders {
            self.orders += 1.0;
            self.time += node.now() - read(order.data(), 0)?;
        }
        Ok(())
    }

    fn results(&self) -> Vec<(String, f64)> {
        if self.orders == 0.0 {
            return Vec::new();
        }
        vec![("orders".into(), self.orders), ("time".into(), self.time / self.orders)]
    }
}

fn model(arguments: &Arguments) -> Result<Model<'_>, Error> {
    let Arguments { arrival_rate, service_rates, .. } = arguments;
    if !(*arrival_rate > 0.0 && service_rates.iter().all(|rate| rate > arrival_rate)) {
        return Err(Error::Model("each service rate must exceed a positive arrival rate".into()));
    }
    let mut plan = Topology::plan(&["order", "serve", "count"])?;
    plan.node("s0")?.link("s0/order", "self/serve", 0.0)?;
    for station in 1..service_rates.len() {
        let (before, name) = (format!("s{}/serve", station - 1), format!("s{station}"));
        plan.node(&name)?.link(&before, &format!("{name}/serve"), 0.0)?;
    }
    plan.link(&format!("s{}/serve", service_rates.len() - 1), "self/count", 0.0)?;
    Ok(Model::new(plan.build()?, |address| match (address.node(), address.simproc()) {
        ("s0", "order") => Box::new(Source(arguments)),
        (_, "serve") => Box::new(Station { free_at: 0.0 }),
        // All but the last station's `count` get nothing, and so say nothing.
        _ => Box::new(Tally::default()),
    }))
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let Arguments { arrival_rate, service_rates, .. } = &arguments;
    let theory: f64 = service_rates.iter().map(|rate| 1.0 / (rate - arrival_rate)).sum();
    arguments.launch.main(model(&arguments), arguments.until, |outcome: &Outcome| {
        for (_, name, value) in outcome.results() {
            println!("{name} {value}");
        }
        println!("theory {theory}");
    })
}
