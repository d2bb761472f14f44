//! `crosstie publish`.

use crosstie_client::{Client, PublishOptions};

use super::connection::Connection;
use super::{Error, arguments, print};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Publish {
    /// The topic's URI
    topic: String,
    #[command(flatten)]
    given: arguments::Given,
    /// Keep the event for later subscribers that ask for it
    #[arg(long)]
    retain: bool,
    #[command(flatten)]
    pub(super) connection: Connection,
}

impl Publish {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let mut options = PublishOptions::new();
        if self.retain {
            options = options.retain();
        }
        for (name, value) in self.given.options.clone() {
            options = options.set(name, value);
        }
        print(&client.publish(&self.topic, self.given.arguments(), options).await?.into()).await
    }
}
