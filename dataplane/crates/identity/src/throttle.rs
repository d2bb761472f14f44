//! The limit on failed logins from one address, on this worker.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crosstie_router::Refusal;

use crate::lock;

const WINDOW: Duration = Duration::from_secs(60);
/// Past this many, further addresses share one count.
const MAX_ADDRESSES: usize = 16_384;

/// Nothing stands for the addresses that found no room, and for Unix sockets.
type Source = Option<IpAddr>;

#[derive(Default)]
pub(crate) struct Throttle(Mutex<Option<(Instant, HashMap<Source, u32>)>>);

impl Throttle {
    pub(crate) fn check(&self, peer: Option<SocketAddr>, limit: u32) -> Result<(), Refusal> {
        if self.with(peer, |failures, source| failures.get(&source).is_some_and(|n| *n >= limit)) {
            return Err(crate::over_limit(
                "too many logins from this address have failed; wait a minute",
            ));
        }
        Ok(())
    }

    pub(crate) fn count(&self, peer: Option<SocketAddr>) {
        self.with(peer, |failures, source| *failures.entry(source).or_default() += 1);
    }

    fn with<T>(
        &self,
        peer: Option<SocketAddr>,
        work: impl FnOnce(&mut HashMap<Source, u32>, Source) -> T,
    ) -> T {
        let mut window = lock(&self.0);
        window.take_if(|(start, _)| start.elapsed() >= WINDOW);
        let (_, failures) = window.get_or_insert_with(|| (Instant::now(), HashMap::new()));
        // One IPv6 client commonly has a whole /64.
        let source = peer.map(|peer| match peer.ip().to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        });
        let has_room = failures.len() < MAX_ADDRESSES || failures.contains_key(&source);
        work(failures, source.filter(|_| has_room))
    }
}
