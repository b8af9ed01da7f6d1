//! A connection that has logged in, and transactions on it.
//!
//! Nothing is ever set beyond a transaction, so a pooler may hand the server's session to other
//! clients in between. Dropping a connection closes its socket at once, whether or not an answer is
//! pending.
//!
//! | File | Job |
//! |---|---|
//! | `keywords`, `address`, `secrets` | Read a connection string as libpq does. |
//! | `tls`, `certificate` | Encrypt, and verify the server. |
//! | `database` | Finds a server, and logs in. |
//! | `failure` | Says what an error means to a caller. |

mod address;
mod certificate;
mod database;
mod failure;
mod keywords;
mod secrets;
mod tls;

pub use self::address::describe_database;

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join3;
use tokio::task::AbortHandle;
use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Row};
use tokio_postgres_rustls::MakeRustlsConnect;

pub(super) use self::database::Database;
use self::database::{Server, Socket};
pub(super) use self::failure::{failure, unreachable};
use crate::error::{Error, Result};
use crate::host::lock;

/// How long after its own time-out the server may take to say so, and how long a cancellation may
/// take.
pub(super) const GRACE: Duration = Duration::from_millis(500);
/// The server's function that warns of a cancelled wait. Its message may be in any language, and
/// its code is common.
const WAIT_FOR_REPLICA: &str = "SyncRepWaitForLSN";

/// A parameter of a statement.
pub(super) type Typed<'a> = (&'a (dyn ToSql + Sync), Type);

/// The half of a connection that owns the socket. It must be polled for the client to get anywhere.
type Messages =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

pub(super) struct Connection {
    pub(super) client: Client,
    /// No pooler stands between us and the server, so the session is ours and may keep prepared
    /// statements.
    pub(super) is_direct: bool,
    server: Server,
    /// The server has said that it has given up waiting for a replica.
    has_warned: Arc<AtomicBool>,
    driver: AbortHandle,
}

/// Why a transaction has not been confirmed.
pub(super) struct Unconfirmed {
    pub(super) error: Error,
    pub(super) may_have_committed: bool,
}

impl Unconfirmed {
    pub(super) fn in_doubt(error: Error) -> Self {
        Self {
            error,
            may_have_committed: true,
        }
    }
}

/// For a transaction that has certainly not committed.
impl From<Error> for Unconfirmed {
    fn from(error: Error) -> Self {
        Self {
            error,
            may_have_committed: false,
        }
    }
}

async fn drive(mut messages: Messages, has_warned: Arc<AtomicBool>) {
    while let Some(Ok(message)) = poll_fn(|context| messages.poll_message(context)).await {
        if let AsyncMessage::Notice(notice) = message
            && notice.routine() == Some(WAIT_FOR_REPLICA)
        {
            has_warned.store(true, SeqCst);
        }
    }
}

/// The statements that begin a transaction whose commit is to be durable. The second time-out frees
/// our locks should this process be paused between the statement and its commit.
fn opening(limit: Duration) -> String {
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = {};
             SET LOCAL idle_in_transaction_session_timeout = '4s'; \
             SET LOCAL client_min_messages = warning;
             SELECT set_config('synchronous_commit', 'on', true)
             WHERE current_setting('synchronous_commit') IN ('off', 'local')",
        limit.as_millis()
    )
}

impl Connection {
    fn start(server: Server, client: Client, messages: Messages) -> Self {
        let has_warned = Arc::new(AtomicBool::new(false));
        let driver = tokio::spawn(drive(messages, has_warned.clone()));
        Self {
            client,
            is_direct: false,
            server,
            has_warned,
            driver: driver.abort_handle(),
        }
    }

    /// Asks the server to give up what it is doing. A closed socket alone would not wake it from a
    /// wait.
    pub(super) async fn cancel(&self) {
        let cancelling = async {
            if let Ok((socket, _)) = self.server.open().await {
                let token = self.client.cancel_token();
                let _ = token.cancel_query_raw(socket, self.server.tls()).await;
            }
        };
        let _ = timeout(GRACE, cancelling).await;
    }

    /// Refuses to take the latest commit for confirmed if its wait for a replica was cancelled.
    /// That ends in a success, with only a warning.
    pub(super) fn check_replicated(&self) -> Result<(), Unconfirmed> {
        if self.has_warned.swap(false, SeqCst) {
            let error = unreachable("it has stopped waiting for its replica");
            return Err(Unconfirmed::in_doubt(error));
        }
        Ok(())
    }

    /// Runs one statement in a transaction of its own, in one round trip. Success means that the
    /// database has confirmed the commit, and so has any synchronous replica.
    pub(super) async fn transact(
        &self,
        sql: &str,
        values: &[Typed<'_>],
        limit: Duration,
    ) -> Result<Vec<Row>, Unconfirmed> {
        let opening = opening(limit);
        let all = join3(
            self.client.batch_execute(&opening),
            self.client.query_typed(sql, values),
            self.client.batch_execute("COMMIT"),
        );
        // The server's time-out does not cover a commit's wait for a replica.
        let Ok((begun, rows, committed)) = timeout(limit + GRACE, all).await else {
            self.cancel().await;
            return Err(Unconfirmed::in_doubt(unreachable(
                "it does not confirm in time",
            )));
        };

        let rows = begun.and(rows).map_err(|error| {
            // The `COMMIT` has been sent already, so only the server's own refusal rules it out.
            let was_refused = error
                .code()
                .is_some_and(|it| *it != SqlState::PROTOCOL_VIOLATION);
            Unconfirmed {
                error: failure(&error),
                may_have_committed: !was_refused,
            }
        })?;
        if let Err(error) = committed {
            return Err(Unconfirmed::in_doubt(failure(&error)));
        }
        self.check_replicated()?;
        Ok(rows)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// One connection that is made when it is needed, and made anew after any failure.
pub(super) struct Reconnecting {
    database: Arc<Database>,
    idle: Mutex<Option<Connection>>,
}

impl Reconnecting {
    pub(super) fn new(database: Arc<Database>) -> Self {
        Self {
            database,
            idle: Mutex::default(),
        }
    }

    /// See [`Connection::transact`].
    pub(super) async fn transact(
        &self,
        sql: &str,
        values: &[Typed<'_>],
        limit: Duration,
    ) -> Result<Vec<Row>, Unconfirmed> {
        let idle = lock(&self.idle).take();
        let connection = match idle {
            Some(connection) if !connection.client.is_closed() => connection,
            _ => self.database.connect().await?,
        };
        let rows = connection.transact(sql, values, limit).await?;
        *lock(&self.idle) = Some(connection);
        Ok(rows)
    }
}
