//! Moving a ledger between folders.

use std::io::Read;

use crosstie_federation::Visibility::{Internal, Published};
use crosstie_federation::store::{LEDGER_FILES, StoreError, Transfer};

use crate::{Site, flip, key};

fn transfer(from: &Site, to: &Site) -> Result<(), StoreError> {
    let mut transfer = Transfer::begin(to.folder.path())?;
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
