//! Decoding that no stored object can make fail.
//!
//! The API server stores times up to the end of the year 9999, and ours end a day earlier. Anybody
//! can write one, in a Secret's managed fields for instance, and it would fail the whole list.

use std::borrow::Cow;

use kube::Resource;
use kube::core::ObjectMeta;
use kube::runtime::watcher::Event;
use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error};
use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Lenient<K>(K);

impl<K> Lenient<K> {
    pub fn unwrap(event: Event<Self>) -> Event<K> {
        match event {
            Event::Apply(Self(object)) => Event::Apply(object),
            Event::Delete(Self(object)) => Event::Delete(object),
            Event::Init => Event::Init,
            Event::InitApply(Self(object)) => Event::InitApply(object),
            Event::InitDone => Event::InitDone,
        }
    }

    pub fn into_inner(self) -> K {
        self.0
    }
}

impl<'de, K: DeserializeOwned> Deserialize<'de> for Lenient<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut object = Value::deserialize(deserializer)?;
        let decoded = K::deserialize(&object).or_else(|_| {
            bring_forward(&mut object);
            K::deserialize(&object)
        });
        decoded.map(Self).map_err(D::Error::custom)
    }
}

fn bring_forward(value: &mut Value) {
    match value {
        Value::String(text) if text.starts_with("9999-12-3") && text.ends_with('Z') => {
            *text = "9999-12-29T00:00:00Z".into();
        }
        Value::Array(items) => items.iter_mut().for_each(bring_forward),
        Value::Object(fields) => fields.values_mut().for_each(bring_forward),
        _ => {}
    }
}

impl<K: Resource<DynamicType = ()>> Resource for Lenient<K> {
    type DynamicType = ();
    type Scope = K::Scope;

    fn kind(_: &()) -> Cow<'_, str> {
        K::kind(&())
    }

    fn group(_: &()) -> Cow<'_, str> {
        K::group(&())
    }

    fn version(_: &()) -> Cow<'_, str> {
        K::version(&())
    }

    fn plural(_: &()) -> Cow<'_, str> {
        K::plural(&())
    }

    fn metadata_api() -> bool {
        K::metadata_api()
    }

    fn meta(&self) -> &ObjectMeta {
        self.0.meta()
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        self.0.meta_mut()
    }
}
