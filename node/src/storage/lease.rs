//! The lease by which one process at a time has an application's shared data.
//!
//! The holder counts up a beat. Whoever sees that stand still for the length of a lease may raise
//! the fence, and then no write of the old holder passes. The holder stops serving a little before
//! that can happen. No clocks need agree.

// Only PostgreSQL's storage uses the parts for writes, and for a claim that does not stand by.
#![cfg_attr(not(feature = "postgres"), allow(dead_code))]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::error::{Code, Error, Result, refuse};
use crate::host::{Environment, Event, LeaseRow, lock, random_seed, wall_clock};
use crate::txn::Timestamp;

/// How long a beat must stand still before another process may take over.
pub(crate) const LEASE: Duration = Duration::from_secs(4);
/// How long after its last beat the holder goes on serving.
const TRUSTED: Duration = Duration::from_millis(3500);
const BEAT: Duration = Duration::from_millis(500);
pub(crate) const POLL: Duration = Duration::from_millis(100);
/// A new fence lies up to this far above the last.
const FENCE_STRIDE: u64 = 1 << 24;

pub(crate) const LEASE_LOST: &str =
    "another process has taken over its data, or PostgreSQL has lost writes that it had confirmed";

/// Where the [`LeaseRow`] is kept. Each operation ends in bounded time, and a change counts only
/// once it is durable.
pub(crate) trait Register: Send + Sync + 'static {
    /// What a new holder must know of the data.
    type Contents: Send;

    fn read(&self) -> impl Future<Output = Result<LeaseRow>> + Send;

    /// Sets the fence and starts the beat, if the row is still as it was seen.
    fn seize(
        &self,
        seen: LeaseRow,
        fence: i64,
    ) -> impl Future<Output = Result<Option<Self::Contents>>> + Send;

    /// Counts up the beat, if the fence is still this one.
    fn beat(&self, fence: i64) -> impl Future<Output = Result<bool>> + Send;
}

/// A moment by two clocks. One may stop while the machine sleeps, and the other may jump.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    steady: Instant,
    wall: Timestamp,
}

impl Moment {
    fn now(environment: Option<&dyn Environment>) -> Self {
        Self {
            steady: Instant::now(),
            wall: wall_clock(environment),
        }
    }
}

pub(crate) struct Lease {
    pub(crate) fence: i64,
    /// When the last beat that got through was sent.
    renewed: Mutex<Moment>,
    environment: Option<Arc<dyn Environment>>,
    pub(crate) lost: Event,
    /// The application wants to stop, so storage that is away is no longer waited for.
    pub(crate) closing: Event,
    /// Why the latest beat or write has failed, if it has.
    trouble: Mutex<Option<String>>,
}

/// What to do while another process holds the lease, or its register is away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfTaken {
    Fail,
    StandBy,
}

/// A process that wants the lease.
struct Candidate<'a, R> {
    register: &'a R,
    environment: Option<Arc<dyn Environment>>,
    /// A random step sets its fence apart from any that was handed out before the register went
    /// back in time.
    fence_step: i64,
    /// The row, and since when it has been seen so.
    watched: Option<(LeaseRow, Instant)>,
}

/// What one look at the register has shown.
enum Look<Contents> {
    Seized(Arc<Lease>, Contents),
    /// The row has changed since the last look, so its holder lives.
    Beating,
    /// It is too early to tell.
    Still,
}

impl<R: Register> Candidate<'_, R> {
    async fn look(&mut self) -> Result<Look<R::Contents>> {
        let row = self.register.read().await?;
        let (since, otherwise) = match self.watched {
            Some((before, since)) if before == row => (since, Look::Still),
            Some(_) => (Instant::now(), Look::Beating),
            None => (Instant::now(), Look::Still),
        };
        self.watched = Some((row, since));
        if row.beat.is_some() && since.elapsed() < LEASE {
            return Ok(otherwise);
        }

        let fence = row.fence.wrapping_add(self.fence_step);
        let sent = Moment::now(self.environment.as_deref());
        let Some(contents) = self.register.seize(row, fence).await? else {
            return Ok(otherwise);
        };
        let lease = Lease {
            fence,
            renewed: Mutex::new(sent),
            environment: self.environment.clone(),
            lost: Event::default(),
            closing: Event::default(),
            trouble: Mutex::default(),
        };
        Ok(Look::Seized(Arc::new(lease), contents))
    }
}

