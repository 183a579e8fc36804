//! What the admin port reports.

use std::time::{Duration, SystemTime};

use http::StatusCode;
use parking_lot::Mutex;
use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub struct Metrics {
    requests: Family<Labels, Counter>,
    latency: Family<Labels, Histogram>,
    reloads: ByOutcome,
    lookups: ByOutcome,
    /// When it was, and why it failed if it did.
    pub last_reload: Mutex<Option<(SystemTime, Option<String>)>>,
}

type ByOutcome = Family<[(&'static str, &'static str); 1], Counter>;

/// Never the path, of which callers could make any number.
#[derive(Clone, Debug, Hash, PartialEq, Eq, EncodeLabelSet)]
struct Labels {
    rule: String,
    status: u16,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            requests: Family::default(),
            latency: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.000_25, 4.0, 9))),
            reloads: from_zero(&["ok", "failed"]),
            lookups: from_zero(&["hit", "miss", "bypass"]),
            last_reload: Mutex::default(),
        }
    }
}

/// A counter that appears only with its first event hides that event from `rate()`.
fn from_zero(outcomes: &[&'static str]) -> ByOutcome {
    let family = ByOutcome::default();
    outcomes.iter().for_each(|outcome| drop(family.get_or_create(&[("outcome", outcome)])));
    family
}

impl Metrics {
    pub fn count_request(&self, rule: &str, status: StatusCode, took: Duration) {
        let labels = Labels { rule: rule.to_owned(), status: status.as_u16() };
        self.requests.get_or_create(&labels).inc();
        self.latency.get_or_create(&labels).observe(took.as_secs_f64());
    }

    pub fn count_lookup(&self, outcome: &'static str) {
        self.lookups.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub fn count_reload(&self, failure: Option<String>) {
        self.reloads.get_or_create(&[("outcome", if failure.is_some() { "failed" } else { "ok" })]).inc();
        *self.last_reload.lock() = Some((SystemTime::now(), failure));
    }

    /// In the OpenMetrics text format, with these gauges added: a name, its meaning, its value.
    pub fn encode(&self, gauges: &[(&str, &str, usize)]) -> String {
        let mut registry = Registry::with_prefix("keygate");
        registry.register("requests", "Requests answered", self.requests.clone());
        registry.register(
            "request_duration_seconds",
            "Time from a request's head to its response's",
            self.latency.clone(),
        );
        registry.register("reloads", "Reloads of the config", self.reloads.clone());
        registry.register("cache_lookups", "Requests for the pages of cached rules", self.lookups.clone());
        for (name, meaning, value) in gauges {
            registry.register(*name, *meaning, ConstGauge::new(*value as i64));
        }
        let mut text = String::new();
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}
