//! What a view of 100,000 records and of a million costs: to build, to follow from a partner, and
//! to change. The yardstick replays the same records into a `BTreeMap`, and hashes that.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs::OpenOptions;
use std::hint::black_box;
use std::io::Write;
use std::time::Instant;

use crosstie_federation::store::{Following, Settings, Store};
use crosstie_federation::{Batch, Key, Kind, Record, Registry, RootKey, Terms, View};

const ROUNDS: usize = 5;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// One in ten is a tombstone.
fn records(count: u64) -> Vec<Record> {
    let record = |logseq: u64| match logseq % 10 {
        0 => Record::new(Kind::Tombstone, Key::of(&(logseq / 2).to_be_bytes()), 0, logseq),
        _ => Record::new(Kind::Artifact, Key::of(&logseq.to_be_bytes()), 8, logseq),
    };
    (1..=count).map(record).collect()
}

/// A record as a log holds it.
fn encode(record: &Record) -> [u8; 64] {
    let mut bytes = [0; 64];
    bytes[..8].copy_from_slice(&[record.kind as u8, 1, 1, 0, 0, 0, 0, 1]);
    bytes[8..16].copy_from_slice(&record.logseq.to_be_bytes());
    bytes[16..24].copy_from_slice(&record.size.to_be_bytes());
    bytes[32..].copy_from_slice(record.key.as_bytes());
    bytes
}

fn yardstick(records: &[Record]) -> blake3::Hash {
    let mut live = BTreeMap::new();
    for record in records {
        match record.kind {
            Kind::Tombstone => live.remove(&record.key),
            _ => live.insert(record.key, *record),
        };
    }
    blake3::hash(live.values().map(encode).collect::<Vec<_>>().as_flattened())
}

fn ingest(records: &[Record]) -> Outcome<(Registry, View)> {
    let domain = RootKey::from_seed([0; 32]).public().domain();
    let mut registry = Registry::new(domain);
    registry.ingest(domain, records)?;
    let view = View::build(&registry);
    black_box(view.digest());
    Ok((registry, view))
}

/// A store that has published these records. Putting each would wait for the disk a million times.
fn publisher(folder: &std::path::Path, records: &[Record]) -> Outcome<Store> {
    let mut hash = *Store::open(folder, &Settings::default())?.summary()?.published.hash.as_bytes();
    let mut bytes = Vec::new();
    for entry in records.iter().map(encode) {
        hash = blake3::keyed_hash(&hash, &entry).into();
        bytes.extend(entry.iter().chain(&hash));
    }
    OpenOptions::new().append(true).open(folder.join("ledger/published.log"))?.write_all(&bytes)?;
    Ok(Store::open(folder, &Settings::default())?)
}

fn follow(publisher: &Store) -> Outcome<()> {
    let (folder, summary) = (tempfile::tempdir()?, publisher.summary()?);
    let partner = Store::open(folder.path(), &Settings::default())?;
    let terms = Terms::new(summary.manifest.root_key(), summary.manifest.policy_hash());
    let domain = partner.follow(&Following::new(terms))?;
    for after in (0..summary.published.logseq).step_by(Batch::MAX_ENTRIES as usize) {
        let (manifest, batch) = publisher.published(after, Batch::MAX_ENTRIES)?;
        partner.absorb(domain, &manifest, &batch)?;
    }
    assert_eq!(partner.progress(domain)?.tally.records, summary.published_records);
    Ok(())
}

/// The seconds of the quickest round.
fn best<T>(mut work: impl FnMut() -> Outcome<T>) -> Outcome<f64> {
    (0..ROUNDS).try_fold(f64::MAX, |best, _| {
        let start = Instant::now();
        let _kept = black_box(work()?);
        Ok(best.min(start.elapsed().as_secs_f64()))
    })
}

fn main() -> Outcome<()> {
    println!("  records   build M/s  BTreeMap M/s  ratio  sync to disk M/s  one more record µs");
    for count in [100_000, 1_000_000] {
        let (records, folder) = (records(count), tempfile::tempdir()?);
        let rate = |seconds: f64| count as f64 / seconds / 1e6;
        let built = rate(best(|| ingest(&records))?);
        let plain = rate(best(|| Ok(yardstick(&records)))?);
        let publisher = publisher(folder.path(), &records)?;
        let followed = rate(best(|| follow(&publisher))?);
        let ((mut registry, mut view), mut logseq) = (ingest(&records)?, count);
        let domain = view.entries(None).next().ok_or("the view is empty")?.domain;
        let change = 1e6
            * best(|| {
                logseq += 1;
                registry.ingest(
                    domain,
                    &[Record::new(Kind::Artifact, Key::of(&logseq.to_be_bytes()), 8, logseq)],
                )?;
                view.refresh(&registry);
                Ok(view.digest())
            })?;
        let ratio = built / plain;
        println!(
            "{count:>9}  {built:>10.1}  {plain:>12.1}  {ratio:>5.1}  {followed:>16.1}  {change:>18.0}"
        );
    }
    Ok(())
}
