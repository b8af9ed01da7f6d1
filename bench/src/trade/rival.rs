//! The ways to run the shop that are compared, behind one set of calls.

use std::sync::Arc;

use pleach_node::{Application, Request, Strategy};
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use super::data::CUSTOMERS;
use crate::measure::verify;
use crate::{Result, postgres};

/// A read by one customer: its query in pleach, and its function in `sql/shop.sql`.
#[derive(Clone, Copy)]
pub struct Read {
    pub query: &'static str,
    function: &'static str,
}

pub const WISH_LIST: Read = Read {
    query: "WishList",
    function: "wish_list",
};
pub const ADVERTISE: Read = Read {
    query: "AdvertiseAuthor",
    function: "advertise",
};

/// How the shop's PostgreSQL server reaches the publisher's.
#[derive(Clone, Copy, PartialEq)]
pub enum Bridge {
    Dblink,
    ForeignTables,
}

impl Bridge {
    /// What the names of its functions in `sql/shop.sql` begin with.
    fn prefix(self) -> &'static str {
        match self {
            Bridge::Dblink => "dblink",
            Bridge::ForeignTables => "fdw",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Rival<'a> {
    Pleach {
        shop: &'a Application,
        strategy: Strategy,
    },
    Postgres {
        shop_port: u16,
        publisher_port: u16,
        bridge: Bridge,
    },
}

impl Rival<'_> {
    pub fn name(self) -> String {
        match self {
            Rival::Pleach { strategy, .. } => format!("pleach, {strategy}"),
            Rival::Postgres {
                bridge: Bridge::Dblink,
                ..
            } => "dblink, by hand".into(),
            Rival::Postgres { .. } => "postgres_fdw, tuned".into(),
        }
    }

    /// Clients that have each made one call, so that their connections are warm.
    pub async fn callers(self, count: usize) -> Result<Vec<Arc<Caller>>> {
        futures_util::future::try_join_all((0..count).map(|_| self.warm_caller())).await
    }

    async fn warm_caller(self) -> Result<Arc<Caller>> {
        let caller = match self {
            Rival::Pleach { shop, strategy } => Caller::Pleach(shop.clone(), strategy),
            Rival::Postgres {
                shop_port,
                publisher_port,
                bridge,
            } => {
                let client = postgres::connect(shop_port).await?;
                if bridge == Bridge::Dblink {
                    let publisher = postgres::address(publisher_port);
                    client
                        .execute("SELECT dblink_connect('link', $1)", &[&publisher])
                        .await?;
                }
                Caller::Postgres(client, bridge)
            }
        };
        caller.read(WISH_LIST, CUSTOMERS - 1).await?;
        Ok(Arc::new(caller))
    }
}

/// One client's way to the shop.
pub enum Caller {
    Pleach(Application, Strategy),
    Postgres(Client, Bridge),
}

impl Caller {
    /// The rows of the answer, each as its values with spaces between them.
    pub async fn read(&self, read: Read, customer: usize) -> Result<Vec<String>> {
        match self {
            Caller::Pleach(shop, strategy) => {
                let request = Request::call(read.query).argument("c", customer as i64);
                let outcome = shop.run(request.strategy(*strategy)).await?;
                let mut lines = Vec::new();
                for row in outcome.rows() {
                    let values: Vec<String> = row.iter().map(ToString::to_string).collect();
                    lines.push(values.join(" "));
                }
                Ok(lines)
            }
            Caller::Postgres(client, bridge) => {
                let sql = format!("SELECT {}_{}({customer})", bridge.prefix(), read.function);
                let rows = client.query_typed(&sql, &[]).await?;
                Ok(rows.iter().map(|row| row.get(0)).collect())
            }
        }
    }

    pub async fn buy(&self, customer: usize, book: usize) -> Result {
        match self {
            Caller::Pleach(shop, strategy) => {
                let request = Request::call("BuyBook")
                    .argument("c", customer as i64)
                    .argument("b", book as i64);
                let outcome = shop.run(request.strategy(*strategy)).await?;
                verify("a purchase applies", outcome.applied(), true)
            }
            Caller::Postgres(client, Bridge::Dblink) => {
                execute(client, &format!("CALL dblink_buy({customer}, {book})")).await
            }
            Caller::Postgres(client, Bridge::ForeignTables) => {
                execute(client, &format!("SELECT fdw_buy({customer}, {book})")).await
            }
        }
    }
}

/// Runs a statement, and runs it again after a conflict. postgres_fdw reads repeatably at the other
/// server, so two buyers of one book conflict there.
async fn execute(client: &Client, sql: &str) -> Result {
    loop {
        match client.batch_execute(sql).await {
            Err(error) if error.code() == Some(&SqlState::T_R_SERIALIZATION_FAILURE) => {}
            done => return Ok(done?),
        }
    }
}
