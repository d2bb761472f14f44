//! One domain's store, through restarts, crashes and damage.

use std::fs;

use crosstie_federation::Visibility::{Internal, Published};
use crosstie_federation::store::{Settings, Store, StoreError};
use crosstie_federation::{Denial, Key, PIECE_BYTES, Place, Unresolved};

use crate::{Site, flip, key, keys, noise, resize};

const SLOT: i64 = 96;

#[test]
fn a_restart_changes_nothing() {
    let (site, large) = (Site::new(), noise(2 * PIECE_BYTES + 5));
    let stored = [site.add(&large, Internal), site.add("", Published)];
    site.add("gone", Published);
    site.seal().unwrap();
    site.remove(&keys(&["gone"]), Published).unwrap();
    let before = site.summary().unwrap();
    assert_eq!((before.records, before.published_records), (2, 1));
    assert_eq!(before.stored_bytes, large.len() as u64);
    let site = site.restart();
    assert_eq!(site.summary().unwrap(), before);
    assert_eq!(stored.map(|key| site.get(&key).unwrap()), [large, vec![]]);
    assert!(!site.knows("gone") && !site.blob(&key("gone")).exists());
}

#[test]
fn repeating_an_operation_adds_no_record() {
    let site = Site::new();
    let logseqs = [(); 2].map(|()| {
        site.add("a", Published);
        site.add("b", Internal);
        site.publish(&keys(&["a"])).unwrap();
        site.retract(&keys(&["b"])).unwrap();
        site.seal().unwrap().0.logseq
    });
    assert_eq!((logseqs, site.audit(|_, _| true).unwrap().entries), ([2, 2], 4));
}

#[test]
fn publishing_several_keys_is_all_or_nothing() {
    let site = Site::new();
    site.add("a", Internal);
    let refusal = site.publish(&keys(&["a", "absent"]));
    assert!(matches!(refusal, Err(StoreError::NotOwn(missing)) if missing == key("absent")));
    assert_eq!(site.summary().unwrap().published.logseq, 0);
}

#[test]
fn damage_anywhere_in_a_file_is_never_read_as_good_and_a_put_mends_it() {
    let (site, bytes) = (Site::new(), noise(2 * PIECE_BYTES + 5));
    let (stored, size) = (site.add(&bytes, Internal), bytes.len() as u64);
    site.add("bystander", Internal);
    let path = site.blob(&stored);
    let harms: [&dyn Fn(); 9] = [
        &|| flip(&path, 0),
        &|| flip(&path, PIECE_BYTES as u64),
        &|| flip(&path, size - 1),
        &|| flip(&path, size + 40),
        &|| resize(&path, -1),
        &|| resize(&path, -100),
        &|| resize(&path, 32),
        &|| fs::write(&path, "").unwrap(),
        &|| fs::remove_file(&path).unwrap(),
    ];
    for harm in harms {
        harm();
        assert_eq!(site.get(&stored), Err(Unresolved::Damaged(Place::Store)));
        assert_eq!(site.audit(|_, _| true).unwrap().damaged, [stored]);
        site.add(&bytes, Internal);
        assert!(site.get(&stored).unwrap() == bytes);
    }
}

#[test]
fn a_write_that_a_crash_tore_is_cut_off() {
    let site = Site::new();
    site.add("kept", Internal);
    site.add("torn", Internal);
    for changes in [&[-1][..], &[-SLOT + 1], &[-32, 32 + 3 * SLOT], &[-SLOT, SLOT]] {
        let site = site.copy();
        changes.iter().for_each(|change| resize(&site.path("ledger/internal.log"), *change));
        let site = site.restart();
        site.add("next", Internal);
        let site = site.restart();
        assert_eq!(["kept", "torn", "next"].map(|text| site.knows(text)), [true, false, true]);
    }
}

#[test]
fn a_damaged_log_is_refused_by_name_and_left_as_it_is() {
    let site = Site::new();
    site.add("a", Published);
    site.add("b", Published);
    for (offset, entry) in [(32 + 40, 1), (32 + 96 + 95, 2)] {
        let site = site.copy();
        let log = site.path("ledger/published.log");
        flip(&log, offset);
        let before = fs::read(&log).unwrap();
        let reopened = Store::open(site.folder.path(), &Settings::default()).map(drop);
        for outcome in [reopened, site.published(0, 9).map(drop), site.audit(|_, _| true).map(drop)]
        {
            let message = outcome.unwrap_err().to_string();
            assert!(
                message.contains(&format!("published.log is damaged (entry {entry} ")),
                "{message}"
            );
        }
        assert_eq!(fs::read(&log).unwrap(), before);
    }
}

#[test]
fn a_start_clears_what_a_crash_left_but_no_artifact_whose_log_is_lost() {
    let site = Site::new();
    let [kept, unrecorded, orphan] =
        ["kept", "unrecorded", "orphan"].map(|text| site.add(text, Internal));
    let mark = |key: &Key| site.path("drafts").join(site.blob(key).file_name().unwrap());
    for path in [mark(&kept), mark(&unrecorded), site.path("drafts/7-1")] {
        fs::write(path, "").unwrap();
    }
    resize(&site.path("ledger/internal.log"), -2 * SLOT);
    assert!(site.audit(|_, _| true).unwrap_err().to_string().contains("has lost entries"));
    let site = site.restart();
    assert_eq!([kept, unrecorded, orphan].map(|key| site.blob(&key).exists()), [true, false, true]);
    assert_eq!(fs::read_dir(site.path("drafts")).unwrap().count(), 0);
}

#[test]
fn limits_refuse_cleanly_and_never_stop_a_removal() {
    let (site, mut settings) = (Site::new(), Settings::default());
    (settings.max_records, settings.policy.max_artifact_bytes) = (2, 4);
    site.configure(&settings).unwrap();
    assert!(matches!(site.try_add("large", Internal), Err(StoreError::TooLarge(4))));
    site.add("a", Published);
    settings.policy.scope.clear();
    site.configure(&settings).unwrap();
    assert!(matches!(site.try_add("b", Published), Err(StoreError::Forbidden(_, Denial::Kind))));
    site.add("b", Internal);
    assert!(matches!(site.try_add("c", Internal), Err(StoreError::LogFull(2))));
    site.remove(&keys(&["a", "b"]), Published).unwrap();
    let left = ["blobs", "drafts"].map(|folder| fs::read_dir(site.path(folder)).unwrap().count());
    assert_eq!((left, site.summary().unwrap().manifest.version()), ([0, 0], 3));
}

#[test]
fn threads_that_put_and_remove_one_key_never_see_it_damaged() {
    let site = Site::new();
    std::thread::scope(|threads| {
        for _ in 0..3 {
            threads.spawn(|| {
                for _ in 0..10 {
                    let read = site.get(&site.add("a", Published));
                    assert!(matches!(read, Ok(_) | Err(Unresolved::NotFound)), "{read:?}");
                    assert!(matches!(
                        site.remove(&keys(&["a"]), Published),
                        Ok(()) | Err(StoreError::NotOwn(_))
                    ));
                }
            });
        }
    });
    assert_eq!(site.summary().unwrap().stored_bytes, 0);
}
