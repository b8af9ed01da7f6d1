//! The lock with which a call takes a whole home for itself.
//!
//! A peer that speaks only version 1 of the wire format knows no queue. So a call that involves
//! one, and keeps losing, takes all its homes this way.
//!
//! A call that holds a lock waits only for younger calls, and otherwise gives up and starts again.
//! So nothing deadlocks, and the oldest call never has to give up.

use std::collections::BTreeSet;

use pleach_protocol::message::Attempt;

use crate::txn::Timestamp;

/// An attempt that wants its turn. The lesser claim is that of the older call.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Claim {
    /// When the first attempt of its call began.
    pub(crate) born: Timestamp,
    pub(crate) attempt: Attempt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    Granted,
    Wait,
    GiveUp,
}

#[derive(Default)]
pub(crate) struct Lock {
    holder: Option<Claim>,
    waiting: BTreeSet<Claim>,
}

impl Lock {
    pub(crate) fn acquire(&mut self, claim: &Claim, holds_others: bool) -> Turn {
        self.waiting.insert(claim.clone());
        if self.holder.is_none() && self.waiting.first() == Some(claim) {
            self.holder = self.waiting.pop_first();
        }
        match &self.holder {
            Some(holder) if holder == claim => {
                self.waiting.remove(claim);
                Turn::Granted
            }
            Some(holder) if holds_others && holder < claim => {
                self.waiting.remove(claim);
                Turn::GiveUp
            }
            _ => Turn::Wait,
        }
    }

    /// Gives up the lock, or the wait for it.
    pub(crate) fn release(&mut self, claim: &Claim) {
        if self.holder.as_ref() == Some(claim) {
            self.holder = None;
        } else {
            self.waiting.remove(claim);
        }
    }

    pub(crate) fn holder(&self) -> Option<&Claim> {
        self.holder.as_ref()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.holder.is_none() && self.waiting.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(born: Timestamp) -> Claim {
        let attempt = Attempt {
            coordinator: "A".into(),
            run: 0,
            number: born,
        };
        Claim { born, attempt }
    }

    #[test]
    fn the_older_waits_and_the_younger_gives_up() {
        let mut lock = Lock::default();
        assert_eq!(lock.acquire(&claim(5), true), Turn::Granted);
        assert_eq!(lock.acquire(&claim(9), true), Turn::GiveUp);
        assert_eq!(lock.acquire(&claim(8), false), Turn::Wait);
        assert_eq!(
            [lock.acquire(&claim(3), true), lock.acquire(&claim(1), true)],
            [Turn::Wait; 2]
        );
        lock.release(&claim(5));
        assert_eq!(lock.acquire(&claim(3), true), Turn::Wait);
        assert_eq!(lock.acquire(&claim(1), true), Turn::Granted);
        assert_eq!(lock.acquire(&claim(3), true), Turn::GiveUp);
    }
}
