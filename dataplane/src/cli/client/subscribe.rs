//! `crosstie subscribe`.

use std::num::NonZeroU64;

use crosstie_client::{Client, Event, Match, SubscribeOptions, Value};

use super::connection::Connection;
use super::{Error, arguments, match_policy, print, remark};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Subscribe {
    /// The topic's URI, or a pattern
    topic: String,
    /// How the topic is read
    #[arg(long = "match", value_name = "POLICY", default_value = "exact", value_parser = match_policy())]
    policy: Match,
    /// Ask for retained events first
    #[arg(long)]
    retained: bool,
    /// Exit after this many events
    #[arg(long, value_name = "EVENTS")]
    count: Option<NonZeroU64>,
    #[command(flatten)]
    pub(super) connection: Connection,
}

impl Subscribe {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        use crosstie_client::Error::{Lagged, Value};
        let mut options = SubscribeOptions::new().matching(self.policy);
        if self.retained {
            options = options.get_retained();
        }
        let mut subscription = client.subscribe(&self.topic, options).await?;
        remark(format_args!("subscribed to {}", self.topic));
        let mut left = self.count.map_or(u64::MAX, NonZeroU64::get);
        while left > 0
            && let Some(event) = subscription.next().await
        {
            match async { print(&shown(event?)).await }.await {
                Ok(()) => left -= 1,
                Err(Error::Client(lost @ (Lagged(_) | Value(_)))) => {
                    remark(format_args!("skipped: {lost}"))
                }
                Err(end) => return Err(end),
            }
        }
        Ok(())
    }
}

fn shown(event: Event) -> Value {
    let mut fields = arguments::fields(event.arguments);
    fields.insert("topic".into(), event.topic.into());
    fields.extend(event.publisher.map(|who| ("publisher".into(), arguments::identity(who))));
    fields.extend(event.retained.then(|| ("retained".into(), true.into())));
    fields.into()
}
