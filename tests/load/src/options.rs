//! The command line.

use std::collections::HashMap;
use std::str::FromStr;
use std::time::Duration;

use crate::Result;
use crate::nats::Inbox;
use crate::payload::SEQUENCE_DIGITS;
use crate::serializer::Serializer;

pub const USAGE: &str = "\
usage: crosstie-load NAME=VALUE...

    port           the server's port on 127.0.0.1
  far-port       that of callees and subscribers, if it is another
  pids           the server's processes, with commas between
  protocol       json, msgpack or cbor for WAMP; nats or nats-fixed-inbox; bare for the relay
  far-protocol   the WAMP serializer of callees and subscribers, if it is another
  websocket      true, or false for RawSocket and plain NATS
  ca             a certificate to trust, for TLS
  subscribers    how many receive each event, or 0 to make calls
  groups         how many such sets of clients there are (1)
  realms         over how many realms they are spread, from realm1 (1)
  size           bytes in each payload
  window         messages in flight in each group
  batch          how many of them must be done before more are sent
  rate           messages a second, sent on time whatever is in flight, and timed from then
  warm-up        seconds before measuring
  duration       seconds to measure

   or: crosstie-load relay PORT";

pub struct Options {
    pub port: u16,
    pub far_port: Option<u16>,
    pub pids: Vec<u32>,
    pub dialect: Dialect,
    pub far_dialect: Option<Dialect>,
    pub ca: Option<std::path::PathBuf>,
    pub groups: usize,
    pub realms: usize,
    pub rate: Option<f64>,
    pub websocket: bool,
    pub subscribers: usize,
    pub size: usize,
    pub window: u64,
    pub batch: u64,
    pub warm_up: Duration,
    pub duration: Duration,
}

#[derive(Clone, Copy)]
pub enum Dialect {
    Wamp(Serializer),
    Nats(Inbox),
    Bare,
}

impl Options {
    pub fn parse(arguments: impl Iterator<Item = String>) -> Result<Self> {
        let mut given = HashMap::new();
        for argument in arguments {
            let (name, value) = argument.split_once('=').ok_or("arguments are NAME=VALUE")?;
            given.insert(name.to_owned(), value.to_owned());
        }
        let options = Self {
            port: take(&mut given, "port")?,
            far_port: maybe(&mut given, "far-port")?,
            pids: take::<String>(&mut given, "pids")?
                .split(',')
                .map(str::parse)
                .collect::<std::result::Result<_, _>>()?,
            far_dialect: maybe(&mut given, "far-protocol")?,
            ca: maybe(&mut given, "ca")?,
            groups: maybe(&mut given, "groups")?.map_or(1, std::num::NonZeroUsize::get),
            realms: maybe(&mut given, "realms")?.map_or(1, std::num::NonZeroUsize::get),
            rate: maybe(&mut given, "rate")?,
            dialect: take(&mut given, "protocol")?,
            websocket: take(&mut given, "websocket")?,
            subscribers: take(&mut given, "subscribers")?,
            size: take(&mut given, "size")?,
            window: take(&mut given, "window")?,
            batch: take(&mut given, "batch")?,
            warm_up: Duration::try_from_secs_f64(take(&mut given, "warm-up")?)?,
            duration: Duration::try_from_secs_f64(take(&mut given, "duration")?)?,
        };
        if let Some(name) = given.keys().next() {
            return Err(format!("{name} is not an option").into());
        }
        if options.size < SEQUENCE_DIGITS {
            return Err(format!("size must be at least {SEQUENCE_DIGITS}").into());
        }
        if !(1..=options.window).contains(&options.batch) {
            return Err("batch must be between 1 and the window".into());
        }
        Ok(options)
    }
}

impl FromStr for Dialect {
    type Err = ();

    fn from_str(name: &str) -> std::result::Result<Self, ()> {
        Ok(match name {
            "json" => Self::Wamp(Serializer::Json),
            "msgpack" => Self::Wamp(Serializer::Msgpack),
            "cbor" => Self::Wamp(Serializer::Cbor),
            "nats" => Self::Nats(Inbox::PerRequest),
            "nats-fixed-inbox" => Self::Nats(Inbox::Fixed),
            "bare" => Self::Bare,
            _ => return Err(()),
        })
    }
}

fn maybe<T: FromStr>(given: &mut HashMap<String, String>, name: &str) -> Result<Option<T>> {
    given.contains_key(name).then(|| take(given, name)).transpose()
}

fn take<T: FromStr>(given: &mut HashMap<String, String>, name: &str) -> Result<T> {
    let value = given.remove(name).ok_or_else(|| format!("{name} is missing"))?;
    value.parse().map_err(|_| format!("{name} cannot be {value}").into())
}
