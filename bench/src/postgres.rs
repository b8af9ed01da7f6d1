//! A PostgreSQL server of our own, and its clients.

use std::io::Cursor;
use std::pin::pin;

use futures_util::SinkExt;
pub use pleach_test_postgres::Server;
use tokio_postgres::{Client, NoTls};

use crate::Result;
use crate::sheet::Sheet;

/// Starts a server, or says why the comparison is skipped if PostgreSQL is not installed.
pub fn start() -> Option<Server> {
    let settings = "max_prepared_transactions = 100\nshared_buffers = 512MB";
    Server::start("a comparison", settings)
}

pub fn address(port: u16) -> String {
    format!("host=127.0.0.1 port={port} user=pleach dbname=postgres")
}

pub async fn connect(port: u16) -> Result<Client> {
    let (client, connection) = tokio_postgres::connect(&address(port), NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

/// Copies each sheet into a temporary table of text, `Book_lines` for `Book`, and then runs the
/// script, which makes the real tables from them.
pub async fn load(server: &Server, sheets: &[Sheet], script: &str) -> Result {
    let client = connect(server.port).await?;
    for sheet in sheets {
        let table = format!("{}_lines", sheet.type_name);
        let columns: Vec<String> = sheet
            .columns()
            .map(|name| format!("\"{name}\" text"))
            .collect();
        let create = format!("CREATE TEMPORARY TABLE {table} ({})", columns.join(", "));
        client.batch_execute(&create).await?;

        let copy = format!("COPY {table} FROM STDIN (FORMAT csv, HEADER)");
        let mut sink = pin!(client.copy_in(&copy).await?);
        sink.send(Cursor::new(sheet.text.clone())).await?;
        sink.finish().await?;
    }
    client.batch_execute(script).await?;
    // The server should not be writing the loaded data out while it is measured.
    client.batch_execute("CHECKPOINT").await?;
    Ok(())
}
