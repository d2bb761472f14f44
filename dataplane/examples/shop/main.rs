//! A shop's day, on every service: it is simulated, its queues are live in shared memory for
//! `index.html` to watch by WAMP, and its result is published to the tenant's partners.

use std::collections::VecDeque;
use std::error::Error;
use std::time::Duration;

use clap::Parser;
use crosstie_proto::artifacts::PutRequest;
use crosstie_proto::artifacts::artifacts_client::ArtifactsClient;
use crosstie_sim::{self as sim, Event, Model, NodeController, Outcome, Run, Simproc, Topology};
use crosstie_state::{Batch, Client, Service};
use serde_json::json;
use tokio::runtime::Runtime;

const TILLS: [&str; 3] = ["till1", "till2", "till3"];
const MINUTES_OPEN: f64 = 480.0;
const MINUTES_BETWEEN_CUSTOMERS: f64 = 1.0;
const MINUTES_TO_PAY: f64 = 2.5;

/// Simulates a shop's day against examples/all-services.yaml, and prints its result's key.
#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value = "http://127.0.0.1:8082")]
    grpc_url: String,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Real milliseconds between customers, so that there is something to watch
    #[arg(long, default_value_t = 25)]
    pause: u64,
}

struct Door {
    pause: Duration,
}

impl Simproc for Door {
    fn start(&mut self, node: &mut NodeController) -> Result<(), sim::Error> {
        let gap = node.random().exponential(MINUTES_BETWEEN_CUSTOMERS);
        node.wake_at((node.now() + gap).next_up())
    }

    fn step(&mut self, node: &mut NodeController, _: &[Event]) -> Result<(), sim::Error> {
        std::thread::sleep(self.pause);
        let till = &node.links()[node.random().below(TILLS.len())];
        let work = node.random().exponential(MINUTES_TO_PAY);
        node.send_event(till, node.now(), &work)?;
        self.start(node)
    }
}

struct Till<'a> {
    runtime: &'a Runtime,
    live: &'a Service,
    /// When each customer in the queue will have paid.
    queue: VecDeque<f64>,
    customers: f64,
    waited: f64,
}

impl Simproc for Till<'_> {
    fn step(&mut self, node: &mut NodeController, customers: &[Event]) -> Result<(), sim::Error> {
        let now = node.now();
        self.queue.retain(|paid| *paid > now);
        for customer in customers {
            let turn = self.queue.back().copied().unwrap_or(now);
            self.queue.push_back(turn + node.unpack::<f64>(customer)?);
            self.customers += 1.0;
            self.waited += turn - now;
        }
        let name = format!("shop.{}", node.address().node());
        let state = json!({"queue": self.queue.len(), "customers": self.customers});
        let batch =
            Batch::new().set(name, state.to_string()).set("shop.minute", (now as u32).to_string());
        // On the worker's machine this writes to the mapped segment, and uses no socket.
        let written = self.runtime.block_on(self.live.apply(&batch));
        written.map(drop).map_err(|error| sim::Error::Model(error.to_string()))
    }

    fn results(&self) -> Vec<(String, f64)> {
        let wait = self.waited / self.customers.max(1.0);
        vec![("customers".into(), self.customers), ("wait".into(), wait)]
    }
}

fn simulate(
    arguments: &Arguments,
    runtime: &Runtime,
    live: &Service,
) -> Result<Outcome, sim::Error> {
    let mut plan = Topology::plan(&["serve"])?;
    plan.node("door")?;
    for till in TILLS {
        plan.node(till)?.link("door/serve", &format!("{till}/serve"), 0.0)?;
    }
    let model = Model::new(plan.build()?, |address| match address.node() {
        "door" => Box::new(Door { pause: Duration::from_millis(arguments.pause) }),
        _ => Box::new(Till { runtime, live, queue: VecDeque::new(), customers: 0.0, waited: 0.0 }),
    });
    Run::new(&model, "monday", MINUTES_OPEN).seed(arguments.seed).on_threads(1)
}

async fn publish(url: String, outcome: &Outcome) -> Result<String, Box<dyn Error>> {
    let figures: serde_json::Map<_, _> =
        outcome.results().map(|(at, name, value)| (format!("{at}/{name}"), json!(value))).collect();
    let data = json!({"digest": outcome.digest(), "figures": figures}).to_string().into();
    let whole = PutRequest { data, last: true, publish: true, ..PutRequest::default() };
    let channel = tonic::transport::Channel::from_shared(url)?.connect().await?;
    let stored = ArtifactsClient::new(channel).put(futures_util::stream::iter([whole])).await?;
    Ok(stored.into_inner().key)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Arguments::parse();
    let runtime = Runtime::new()?;
    let live = runtime.block_on(async {
        let live = Client::builder(&arguments.grpc_url).connect().await?.attach("demo").await?;
        live.delete("shop.result").await.map(|()| live)
    })?;
    let outcome = simulate(&arguments, &runtime, &live)?;
    let key = runtime.block_on(publish(arguments.grpc_url, &outcome))?;
    runtime.block_on(live.set("shop.result", json!(key).to_string().as_bytes()))?;
    println!("{key}");
    Ok(())
}
