//! The lease by which one process at a time has an application's shared data.
//!
//! The holder counts up a beat. Whoever sees that stand still for the length of a lease may raise
//! the fence, and then no write of the old holder passes. The holder stops serving a little before
//! that can happen. No clocks need agree.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::error::{Code, Error, Result, refuse};
use crate::host::environment::{Environment, lock};
use crate::runtime::node::{Event, Node, wall_clock};
use crate::txn::Timestamp;

pub(crate) const LEASE: Duration = Duration::from_secs(4);
const TRUSTED: Duration = Duration::from_millis(3500);
const BEAT: Duration = Duration::from_millis(500);
pub(crate) const POLL: Duration = Duration::from_millis(100);

pub(crate) const LEASE_LOST: &str =
    "another process has taken over its data, or PostgreSQL has lost writes that it had confirmed";

/// What the shared storage says of its holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LeaseRow {
    /// Only writes that come with this number pass.
    pub fence: i64,
    /// Nothing if the last holder has let go.
    pub beat: Option<i64>,
}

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

impl Lease {
    /// `random` sets this holder's fence apart from any that was handed out before the register
    /// went back in time.
    pub(crate) async fn acquire<R: Register>(
        register: &R,
        name: &str,
        if_taken: IfTaken,
        random: u64,
        environment: Option<Arc<dyn Environment>>,
    ) -> Result<(Arc<Self>, R::Contents)> {
        let mut watched: Option<(LeaseRow, Instant)> = None;
        let mut has_stood_by = false;
        let mut last_reason = String::new();
        loop {
            let mut is_beating = false;
            let attempt = async {
                let row = register.read().await?;
                is_beating = watched.is_some_and(|(before, _)| before != row);
                let since = watched
                    .filter(|(before, _)| *before == row)
                    .map_or_else(Instant::now, |it| it.1);
                watched = Some((row, since));
                if row.beat.is_some() && since.elapsed() < LEASE {
                    return Ok(None);
                }
                let fence = row.fence.wrapping_add(1 + (random % (1 << 24)) as i64);
                let sent = Moment::now(environment.as_deref());
                Ok::<_, Error>(
                    register
                        .seize(row, fence)
                        .await?
                        .map(|contents| (fence, sent, contents)),
                )
            };
            let reason = match attempt.await {
                Ok(Some((fence, sent, contents))) => {
                    let lease = Self {
                        fence,
                        renewed: Mutex::new(sent),
                        environment,
                        lost: Event::default(),
                        closing: Event::default(),
                        trouble: Mutex::default(),
                    };
                    return Ok((Arc::new(lease), contents));
                }
                Ok(None) if !is_beating => last_reason.clone(),
                Ok(None) if if_taken == IfTaken::StandBy => {
                    "another process holds its data".to_owned()
                }
                Ok(None) => refuse!(
                    InUse,
                    "another process is using the data of {name} in PostgreSQL"
                ),
                // A mistake in the configuration shows at the first contact. Later, any error is
                // taken for an outage.
                Err(error)
                    if if_taken == IfTaken::StandBy
                        && (has_stood_by && error.cause() != Code::Damaged
                            || matches!(error.cause(), Code::Unreachable | Code::Timeout)) =>
                {
                    // After an outage, the holder gets a whole lease to come back.
                    watched = None;
                    sleep(BEAT).await;
                    error.to_string()
                }
                Err(error) => return Err(error),
            };
            has_stood_by |= watched.is_some();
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
    pub(crate) fn holds(&self) -> bool {
        let renewed = *lock(&self.renewed);
        let by_wall = Duration::from_nanos(self.now().wall.saturating_sub(renewed.wall));
        !self.lost.has_happened() && renewed.steady.elapsed().max(by_wall) < TRUSTED
    }

    /// Notes how a beat or a write has ended. Beats go on without calls, so a failure is never the
    /// last word.
    pub(crate) fn note(&self, failure: Option<&Error>) {
        *lock(&self.trouble) = failure.map(Error::to_string);
    }

    /// Why calls cannot count on the data now, if so.
    fn trouble(&self) -> Option<String> {
        let lapse =
            || (!self.holds()).then(|| "its lease in PostgreSQL has not been renewed".to_owned());
        lock(&self.trouble).clone().or_else(lapse)
    }

    /// Beats until the lease is lost. If this ends in any other way, the lease counts as lost too.
    pub(crate) async fn keep(&self, register: &impl Register, name: &str) {
        let _loses = Loses(self);
        let mut is_away = false;
        while !self.lost.has_happened() {
            let sent = self.now();
            let beaten = register.beat(self.fence).await;
            self.note(beaten.as_ref().err());
            match &beaten {
                Ok(true) => self.renew(sent),
                Ok(false) => return,
                Err(error) if !is_away => {
                    tracing::warn!(application = name, %error, "its lease cannot be renewed")
                }
                Err(_) => {}
            }
            // The first failure is often only an old connection.
            sleep(if beaten.is_err() && !is_away {
                POLL
            } else {
                BEAT
            })
            .await;
            is_away = beaten.is_err();
        }
    }
}

struct Loses<'a>(&'a Lease);

impl Drop for Loses<'_> {
    fn drop(&mut self) {
        self.0.lost.raise();
    }
}

impl Node {
    /// Why its database cannot be used now. Nothing if it can, or if there is none.
    pub(crate) async fn database_trouble(&self) -> Option<String> {
        match &self.source {
            Some(source) => source.trouble(self.name()).await,
            None => self.lease.as_ref()?.trouble(),
        }
    }
}

/// The register of a simulation.
pub(crate) struct Simulated(Arc<dyn Environment>);

impl Simulated {
    /// Stands by until this process has the lease, and keeps that for as long as the simulated
    /// process lives.
    pub(crate) async fn hold(environment: &Arc<dyn Environment>, name: &str) -> Result<Arc<Lease>> {
        let register = Self(environment.clone());
        let (lease, ()) = Lease::acquire(
            &register,
            name,
            IfTaken::StandBy,
            environment.seed(),
            Some(environment.clone()),
        )
        .await?;
        let kept = lease.clone();
        let name = name.to_owned();
        tokio::spawn(async move { kept.keep(&register, &name).await });
        Ok(lease)
    }

    /// The request and its answer each take a moment, in which anything can happen.
    async fn update<T: Default>(&self, mut change: impl FnMut(&mut LeaseRow) -> T) -> Result<T> {
        sleep(Duration::from_millis(1)).await;
        let mut result = T::default();
        let reached = self.0.update_lease(&mut |row| result = change(row));
        sleep(Duration::from_millis(1)).await;
        if !reached {
            refuse!(Unreachable, "the shared storage cannot be reached");
        }
        Ok(result)
    }
}

impl Register for Simulated {
    type Contents = ();

    async fn read(&self) -> Result<LeaseRow> {
        self.update(|row| *row).await
    }

    async fn seize(&self, seen: LeaseRow, fence: i64) -> Result<Option<()>> {
        self.update(|row| {
            let is_unchanged = *row == seen;
            if is_unchanged {
                *row = LeaseRow {
                    fence,
                    beat: Some(0),
                };
            }
            is_unchanged.then_some(())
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