impl Lease {
    pub(crate) async fn acquire<R: Register>(
        register: &R,
        name: &str,
        if_taken: IfTaken,
        environment: Option<Arc<dyn Environment>>,
    ) -> Result<(Arc<Self>, R::Contents)> {
        let fence_step = 1 + (random_seed(environment.as_deref()) % FENCE_STRIDE) as i64;
        let mut candidate = Candidate {
            register,
            environment,
            fence_step,
            watched: None,
        };
        let mut has_seen_row = false;
        let mut last_reason = String::new();
        loop {
            let reason = match candidate.look().await {
                Ok(Look::Seized(lease, contents)) => return Ok((lease, contents)),
                Ok(Look::Still) => last_reason.clone(),
                Ok(Look::Beating) if if_taken == IfTaken::Fail => {
                    refuse!(
                        InUse,
                        "another process is using the data of {name} in PostgreSQL"
                    )
                }
                Ok(Look::Beating) => "another process holds its data".to_owned(),
                Err(error) => {
                    // A mistake in the configuration shows at the first contact. Later, any error
                    // is taken for an outage.
                    let is_outage = matches!(error.cause(), Code::Unreachable | Code::Timeout)
                        || has_seen_row && error.cause() != Code::Damaged;
                    if if_taken == IfTaken::Fail || !is_outage {
                        return Err(error);
                    }
                    // After an outage, the holder gets a whole lease to come back.
                    candidate.watched = None;
                    sleep(BEAT).await;
                    error.to_string()
                }
            };
            has_seen_row |= candidate.watched.is_some();
            if reason != last_reason {
                tracing::info!(application = name, reason, "it stands by");
                last_reason = reason;
            }
            sleep(POLL).await;
        }
    }

    pub(crate) fn now(&self) -> Moment {
        Moment::now(self.environment.as_deref())
    }

    /// Notes that a beat which was sent at that moment has got through.
    pub(crate) fn renew(&self, sent: Moment) {
        let mut renewed = lock(&self.renewed);
        if sent.steady > renewed.steady {
            *renewed = sent;
        }
    }

    /// Whether it is certain that no other process has taken over.
    pub(super) fn holds(&self) -> bool {
        let renewed = *lock(&self.renewed);
        let by_wall = Duration::from_nanos(self.now().wall.saturating_sub(renewed.wall));
        let age = renewed.steady.elapsed().max(by_wall);
        !self.lost.has_happened() && age < TRUSTED
    }

    /// Notes how a beat or a write has ended. Beats go on without calls, so a failure is never the
    /// last word.
    pub(crate) fn note(&self, failure: Option<&Error>) {
        *lock(&self.trouble) = failure.map(Error::to_string);
    }

    /// Why calls cannot count on the data now, if so.
    pub(super) fn trouble(&self) -> Option<String> {
        let trouble = lock(&self.trouble).clone();
        if trouble.is_none() && !self.holds() {
            return Some("its lease in PostgreSQL has not been renewed".to_owned());
        }
        trouble
    }

    /// Beats until the lease is lost. If this ends in any other way, the lease counts as lost too.
    pub(crate) async fn keep(&self, register: &impl Register, name: &str) {
        let _guard = LostOnDrop(self);
        let mut is_away = false;
        while !self.lost.has_happened() {
            let sent = self.now();
            let beaten = register.beat(self.fence).await;
            self.note(beaten.as_ref().err());
            let mut pause = BEAT;
            match &beaten {
                Ok(true) => self.renew(sent),
                Ok(false) => return,
                Err(_) if is_away => {}
                Err(error) => {
                    tracing::warn!(application = name, %error, "its lease cannot be renewed");
                    // The first failure is often only an old connection.
                    pause = POLL;
                }
            }
            is_away = beaten.is_err();
            sleep(pause).await;
        }
    }

    /// Stands by until this simulated process has the lease, and keeps that for as long as it
    /// lives.
    pub(crate) async fn simulated(
        environment: &Arc<dyn Environment>,
        name: &str,
    ) -> Result<Arc<Self>> {
        let register = SimulatedRegister(environment.clone());
        let (lease, ()) =
            Self::acquire(&register, name, IfTaken::StandBy, Some(environment.clone())).await?;
        let kept = lease.clone();
        let name = name.to_owned();
        tokio::spawn(async move { kept.keep(&register, &name).await });
        Ok(lease)
    }
}

struct LostOnDrop<'a>(&'a Lease);

impl Drop for LostOnDrop<'_> {
    fn drop(&mut self) {
        self.0.lost.raise();
    }
}

struct SimulatedRegister(Arc<dyn Environment>);

impl SimulatedRegister {
    /// The request and its answer each take a moment, in which anything can happen.
    async fn update<T: Default>(&self, mut change: impl FnMut(&mut LeaseRow) -> T) -> Result<T> {
        sleep(Duration::from_millis(1)).await;
        let mut result = T::default();
        let is_reached = self.0.update_lease(&mut |row| result = change(row));
        sleep(Duration::from_millis(1)).await;
        if !is_reached {
            refuse!(Unreachable, "the shared storage cannot be reached");
        }
        Ok(result)
    }
}

impl Register for SimulatedRegister {
    type Contents = ();

    async fn read(&self) -> Result<LeaseRow> {
        self.update(|row| *row).await
    }

    async fn seize(&self, seen: LeaseRow, fence: i64) -> Result<Option<()>> {
        self.update(|row| {
            if *row != seen {
                return None;
            }
            *row = LeaseRow {
                fence,
                beat: Some(0),
            };
            Some(())
        })
        .await
    }

    async fn beat(&self, fence: i64) -> Result<bool> {
        self.update(|row| {
            if row.fence == fence {
                row.beat = row.beat.map(|beat| beat + 1);
            }
            row.fence == fence
        })
        .await
    }
}
