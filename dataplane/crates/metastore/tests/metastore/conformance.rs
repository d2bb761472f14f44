//! What every backend must do.

use std::time::{Duration, Instant};

use crosstie_metastore::{Cbor, Error, Expand, MAX_VALUE_BYTES, Metastore};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::timeout;

const AT_ONCE: Option<Duration> = Some(Duration::ZERO);

/// `restart` kills what holds the data, and starts it again.
pub async fn check(store: &Metastore, restart: impl AsyncFnOnce()) {
    let group = |name| store.group(name).unwrap();
    let all = async {
        keys_hold_values_and_have_parents(&group("keys")).await;
        groups_are_prefixes_that_cannot_be_left(&group("groups")).await;
        unfit_paths_and_values_are_refused(&group("limits")).await;
        the_serializer_can_be_replaced(&group("serializers")).await;
        data_and_watches_survive(&group("restart"), restart).await;
        trees_are_spread_as_expand_says(&group("trees")).await;
        scalars_and_maps_replace_each_other(&group("scalars")).await;
        a_callback_ends_on_false_or_deletion(&group("callbacks")).await;
        queues_keep_their_order_and_time_out(&group("queues")).await;
        rival_consumers_get_each_item_once(&group("rivals")).await;
    };
    timeout(Duration::from_secs(240), all).await.expect("the suite hangs");
}

async fn get(store: &Metastore, path: &str) -> Option<Value> {
    store.get_key(path).await.unwrap()
}

async fn keys_hold_values_and_have_parents(store: &Metastore) {
    assert_eq!((get(store, "a/b").await, store.list("a").await.unwrap().len()), (None, 0));
    for (path, value) in [("a/b/c", 1), ("a/é", 2), ("a/b/c", 3), ("a-b", 4), ("a/B", 5)] {
        store.update_key(path, &value).await.unwrap();
    }
    assert_eq!((get(store, "/a/b/c").await, get(store, "a/b").await), (Some(json!(3)), None));
    assert_eq!(store.list("a").await.unwrap(), ["B", "b", "é"]);
    store.update_key("a", &Value::Null).await.unwrap();
    assert_eq!(get(store, "a").await, Some(Value::Null));
    for _ in 0..2 {
        store.delete("a").await.unwrap();
    }
    assert_eq!(get(store, "a/b/c").await, None);
    assert_eq!(store.list("").await.unwrap(), ["a-b"]);
}

async fn groups_are_prefixes_that_cannot_be_left(store: &Metastore) {
    let (one, two) = (store.group("sim1").unwrap(), store.group("sim2").unwrap());
    one.update_key("foo/bar", &1).await.unwrap();
    assert_eq!(
        (get(store, "sim1/foo/bar").await, get(&two, "foo/bar").await),
        (Some(json!(1)), None)
    );
    assert!(matches!(two.get_bytes("../sim1/foo/bar").await, Err(Error::Invalid(_))));
    assert!(matches!(one.delete("").await, Err(Error::Invalid(_))));
}

async fn unfit_paths_and_values_are_refused(store: &Metastore) {
    let (long, deep) = ("n".repeat(201), ["d"; 33].join("/"));
    for path in ["", "a//b", "a/", ".item-1", "a\0", "\u{1f600}", &long, &deep] {
        assert!(matches!(store.update_key(path, &1).await, Err(Error::Invalid(_))), "{path:?}");
    }
    let value = vec![7; MAX_VALUE_BYTES + 1];
    assert!(matches!(store.update_bytes("large", &value).await, Err(Error::Invalid(_))));
    assert!(matches!(store.enqueue_bytes("queue", &[]).await, Err(Error::Invalid(_))));
    assert_eq!(store.list("").await.unwrap().len(), 0);
    store.update_bytes("large", &value[1..]).await.unwrap();
    assert!(store.get_bytes("large").await.unwrap() == value[1..]);
}

async fn the_serializer_can_be_replaced(store: &Metastore) {
    let cbor = store.with_serializer(Cbor);
    cbor.update_key("key", &f64::INFINITY).await.unwrap();
    assert_eq!(cbor.get_key("key").await, Ok(Some(f64::INFINITY)));
    assert!(matches!(store.get_key::<f64>("key").await, Err(Error::Serialization { .. })));
}

async fn data_and_watches_survive(store: &Metastore, restart: impl AsyncFnOnce()) {
    let mut watch = store.watch("key").unwrap();
    assert_eq!(watch.next::<u32>().await, Ok(None));
    store.update_key("key", &1).await.unwrap();
    assert_eq!(watch.next().await, Ok(Some(1)));
    store.enqueue("queue", "kept").await.unwrap();

    let change = async {
        assert_eq!(get(store, "key").await, Some(json!(1)));
        restart().await;
        assert_eq!(get(store, "key").await, Some(json!(1)));
        store.update_key("key", &2).await.unwrap();
    };
    assert_eq!(tokio::join!(watch.next(), change).0, Ok(Some(2)));
    assert_eq!(store.dequeue("queue", AT_ONCE).await, Ok(Some(json!("kept"))));
    assert_eq!(tokio::join!(watch.next::<u32>(), store.delete("key")), (Ok(None), Ok(())));
}

