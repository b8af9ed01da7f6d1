//! Committed changes, as they happen.

use crate::admin::Subscription;
use crate::error::Error;
use crate::model::Commit;

/// A subscription to the commits that change an application's own elements, whoever has called for
/// them.
pub struct Changes {
    pub(super) subscription: Subscription,
}

impl Changes {
    /// Waits for the next commit. It may be cancelled without losing one.
    ///
    /// It fails with the code `stopping` once the application has stopped, and with
    /// `cursor_expired` if this subscriber has fallen too far behind.
    pub async fn next(&mut self) -> Result<Commit, Error> {
        self.subscription.next().await
    }

    /// Where it stands, for [`Application::changes`](crate::Application::changes) to go on from.
    pub fn cursor(&self) -> String {
        self.subscription.position.to_string()
    }
}

impl std::fmt::Debug for Changes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Changes").field(&self.cursor()).finish()
    }
}
