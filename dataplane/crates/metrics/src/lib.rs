//! Metrics as plain values, read at the time of asking, and their text for Prometheus.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

pub use prometheus_text::CONTENT_TYPE;

/// Label names with their values. To keep them bounded, the values name only what resources declare.
pub type Labels = Vec<(&'static str, String)>;

/// One metric, with a sample for each set of labels.
#[derive(Clone, Debug)]
pub struct Metric {
    /// The full name. As Prometheus's convention has it, a counter's ends in `_total`.
    pub name: &'static str,
    /// One sentence for `/metrics` and the console.
    pub help: &'static str,
    /// The values now.
    pub samples: Vec<Sample>,
}

/// One value of a metric.
#[derive(Clone, Debug)]
pub struct Sample {
    /// What the value is of.
    pub labels: Labels,
    /// The value.
    pub value: u64,
}

/// A metric that has one sample for each item of type `T`.
pub struct Definition<T> {
    /// See [`Metric::name`].
    pub name: &'static str,
    /// See [`Metric::help`].
    pub help: &'static str,
    /// Reads an item's value.
    pub read: fn(&T) -> u64,
}

/// The metrics of one scrape, in the order in which they were added.
#[derive(Clone, Debug, Default)]
pub struct Metrics(Vec<Metric>);

impl Metrics {
    /// Adds a metric. It is listed with its help text even if it has no samples.
    pub fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        samples: impl IntoIterator<Item = (Labels, u64)>,
    ) {
        let samples = samples.into_iter().map(|(labels, value)| Sample { labels, value });
        self.0.push(Metric { name, help, samples: samples.collect() });
    }

    /// Adds a metric that has one sample and no labels.
    pub fn add_single(&mut self, name: &'static str, help: &'static str, value: u64) {
        self.add(name, help, [(Labels::new(), value)]);
    }

    /// Adds each of the defined metrics, with a sample for each item.
    pub fn add_all<T>(&mut self, definitions: &[Definition<T>], items: &[(Labels, T)]) {
        for Definition { name, help, read } in definitions {
            self.add(name, help, items.iter().map(|(labels, item)| (labels.clone(), read(item))));
        }
    }

    /// Moves the metrics of `other` behind these.
    pub fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    /// The metrics, in order.
    pub fn iter(&self) -> impl Iterator<Item = &Metric> {
        self.0.iter()
    }

    /// The body of `/metrics`, whose type is [`CONTENT_TYPE`].
    pub fn into_text(self) -> String {
        let mut registry = Registry::default();
        registry.register_collector(Box::new(self));
        let mut text = String::new();
        // Only the writer can fail, and a string never does.
        let _ = prometheus_text::encode(&mut text, &registry);
        text
    }
}

impl Collector for Metrics {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for Metric { name, help, samples } in &self.0 {
            // The encoder puts a counter's suffix back.
            let counter = name.strip_suffix("_total");
            let kind = if counter.is_some() { MetricType::Counter } else { MetricType::Gauge };
            let mut family =
                encoder.encode_descriptor(counter.unwrap_or(name), help, None, kind)?;
            for Sample { labels, value } in samples {
                let mut sample = family.encode_family(labels)?;
                match counter {
                    Some(_) => sample.encode_counter::<Labels, _, u64>(value, None)?,
                    None => sample.encode_gauge(value)?,
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_keep_their_suffix_and_label_values_stay_text() {
        let mut metrics = Metrics::default();
        metrics.add_single("open", "Open things.", 3);
        metrics.add("calls_total", "Calls.", [(vec![("realm", "a\"b\\c\nd".into())], 7)]);
        metrics.add("unused", "Nothing yet.", []);
        let expected = [
            "# HELP open Open things.",
            "# TYPE open gauge",
            "open 3",
            "# HELP calls_total Calls.",
            "# TYPE calls_total counter",
            r#"calls_total{realm="a\"b\\c\nd"} 7"#,
            "# HELP unused Nothing yet.",
            "# TYPE unused gauge",
        ];
        assert_eq!(metrics.into_text().lines().collect::<Vec<_>>(), expected);
    }
}
