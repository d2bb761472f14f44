//! `crosstie bench`.

use std::time::{Duration, Instant};

use crosstie_client::{
    Arguments, CallOptions, Client, PublishOptions, RegisterOptions, SubscribeOptions, Value,
};
use futures_util::future::try_join_all;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::call::seconds;
use super::connection::Connection;
use super::{Error, print};

/// How long the router may go without delivering, before the run fails.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Bench {
    /// Publish events to this many subscribers, instead of making calls
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    subscribers: Option<u16>,
    /// Calls or events on their way at a time
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = clap::value_parser!(u16).range(1..=1000))]
    in_flight: u16,
    /// Bytes in each payload
    #[arg(long, value_name = "BYTES", default_value_t = 64, value_parser = clap::value_parser!(u32).range(0..=1 << 20))]
    size: u32,
    /// How long to measure
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    duration: Duration,
    /// The procedure or topic, which the role must be allowed to use on both sides
    #[arg(long, default_value = "bench.echo")]
    uri: String,
    #[command(flatten)]
    pub(super) connection: Connection,
}

/// Counts of latencies, in buckets that are about 3% wide.
struct Histogram(Vec<u64>);

const BUCKETS_PER_DOUBLING: f64 = 24.0;

impl Histogram {
    fn new() -> Self {
        Self(vec![0; 32 * BUCKETS_PER_DOUBLING as usize])
    }

    fn add(&mut self, latency: Duration) {
        let bucket = ((latency.as_secs_f64() * 1e6).log2() * BUCKETS_PER_DOUBLING) as usize;
        let last = self.0.len() - 1;
        self.0[bucket.min(last)] += 1;
    }

    fn merge(mut self, other: Self) -> Self {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
        self
    }

    fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The top of the bucket that this share of all lies within, in microseconds.
    fn quantile(&self, share: f64) -> u64 {
        let (wanted, mut seen) = ((self.count() as f64 * share).ceil() as u64, 0);
        let bucket = self.0.iter().position(|count| {
            seen += count;
            seen >= wanted
        });
        ((bucket.unwrap_or(0) + 1) as f64 / BUCKETS_PER_DOUBLING).exp2().round() as u64
    }
}

fn stalled<T>(_: T) -> Error {
    Error::Unusable("the router delivered nothing for 20 seconds".into())
}

impl Bench {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let others = (0..self.subscribers.unwrap_or(1)).map(|_| self.connection.open(false));
        let (others, payload) = (try_join_all(others).await?, "x".repeat(self.size as usize));
        let (seconds, latencies) = match self.subscribers {
            None => self.calls(client, &others[0], &payload).await?,
            Some(_) => self.events(client, &others, &payload).await?,
        };
        futures_util::future::join_all(others.iter().map(Client::close)).await;
        let all = latencies.into_iter().fold(Histogram::new(), Histogram::merge);
        let figures = [
            ("messages", all.count()),
            ("per_second", (all.count() as f64 / seconds.as_secs_f64()) as u64),
            ("p50_us", all.quantile(0.5)),
            ("p99_us", all.quantile(0.99)),
            ("max_us", all.quantile(1.0)),
        ];
        print(&Value::Dict(
            figures.into_iter().map(|(name, figure)| (name.into(), figure.into())).collect(),
        ))
        .await
    }

    async fn calls(
        &self,
        caller: &Client,
        callee: &Client,
        payload: &str,
    ) -> Result<(Duration, Vec<Histogram>), Error> {
        let echo = callee.register(&self.uri, RegisterOptions::new()).await?;
        let _echo = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(
            echo.serve(|arguments| async { Ok(arguments) }),
        ));
        let start = Instant::now();
        let lane = |_| async {
            let mut latencies = Histogram::new();
            while start.elapsed() < self.duration {
                let (sent, arguments) = (Instant::now(), Arguments::new().arg(payload));
                timeout(PATIENCE, caller.call(&self.uri, arguments, CallOptions::new()))
                    .await
                    .map_err(stalled)??;
                latencies.add(sent.elapsed());
            }
            Ok::<_, Error>(latencies)
        };
        let latencies = try_join_all((0..self.in_flight).map(lane)).await?;
        Ok((start.elapsed(), latencies))
    }

    /// Each event carries the time at which it was sent, and the last one carries nothing.
    async fn events(
        &self,
        publisher: &Client,
        subscribers: &[Client],
        payload: &str,
    ) -> Result<(Duration, Vec<Histogram>), Error> {
        let subscriptions =
            subscribers.iter().map(|client| client.subscribe(&self.uri, SubscribeOptions::new()));
        let subscriptions = try_join_all(subscriptions).await?;
        let room: Vec<_> =
            subscribers.iter().map(|_| Semaphore::new(self.in_flight.into())).collect();
        let start = Instant::now();
        let publish = async {
            let send = |arguments| {
                publisher.publish_unacknowledged(&self.uri, arguments, PublishOptions::new())
            };
            while start.elapsed() < self.duration {
                for room in &room {
                    room.acquire().await.map_err(stalled)?.forget();
                }
                send(Arguments::new().arg(start.elapsed().as_micros() as u64).arg(payload)).await?;
            }
            Ok::<_, Error>(send(Arguments::new()).await?)
        };
        let receive = subscriptions.into_iter().zip(&room).map(|(mut events, room)| async move {
            let mut latencies = Histogram::new();
            while let Some(event) = timeout(PATIENCE, events.next()).await.map_err(stalled)? {
                let Ok(sent) = event?.arguments.get(0) else { break };
                latencies.add(start.elapsed().saturating_sub(Duration::from_micros(sent)));
                room.add_permits(1);
            }
            Ok::<_, Error>(latencies)
        });
        let ((), latencies) = tokio::try_join!(publish, try_join_all(receive))?;
        Ok((start.elapsed(), latencies))
    }
}
