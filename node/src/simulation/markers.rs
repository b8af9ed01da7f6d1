//! The markers of a simulated database.

use futures_util::future::BoxFuture;
use pleach_protocol::message::Attempt;

use super::{SimulatedDatabase, State, StoredMarker};
use crate::database::{Marker, MarkerState, Markers};
use crate::error::Result;
use crate::txn::Timestamp;

impl State {
    fn resolve(&mut self, attempt: &Attempt, commit: Option<Timestamp>) -> Option<Timestamp> {
        if let Some((_, graph)) = self.prepared.take_if(|(it, _)| it == attempt) {
            self.holder = None;
            match commit {
                Some(at) => {
                    self.committed().0 = graph;
                    self.markers.get_mut(attempt)?.marker.state = MarkerState::Committed(at);
                }
                None => drop(self.markers.remove(attempt)),
            }
        }
        match self.markers.get(attempt)?.marker.state {
            MarkerState::Committed(at) => Some(at),
            _ => None,
        }
    }
}

impl Markers for SimulatedDatabase {
    fn fence<'a>(&'a self, attempt: &'a Attempt) -> BoxFuture<'a, Result<Marker>> {
        let fence = || StoredMarker {
            marker: Marker {
                attempt: attempt.clone(),
                state: MarkerState::Aborted,
                children: Vec::new(),
                receipt: None,
            },
            is_pending: false,
        };
        Box::pin(self.ask(move |state| {
            let stored = state.markers.entry(attempt.clone()).or_insert_with(fence);
            stored.marker.clone()
        }))
    }

    fn peek<'a>(&'a self, attempt: &'a Attempt) -> BoxFuture<'a, Result<Option<Marker>>> {
        Box::pin(self.ask(|state| state.markers.get(attempt).map(|it| it.marker.clone())))
    }

    fn resolve<'a>(
        &'a self,
        attempt: &'a Attempt,
        commit: Option<Timestamp>,
    ) -> BoxFuture<'a, Result<Option<Timestamp>>> {
        Box::pin(self.ask(move |state| state.resolve(attempt, commit)))
    }

    fn pending(&self) -> BoxFuture<'_, Result<Vec<Marker>>> {
        Box::pin(self.ask(|state| {
            let pending = state.markers.values().filter(|it| it.is_pending);
            pending.map(|it| it.marker.clone()).collect()
        }))
    }

    fn forget<'a>(&'a self, attempts: &'a [Attempt]) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.ask(move |state| {
            for attempt in attempts {
                if let Some(mut stored) = state.markers.remove(attempt)
                    && stored.marker.receipt.is_some()
                {
                    stored.is_pending = false;
                    state.markers.insert(attempt.clone(), stored);
                }
            }
        }))
    }

    fn with_receipt<'a>(&'a self, key: &'a str) -> BoxFuture<'a, Result<Option<Marker>>> {
        Box::pin(self.ask(move |state| {
            let mut markers = state.markers.values().map(|it| &it.marker);
            let has_key = |it: &&Marker| it.receipt.as_ref().is_some_and(|keyed| keyed.key == key);
            markers.find(has_key).cloned()
        }))
    }
}
