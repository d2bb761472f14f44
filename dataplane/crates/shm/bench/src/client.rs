//! The asynchronous client, mapped to a service of a running worker, by its thread's CPU time.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::RwLock;

use crosstie_state::Client;

use crate::local::{KEYS, STEPS, now, time};
use crate::{Result, compare};

pub fn run(url: &str) -> Result {
    let runtime = tokio::runtime::Runtime::new()?;
    let service =
        runtime.block_on(async { Client::builder(url).connect().await?.attach("bench").await })?;
    service.segment()?;
    let names: Vec<_> = (0..KEYS).map(|key| format!("sensors/{key}/temperature")).collect();
    let theirs = RwLock::new(HashMap::new());
    for name in &names {
        runtime.block_on(service.set(name, &[7; 64]))?;
        theirs.write().unwrap().insert(name.clone(), vec![7u8; 64]);
    }
    let reads = async || {
        let (mut copy, start) = (Vec::new(), now());
        for step in 0..STEPS {
            service.get_into(&names[black_box(step) % KEYS], &mut copy).await?;
            black_box(&copy);
        }
        Ok((now() - start).as_nanos() as f64 / STEPS as f64)
    };
    let mut copy = Vec::new();
    let mut their_read = |step: usize| {
        copy.clone_from(&theirs.read().unwrap()[&names[step % KEYS]]);
        black_box(&copy);
    };
    compare(
        "Read a variable of 64 bytes through `Service::get_into`",
        || runtime.block_on(reads()),
        "`RwLock<HashMap>`",
        || time(&mut their_read),
    )
}
