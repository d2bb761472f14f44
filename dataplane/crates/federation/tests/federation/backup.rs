//! Moving a ledger between folders.

use std::io::Read;

use crosstie_federation::Visibility::{Internal, Published};
use crosstie_federation::store::{LEDGER_FILES, StoreError, Transfer};

use crate::{Site, flip, key, keys};

fn transfer(from: &Site, to: &Site) -> Result<(), StoreError> {
    send(from, Transfer::restore(to.folder.path())?)
}

fn send(from: &Site, mut transfer: Transfer) -> Result<(), StoreError> {
    for (name, mut file) in LEDGER_FILES.into_iter().zip(from.export()?) {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).unwrap();
        transfer.write(name, &bytes)?;
    }
    transfer.install()
}

#[test]
fn an_empty_store_takes_on_a_domain_and_then_lacks_only_its_bytes() {
    let (original, new) = (Site::new(), Site::new());
    original.add("a", Published);
    transfer(&original, &new).unwrap();
    let new = new.restart();
    assert_eq!(new.audit(|_, _| true).unwrap().damaged, [key("a")]);
    new.add("a", Internal);
    assert_eq!(new.summary().unwrap(), original.summary().unwrap());
}

#[test]
fn a_ledger_is_never_replaced_by_one_that_lacks_its_records_unless_it_is_damaged() {
    let site = Site::new();
    site.add("a", Internal);
    let older = site.copy();
    site.add("b", Internal);
    assert!(matches!(transfer(&Site::new(), &site), Err(StoreError::OtherDomain)));
    assert!(matches!(transfer(&older, &site), Err(StoreError::WouldLose)));
    older.add("c", Internal);
    assert!(matches!(transfer(&older, &site), Err(StoreError::WouldLose)));
    flip(&site.path("ledger/internal.log"), 70);
    transfer(&older, &site).unwrap();
    assert!(site.path("ledger.previous/internal.log").exists() && site.restart().knows("c"));
}

#[test]
fn a_transfer_writes_no_file_but_a_ledgers() {
    let site = Site::new();
    let refusal = Transfer::begin(site.folder.path()).unwrap().write("../other", b"").unwrap_err();
    assert!(refusal.to_string().contains("no such file"));
}

#[test]
fn a_restore_over_a_damaged_internal_log_undoes_no_retraction_and_loses_no_artifact() {
    let site = Site::new();
    site.add("retracted", Published);
    let backup = site.copy();
    site.retract(&keys(&["retracted"])).unwrap();
    site.add("open", Published);
    site.add("secret", Internal);
    let before = site.summary().unwrap();
    flip(&site.path("ledger/internal.log"), 70);
    let as_backup = Transfer::begin(site.folder.path()).unwrap();
    assert!(matches!(send(&backup, as_backup), Err(StoreError::WouldLose)));
    transfer(&backup, &site).unwrap();
    let site = site.restart();
    assert!(site.resolve_published(&key("retracted")).is_err());
    assert_eq!(site.get(&key("secret")).unwrap(), b"secret");
    assert_eq!(site.summary().unwrap(), before);
}

#[test]
fn a_restore_over_a_damaged_published_log_does_not_publish_what_was_removed() {
    let site = Site::new();
    site.add("removed", Published);
    let backup = site.copy();
    site.remove(&keys(&["removed"]), Published).unwrap();
    site.add("later", Internal);
    flip(&site.path("ledger/published.log"), 70);
    transfer(&backup, &site).unwrap();
    let site = site.restart();
    assert!(!site.knows("removed") && site.knows("later"));
}

#[test]
fn damage_lets_no_other_domain_in_and_a_damaged_identity_costs_no_record() {
    let site = Site::new();
    let backup = site.copy();
    site.add("a", Published);
    let (damaged, before) = (site.copy(), site.summary().unwrap());
    flip(&damaged.path("ledger/internal.log"), 70);
    assert!(matches!(transfer(&Site::new(), &damaged), Err(StoreError::OtherDomain)));
    flip(&site.path("ledger/identity.json"), 0);
    transfer(&backup, &site).unwrap();
    assert_eq!(site.restart().summary().unwrap(), before);
}