async fn trees_are_spread_as_expand_says(store: &Metastore) {
    let tree = json!({"seed": 7, "replications": {"r1": {"assignments": {"a": 1}}, "r2": {}}});
    let nested = Expand::new().nested("replications", Expand::new().member("assignments"));
    for (base, expand, path, value) in [
        ("nested", nested, "replications/r1/assignments/a", json!(1)),
        (
            "shallow",
            Expand::new().member("replications"),
            "replications/r1",
            json!({"assignments": {"a": 1}}),
        ),
        ("flat", Expand::new(), "replications", tree["replications"].clone()),
    ] {
        store.update_keys(base, tree.as_object().unwrap(), &expand).await.unwrap();
        let path = format!("{base}/{path}");
        assert_eq!(
            (get(store, &path).await, store.list(&path).await.unwrap().len()),
            (Some(value), 0)
        );
        assert_eq!(Value::Object(store.get_keys(base, &expand).await.unwrap()), tree);
    }
    let unfit = json!({"a": 1, "b/c": 2});
    assert!(store.update_keys("unfit", unfit.as_object().unwrap(), &Expand::new()).await.is_err());
    assert_eq!(get(store, "unfit/a").await, None);
}

async fn scalars_and_maps_replace_each_other(store: &Metastore) {
    let expand = Expand::new().member("nodes");
    for (written, read) in [
        (json!({"nodes": {"a": 1}}), json!({"nodes": {"a": 1}})),
        (json!({"nodes": {"b": 2}}), json!({"nodes": {"a": 1, "b": 2}})),
        (json!({"nodes": 5}), json!({"nodes": 5})),
        (json!({"nodes": {"c": 3}}), json!({"nodes": {"c": 3}})),
    ] {
        store.update_keys("", written.as_object().unwrap(), &expand).await.unwrap();
        assert_eq!(Value::Object(store.get_keys("", &expand).await.unwrap()), read);
    }
}

async fn a_callback_ends_on_false_or_deletion(store: &Metastore) {
    let (calls, mut called) = mpsc::unbounded_channel();
    let watching = store.watch_with_callback("a/key", |value: u32, path| {
        calls.send((value, path.to_owned())).is_ok()
    });
    let changing = async {
        for value in [1, 2] {
            store.update_key("a/key", &value).await.unwrap();
            assert_eq!(called.recv().await, Some((value, "/callbacks/a/key".into())));
        }
        assert_eq!(store.watch_with_callback("a/key", |_: u32, _| false).await, Ok(()));
        store.delete("a").await.unwrap();
    };
    assert_eq!(tokio::join!(watching, changing).0, Ok(()));
}

async fn queues_keep_their_order_and_time_out(store: &Metastore) {
    let (start, wait) = (Instant::now(), Duration::from_millis(200));
    assert_eq!(store.dequeue::<u32>("a/queue", Some(wait)).await, Ok(None));
    assert!(start.elapsed() >= wait);
    assert_eq!(
        tokio::join!(store.dequeue("a/queue", None), store.enqueue("a/queue", &99)).0,
        Ok(Some(99))
    );
    for item in 0..13 {
        store.enqueue("a/queue", &item).await.unwrap();
    }
    assert_eq!(store.list("a/queue").await.unwrap().len(), 0);
    for item in 0..12 {
        assert_eq!(store.dequeue("a/queue", AT_ONCE).await, Ok(Some(item)));
    }
    store.delete("a").await.unwrap();
    assert_eq!(store.dequeue::<u32>("a/queue", AT_ONCE).await, Ok(None));
}

async fn rival_consumers_get_each_item_once(store: &Metastore) {
    pass_items(store, async || {}).await;
}

/// One producer and two consumers, with `disturb` beside the second half of their work.
pub async fn pass_items(store: &Metastore, disturb: impl AsyncFnOnce()) {
    let consume = async || {
        let mut items = Vec::new();
        while let Some(item) = store.dequeue::<Option<u32>>("queue", None).await.unwrap().unwrap() {
            items.push(item);
        }
        assert!(items.is_sorted());
        items
    };
    let enqueue = async |items: Vec<Option<u32>>| {
        for item in items {
            store.enqueue("queue", &item).await.unwrap();
        }
    };
    let produce = async {
        enqueue((0..20).map(Some).collect()).await;
        tokio::join!(enqueue((20..40).map(Some).chain([None, None]).collect()), disturb());
    };
    let (mut items, others, ()) = tokio::join!(consume(), consume(), produce);
    items.extend(others);
    items.sort();
    assert_eq!(items, (0..40).collect::<Vec<_>>());
}
