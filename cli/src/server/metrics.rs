//! Counts what the server does, and tells it in Prometheus's text format.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use pleach_node::{Application, PeerStatus, Stats};

/// The upper bounds of the buckets, in seconds.
const BOUNDS: [f64; 9] = [
    0.001,
    0.005,
    0.025,
    0.1,
    0.5,
    2.5,
    10.0,
    60.0,
    f64::INFINITY,
];

#[derive(Default)]
pub struct Metrics(Mutex<Counts>);

#[derive(Clone, Default)]
struct Counts {
    requests: BTreeMap<(&'static str, u16), u64>,
    durations: BTreeMap<&'static str, ([u64; BOUNDS.len()], f64)>,
    /// Round trips, bytes and retries.
    calls: [u64; 3],
}

fn label(name: &str, value: &str) -> String {
    format!(
        "{name}=\"{}\"",
        value
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('\n', "\\n")
    )
}

impl Metrics {
    fn counts(&self) -> std::sync::MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn request(&self, route: &'static str, status: u16, elapsed: Duration) {
        let (mut counts, seconds) = (self.counts(), elapsed.as_secs_f64());
        *counts.requests.entry((route, status)).or_default() += 1;
        let (buckets, sum) = counts.durations.entry(route).or_default();
        buckets
            .iter_mut()
            .zip(BOUNDS)
            .for_each(|(count, bound)| *count += u64::from(seconds <= bound));
        *sum += seconds;
    }

    pub fn call(&self, stats: &Stats) {
        self.counts()
            .calls
            .iter_mut()
            .zip([stats.round_trips, stats.bytes, stats.retries])
            .for_each(|it| *it.0 += it.1);
    }

    pub fn text(&self, application: &Application) -> String {
        let (counts, status, mut out) =
            (self.counts().clone(), application.status(), String::new());
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
            out += &format!("# HELP pleach_{name} {help}\n# TYPE pleach_{name} {kind}\n");
            out.extend(
                samples
                    .iter()
                    .map(|(labels, value)| format!("pleach_{name}{labels} {value}\n")),
            );
        };
        let requests = counts.requests.iter().map(|((route, status), &count)| {
            (
                format!("{{route=\"{route}\",status=\"{status}\"}}"),
                count as f64,
            )
        });
        family(
            "http_requests_total",
            "counter",
            "Requests that were answered.",
            requests.collect(),
        );
        let histogram = counts.durations.iter().flat_map(|(route, (buckets, sum))| {
            let bucket = move |(bound, &count): (f64, &u64)| {
                (
                    format!(
                        "_bucket{{route=\"{route}\",le=\"{}\"}}",
                        bound.to_string().replace("inf", "+Inf")
                    ),
                    count as f64,
                )
            };
            let totals = [("sum", *sum), ("count", buckets[BOUNDS.len() - 1] as f64)];
            BOUNDS
                .into_iter()
                .zip(buckets)
                .map(bucket)
                .chain(totals.map(|it| (format!("_{}{{route=\"{route}\"}}", it.0), it.1)))
        });
        family(
            "http_request_seconds",
            "histogram",
            "The time until an answer began.",
            histogram.collect(),
        );
        for (name, kind, help, value) in [
            (
                "call_round_trips_total",
                "counter",
                "Waits of calls for peers.",
                counts.calls[0],
            ),
            (
                "call_bytes_total",
                "counter",
                "Bytes that calls exchanged with peers.",
                counts.calls[1],
            ),
            (
                "call_retries_total",
                "counter",
                "Attempts that were given up and made again.",
                counts.calls[2],
            ),
            (
                "transactions_in_doubt",
                "gauge",
                "Votes whose outcome is not known.",
                status.in_doubt.len() as u64,
            ),
            (
                "undelivered_commits",
                "gauge",
                "Commits that a peer has not heard of.",
                status.undelivered as u64,
            ),
            (
                "workspaces",
                "gauge",
                "Attempts under way that span applications.",
                status.workspaces as u64,
            ),
            (
                "memory_reserved_bytes",
                "gauge",
                "The part of memory_mb in use.",
                application.reserved_memory() as u64,
            ),
        ] {
            family(name, kind, help, vec![(String::new(), value as f64)]);
        }
        let elements = status
            .counts
            .iter()
            .map(|(name, count)| (format!("{{{}}}", label("type", name)), *count as f64));
        family(
            "elements",
            "gauge",
            "Elements of exactly this type.",
            elements.collect(),
        );
        let peers = |value: fn(&PeerStatus) -> Option<f64>| {
            status
                .peers
                .iter()
                .filter_map(|it| Some((format!("{{{}}}", label("peer", &it.name)), value(it)?)))
                .collect()
        };
        family(
            "peer_up",
            "gauge",
            "1 if there is a connection.",
            peers(|it| Some(it.round_trip_time.is_some().into())),
        );
        family(
            "peer_round_trip_seconds",
            "gauge",
            "As measured.",
            peers(|it| Some(it.round_trip_time?.as_secs_f64())),
        );
        family(
            "peer_references",
            "gauge",
            "Reference nodes for its elements.",
            peers(|it| Some(it.references as f64)),
        );
        family(
            "peer_mismatches",
            "gauge",
            "Names that it does not export as expected.",
            peers(|it| Some(it.mismatches.len() as f64)),
        );
        out
    }
}
