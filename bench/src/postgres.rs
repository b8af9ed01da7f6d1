//! A PostgreSQL server of our own, and its clients.

use futures_util::SinkExt;
pub use pleach_test_postgres::Server;
use tokio_postgres::{Client, NoTls};

use crate::Result;
use crate::sheet::Sheet;

/// Nothing, if PostgreSQL is not installed.
pub fn start() -> Option<Server> {
    Server::start(
        "a comparison",
        "max_prepared_transactions = 100\nshared_buffers = 512MB",
    )
}

pub fn address(port: u16) -> String {
    format!("host=127.0.0.1 port={port} user=pleach dbname=postgres")
}

pub async fn connect(port: u16) -> Result<Client> {
    let (client, connection) = tokio_postgres::connect(&address(port), NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

/// Copies each sheet into a table of text, and then runs the script.
pub async fn load(server: &Server, sheets: &[Sheet], script: &str) -> Result {
    let client = connect(server.port).await?;
    for Sheet { type_name, text } in sheets {
        let columns: Vec<String> = text
            .lines()
            .take(1)
            .flat_map(|it| it.split(','))
            .map(|it| format!("\"{it}\" text"))
            .collect();
        client
            .batch_execute(&format!(
                "CREATE TEMPORARY TABLE {type_name}_lines ({})",
                columns.join(", ")
            ))
            .await?;
        let mut sink = std::pin::pin!(
            client
                .copy_in(&format!(
                    "COPY {type_name}_lines FROM STDIN (FORMAT csv, HEADER)"
                ))
                .await?
        );
        sink.send(std::io::Cursor::new(text.clone())).await?;
        sink.finish().await?;
    }
    client.batch_execute(script).await?;
    Ok(client.batch_execute("CHECKPOINT").await?)
}
