//! How two peers meet. Each greets the other, on a stream that then stays open.
//!
//! The answer has the *epoch* of the greeted home's data, then its interface, and then its
//! statistics, again whenever those have drifted. The stream ends when the epoch is no longer true
//! or the connection is lost, and the greeter greets again. An epoch that differs from the last one
//! makes it reconcile its references.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::Stream;
use pleach_protocol::message::{Reply, Request};
use pleach_schema::HomeId;
use tokio::time::sleep;

use super::{Membership, Standing, UPKEEP};
use crate::datum::mix;
use crate::error::{Error, Result, refuse};
use crate::model::Sweep;
use crate::remote::{Caller, read_statistics};

/// One drift is often followed by the next, as during an import of several types.
const PAUSE_BEFORE_STATISTICS: Duration = Duration::from_millis(5);
const PAUSE_BETWEEN_GREETINGS: Duration = Duration::from_millis(250);

/// The greeted side.
impl Membership {
    pub(crate) async fn answer_greeting(&self, mut caller: Caller<'_>) {
        let epoch = self.epoch_for(&caller);
        let is_referred = self.ledger.head().referred(caller.home).next().is_some();
        if caller
            .reply(&Reply::Greeting { epoch, is_referred })
            .await
            .is_err()
        {
            return;
        }
        // An interface that is too large for a frame is not compared. Each block is checked all the
        // same.
        let interface = self.host.module.offered_to(caller.name);
        let _ = caller
            .reply(&Reply::Interface(interface.into_iter().collect()))
            .await;

        let cancelled = caller.stream.cancelled();
        tokio::select! {
            biased;
            () = cancelled => {}
            _ = self.send_statistics(&mut caller, epoch) => {}
        }
    }

    /// A number that changes whenever the peer must reconcile its references to us.
    fn epoch_for(&self, caller: &Caller) -> u64 {
        let epoch = self
            .ledger
            .with(|ledger| mix(ledger.epoch, ledger.peer(caller.name).resets));
        // A peer of the first version cannot compare references, so it is made to reconcile after
        // each of our starts.
        if caller.version() == 1 && self.home.keeps_referrers() {
            epoch ^ self.host.run
        } else {
            epoch
        }
    }

    /// Now and after each drift, for as long as the epoch that was told is true.
    async fn send_statistics(&self, caller: &mut Caller<'_>, told: u64) -> Result<()> {
        while self.epoch_for(caller) == told {
            let drifted = self.ledger.drifted.next();
            caller
                .reply(&Reply::Census(self.home.statistics(caller.view)))
                .await?;
            let epoch_changed = async {
                while self.epoch_for(caller) == told {
                    sleep(UPKEEP).await;
                }
            };
            tokio::select! {
                biased;
                () = epoch_changed => {}
                () = drifted => sleep(PAUSE_BEFORE_STATISTICS).await,
            }
        }
        Ok(())
    }
}

/// Why a peer is no longer met.
enum Parting {
    /// It has ended its answer, and wants to be greeted again.
    Ended,
    Failed(Error),
}

impl From<Error> for Parting {
    fn from(error: Error) -> Self {
        Parting::Failed(error)
    }
}

/// The greeter's side.
impl Membership {
    /// Meets a peer, and again whenever the two have parted.
    pub(crate) async fn stay_in_touch(self: Arc<Self>, peer: String) {
        loop {
            let Err(parting) = self.meet_and_listen(&peer).await;
            let was_met = self.is_met(&peer);
            let standing = match &parting {
                Parting::Ended => Standing::Unmet,
                Parting::Failed(error) => Standing::Troubled(error.clone()),
            };
            self.set_standing(&peer, standing);

            let is_stopping = self.host.stopping.has_happened();
            match parting {
                Parting::Ended => sleep(PAUSE_BETWEEN_GREETINGS / 10).await,
                Parting::Failed(_) if is_stopping => sleep(PAUSE_BETWEEN_GREETINGS / 10).await,
                // It may only have restarted, so the first new try comes at once.
                Parting::Failed(error) if was_met => {
                    tracing::info!(application = self.host.name(), %error, "a peer is gone");
                }
                Parting::Failed(_) => sleep(PAUSE_BETWEEN_GREETINGS).await,
            }
        }
    }

    async fn meet_and_listen(self: &Arc<Self>, peer: &str) -> Result<Infallible, Parting> {
        let Some(home) = self.host.layout.catalog.home(peer) else {
            return Err(Error::internal("a peer has no home").into());
        };
        let mut stream = self.meet(home).await?;
        self.set_standing(peer, Standing::Met);
        while self.hear_statistics(home, &mut stream).await? {}
        Err(Parting::Ended)
    }

    /// Greets a home and makes our references agree with its data. Returns the open answer.
    async fn meet(self: &Arc<Self>, home: HomeId) -> Result<Stream> {
        let peer = self.host.home_name(home);
        let (greeting, mut stream) = self.network.ask(peer, &Request::Hello).await?;
        let Reply::Greeting { epoch, is_referred } = greeting else {
            refuse!(Protocol, "{peer} did not answer a greeting")
        };
        self.hear_statistics(home, &mut stream).await?;
        self.measure_links();

        // Either side may have lost data.
        let epochs = self.ledger.with(|ledger| mix(ledger.epoch, epoch));
        let has_new_epoch = self.ledger.with(|ledger| ledger.peer(peer).reconciled) != epochs;
        // A held transaction may be about to add references.
        let kind = self.host.layout.reference_kind(home);
        let may_refer = self
            .ledger
            .with(|ledger| ledger.head.count(kind) > 0 || ledger.holds_any());
        let has_records = may_refer || is_referred;
        let is_source = self.host.module.is_source(home);

        if has_new_epoch {
            if may_refer && is_source {
                self.sweep_home(home, Sweep::Careful).await?;
            } else if has_records && !self.host.has_bug("no reconciliation") {
                self.reconcile(home).await?;
            }
            self.ledger
                .with(|ledger| ledger.set_reconciled(peer, epochs));
        } else if has_records && !is_source {
            self.agree_with(home).await;
        }
        Ok(stream)
    }

    /// Takes in the next statistics, and the interface if that comes before them. Returns false at
    /// the end of the answer.
    async fn hear_statistics(&self, home: HomeId, stream: &mut Stream) -> Result<bool> {
        let peer = self.host.home_name(home);
        let mut told = self.network.receive(peer, stream).await?;
        if let Some(Reply::Interface(offered)) = told {
            self.plans
                .compare_interface(home, &offered.into_iter().collect());
            told = self.network.receive(peer, stream).await?;
        }
        let Some(Reply::Census(types)) = told else {
            return Ok(false);
        };
        self.plans.set_statistics(
            peer,
            read_statistics(types, home, &self.host.layout.catalog),
        );
        Ok(true)
    }
}
