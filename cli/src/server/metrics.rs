//! Counts what the server does, and tells it in Prometheus's text format.
//!
//! Only the counters live here. The gauges are read from the application at each scrape, into a
//! registry of that scrape's own, so none is ever stale.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use pleach_node::{Application, PeerStatus, Stats};
use prometheus_client::encoding::{EncodeLabelSet, prometheus_text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::failure::StatusCode;

/// The upper bounds of the buckets, in seconds.
const BUCKETS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0];

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct RouteAndStatus {
    route: String,
    status: u16,
}

/// The name and the value of a metric's only label.
type Label = [(&'static str, String); 1];

pub(super) struct Metrics {
    requests: Family<RouteAndStatus, Counter>,
    durations: Family<Label, Histogram>,
    round_trips: Counter,
    bytes: Counter,
    retries: Counter,
}

impl Metrics {
    pub(super) fn new() -> Self {
        Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(BUCKETS)),
            round_trips: Counter::default(),
            bytes: Counter::default(),
            retries: Counter::default(),
        }
    }

    pub(super) fn count_request(&self, route: &str, status: StatusCode, elapsed: Duration) {
        let labels = RouteAndStatus {
            route: route.to_owned(),
            status: status.as_u16(),
        };
        self.requests.get_or_create(&labels).inc();
        let label = [("route", labels.route)];
        self.durations
            .get_or_create(&label)
            .observe(elapsed.as_secs_f64());
    }

    pub(super) fn count_call(&self, stats: &Stats) {
        self.round_trips.inc_by(stats.round_trips);
        self.bytes.inc_by(stats.bytes);
        self.retries.inc_by(stats.retries);
    }

    pub(super) fn text(&self, application: &Application) -> String {
        let mut registry = Registry::with_prefix("pleach");
        self.register_counters(&mut registry);
        register_gauges(&mut registry, application);
        encode(&registry)
    }

    /// The library adds `_total` to the name of a counter, and a full stop to each help text.
    fn register_counters(&self, registry: &mut Registry) {
        registry.register(
            "http_requests",
            "Requests that were answered",
            self.requests.clone(),
        );
        registry.register(
            "http_request_seconds",
            "The time until an answer began",
            self.durations.clone(),
        );
        registry.register(
            "call_round_trips",
            "Waits of calls for peers",
            self.round_trips.clone(),
        );
        registry.register(
            "call_bytes",
            "Bytes that calls exchanged with peers",
            self.bytes.clone(),
        );
        registry.register(
            "call_retries",
            "Attempts that were given up and made again",
            self.retries.clone(),
        );
    }
}

fn register_gauges(registry: &mut Registry, application: &Application) {
    let status = application.status();
    let mut gauge = |name: &str, help: &str, value: usize| {
        registry.register(name, help, ConstGauge::new(value));
    };
    gauge(
        "transactions_in_doubt",
        "Votes whose outcome is not known",
        status.in_doubt.len(),
    );
    gauge(
        "undelivered_commits",
        "Commits that a peer has not heard of",
        status.undelivered,
    );
    gauge(
        "workspaces",
        "Attempts under way that span applications",
        status.workspaces,
    );
    gauge(
        "memory_reserved_bytes",
        "The part of memory_mb in use",
        application.reserved_memory(),
    );

    let elements = Family::<Label, Gauge>::default();
    for (name, count) in status.counts {
        elements.get_or_create(&[("type", name)]).set(count as i64);
    }
    registry.register("elements", "Elements of exactly this type", elements);
    register_peers(registry, &status.peers);
}

fn register_peers(registry: &mut Registry, peers: &[PeerStatus]) {
    let up = Family::<Label, Gauge>::default();
    let round_trips = Family::<Label, Gauge<f64, AtomicU64>>::default();
    let references = Family::<Label, Gauge>::default();
    let mismatches = Family::<Label, Gauge>::default();
    for peer in peers {
        let label = [("peer", peer.name.clone())];
        up.get_or_create(&label)
            .set(peer.round_trip_time.is_some().into());
        if let Some(time) = peer.round_trip_time {
            round_trips.get_or_create(&label).set(time.as_secs_f64());
        }
        references.get_or_create(&label).set(peer.references as i64);
        mismatches
            .get_or_create(&label)
            .set(peer.mismatches.len() as i64);
    }
    registry.register("peer_up", "1 if there is a connection", up);
    registry.register("peer_round_trip_seconds", "As measured", round_trips);
    registry.register(
        "peer_references",
        "Reference nodes for its elements",
        references,
    );
    registry.register(
        "peer_mismatches",
        "Names that it does not export as expected",
        mismatches,
    );
}

fn encode(registry: &Registry) -> String {
    let mut text = String::new();
    prometheus_text::encode(&mut text, registry).expect("writing to a string cannot fail");
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_counted_under_the_released_names_and_labels() {
        let metrics = Metrics::new();
        metrics.count_request("call", StatusCode::OK, Duration::from_secs(3));
        let mut registry = Registry::with_prefix("pleach");
        metrics.register_counters(&mut registry);
        let text = encode(&registry);
        for line in [
            "# TYPE pleach_http_requests_total counter",
            r#"pleach_http_requests_total{route="call",status="200"} 1"#,
            r#"pleach_http_request_seconds_bucket{route="call",le="2.5"} 0"#,
            r#"pleach_http_request_seconds_bucket{route="call",le="10"} 1"#,
        ] {
            assert!(text.lines().any(|it| it == line), "no `{line}` in:\n{text}");
        }
    }
}
