//! The store in a file.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crosstie_metastore::{Error, Metastore};
use tempfile::TempDir;

use crate::conformance;

#[tokio::test]
async fn the_embedded_store_conforms() {
    let folder = TempDir::new().unwrap();
    let store = Metastore::embedded(folder.path().join("store")).await.unwrap();
    // It has no server apart from this process. The suite through a worker kills one.
    conformance::check(&store, async || {}).await;
}

#[tokio::test]
async fn a_file_of_version_1_is_read() {
    let folder = TempDir::new().unwrap();
    let deflated = include_bytes!("fixtures/store-v1.redb.zlib");
    let file = folder.path().join("store");
    std::fs::write(&file, miniz_oxide::inflate::decompress_to_vec_zlib(deflated).unwrap()).unwrap();
    let store = Metastore::embedded(file).await.unwrap();
    assert_eq!(store.get_key("replications/r1/seed").await, Ok(Some(7)));
    assert_eq!(store.list("").await.unwrap(), ["jobs", "replications"]);
    for item in [Some(1), Some(2), None] {
        assert_eq!(store.dequeue("jobs", Some(Duration::ZERO)).await, Ok(item));
    }
}

#[tokio::test]
async fn a_file_that_is_in_use_or_is_no_store_is_refused_by_name_and_left_alone() {
    let folder = TempDir::new().unwrap();
    let (held, foreign) = (folder.path().join("held"), folder.path().join("foreign"));
    let _store = Metastore::embedded(&held).await.unwrap();
    std::fs::write(&foreign, "notes").unwrap();
    for file in [&held, &foreign] {
        let error = Metastore::embedded(file).await.unwrap_err();
        assert!(error.to_string().contains(file.to_str().unwrap()), "{error}");
    }
    assert_eq!(std::fs::read(foreign).unwrap(), b"notes");
}

#[tokio::test]
async fn a_quota_refuses_growth_allows_shrinking_and_is_told_what_a_file_holds() {
    let (folder, stored) = (TempDir::new().unwrap(), Arc::new(AtomicU64::new(0)));
    let open = async |limit| {
        let stored = stored.clone();
        let quota = move |bytes| {
            if bytes > limit && bytes > stored.load(Ordering::SeqCst) {
                return Err("over the quota".to_owned());
            }
            stored.store(bytes, Ordering::SeqCst);
            Ok(())
        };
        Metastore::embedded_within(folder.path().join("store"), quota).await.unwrap()
    };
    let store = open(2000).await;
    store.update_bytes("a/b", &[1; 1000]).await.unwrap();
    store.enqueue_bytes("a/queue", &[1; 500]).await.unwrap();
    assert_eq!(
        store.update_bytes("c/d", &[1; 1000]).await,
        Err(Error::Full("over the quota".into()))
    );
    assert_eq!(store.list("").await.unwrap(), ["a"]);
    drop(store);

    let before = stored.swap(u64::MAX, Ordering::SeqCst);
    let store = open(0).await;
    assert_eq!(stored.load(Ordering::SeqCst), before);
    store.update_bytes("a/b", &[1; 10]).await.unwrap();
    store.delete("a").await.unwrap();
    assert_eq!(stored.load(Ordering::SeqCst), 0);
}

#[test]
fn writes_that_wait_leave_the_runtimes_threads_to_others() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.max_blocking_threads(4).enable_all().build().unwrap().block_on(async {
        let (folder, (release, released)) =
            (TempDir::new().unwrap(), std::sync::mpsc::channel::<()>());
        let quota = move |bytes| {
            if bytes > 0 {
                let _ = released.recv();
            }
            Ok(())
        };
        let store = Metastore::embedded_within(folder.path().join("store"), quota).await.unwrap();
        let mut writes = tokio::task::JoinSet::new();
        for key in 0..16 {
            let store = store.clone();
            writes.spawn(async move { store.update_bytes(&format!("k{key}"), b"1").await });
        }
        // Tasks run in order, so each write has started by the end of this one.
        tokio::spawn(async {}).await.unwrap();
        let read = tokio::time::timeout(Duration::from_secs(30), store.list("")).await;
        drop(release);
        assert_eq!(read.unwrap(), Ok(Vec::new()));
        assert!(writes.join_all().await.iter().all(Result::is_ok));
    });
}
