//! What was stored must stay readable, and what was pinned must keep its meaning.

use std::fs;
use std::path::Path;

use crosstie_federation::store::{Following, Settings, Store};
use crosstie_federation::{Policy, Terms};

use crate::{Site, copy_of, key};

fn fixture() -> tempfile::TempDir {
    copy_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/federation/fixtures/store-v1"))
}

#[test]
fn a_store_of_version_1_gives_the_view_that_it_gave_then() {
    let site = Site::at(fixture());
    let partner =
        "ed25519:93f90de0f2546246303e459623b58048dd3f127f9fd832756b53dd01324ab9b7".parse().unwrap();
    let policy =
        "sha256:b8967a15497f19ffb90a3a1366e214e6fc37c389ae4bc55cec2deaf3e414b402".parse().unwrap();
    assert_eq!(Policy::default().hash(), policy);
    let progress =
        site.progress(site.follow(&Following::new(Terms::new(partner, policy))).unwrap()).unwrap();
    assert_eq!((progress.admission.epoch, progress.head.logseq), (2, 1));
    assert_eq!(
        site.digest().to_string(),
        "7452e7567c97dae1b6e46c0f653f50ce8e03bc1802988d149b7374a4c1892a5e"
    );
    assert_eq!(site.get(&key("published")).unwrap(), b"published");
    assert_eq!(site.summary().unwrap().published.snapshot, 1);
    assert!(site.knows("internal") && site.knows("foreign") && !site.knows("removed"));
}

#[test]
fn a_later_format_is_refused_by_name() {
    for (file, from, to) in
        [("identity.json", "\"format\": 1", "\"format\": 2"), ("internal.log", "log 1", "log 2")]
    {
        let folder = fixture();
        let path = folder.path().join("ledger").join(file);
        fs::write(&path, String::from_utf8_lossy(&fs::read(&path).unwrap()).replace(from, to))
            .unwrap();
        let refusal = Store::open(folder.path(), &Settings::default()).map(drop).unwrap_err();
        assert!(refusal.to_string().contains(&format!("{file} is not in format version 1")));
    }
}
