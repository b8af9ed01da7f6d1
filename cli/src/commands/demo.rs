//! `demo`: the starter project as two processes in a temporary folder, and a tour of what they do.

use std::io;
use std::net::UdpSocket;
use std::path::Path;

use serde_json::{Value as Json, json};

use super::import::{select, send};
use super::init::write_starter;
use super::up::Servers;
use crate::api::invocation::{Invocation, Subject};
use crate::api::json::{items, text};
use crate::api::operations::Operation;
use crate::arguments::{LogFormat, Logging};
use crate::client::{Client, ImportOptions, Remote};
use crate::failure::{Failure, Result};
use crate::files::matching::Instructions;
use crate::output::answer::summary;
use crate::output::table::table;
use crate::output::{self, print_line};
use crate::process::signals::interruption;
use crate::project::Project;
use crate::project::addresses::ANY_LOCAL_PORT;
use crate::project::config::Config;
use crate::shape::Shape;

/// The strategies, from the most round trips to the fewest.
const STRATEGIES: [&str; 3] = ["naive", "paper", "auto"];

/// What becomes of the two applications after the tour.
#[derive(PartialEq)]
pub enum Afterwards {
    Stop,
    StayUp,
}

pub async fn demo(afterwards: Afterwards) -> Result<()> {
    let folder = tempfile::Builder::new()
        .prefix("pleach-demo-")
        .tempdir()
        .map_err(|error| Failure::io("cannot make a temporary folder", &error))?;
    write_starter(folder.path())?;
    let config_file = folder.path().join("pleach.toml");
    write_config(&config_file).map_err(|error| Failure::io("cannot set up the demo", &error))?;
    let project = Project::new(Config::read(&config_file)?)?;

    let interrupted = interruption();
    let logging = Logging {
        log_level: Some("error".to_owned()),
        log_format: LogFormat::Text,
    };
    let mut servers = Servers::start(&project.config, &logging).await?;
    let mut outcome = tour(&project, &servers).await;
    if afterwards == Afterwards::StayUp && outcome.is_ok() {
        output::note(&format!(
            "\nBoth stay up until Ctrl-C. Try:\n  pleach --config {} call Shop WishList c=2",
            config_file.display()
        ));
        servers.announce(&project.config)?;
        outcome = servers.supervise(interrupted).await;
    }
    servers.stop().await;
    outcome
}

/// Replaces the starter's configuration with one that has free ports and keeps no data.
fn write_config(path: &Path) -> io::Result<()> {
    let mut text = String::new();
    // The first socket is held until the second is bound, so that the two ports differ.
    let mut sockets = Vec::new();
    for (name, spec) in [("Publisher", "publisher.pleach"), ("Shop", "shop.pleach")] {
        let socket = UdpSocket::bind(ANY_LOCAL_PORT)?;
        let listen = socket.local_addr()?;
        text +=
            &format!("[app.{name}]\nspec = \"{spec}\"\nlisten = \"{listen}\"\ndata = \"memory\"\n");
        sockets.push(socket);
    }
    std::fs::write(path, text)
}

async fn tour(project: &Project, servers: &Servers) -> Result<()> {
    print_line("1. Two applications, each a process with its own graph, joined by QUIC\n")?;
    for server in servers.iter() {
        let name = &server.name;
        let listen = project.config.app[name].listen().unwrap_or("");
        print_line(&format!(
            "  {name} is process {}, with peers at {listen}",
            server.process_id()
        ))?;
    }
    let publisher = load(project, "Publisher").await?;
    let shop = load(project, "Shop").await?;

    print_line(
        "\n2. One pattern spans both. The Shop has the wishes, and the Publisher the books and \
         authors\n",
    )?;
    print_indented(
        "MATCH (c)-[:wishes]->(b:Book)<-[:hasWritten]-(a:Author)\n\
         RETURN b.title AS title, a.name AS author ORDER BY title",
    )?;
    show(
        &shop,
        "call Shop WishList c=1",
        call("WishList", &[("c", 1)]),
    )
    .await?;

    print_line("\n3. The planner cuts it into local steps and remote blocks")?;
    print_line("\n  $ pleach explain Shop WishList")?;
    let plan = shop.ask(Operation::explain(call("WishList", &[]))).await?;
    print_indented(text(&plan["text"]))?;

    print_line("\n4. Round trips to the Publisher, by strategy\n")?;
    compare_strategies(&shop).await?;

    print_line("\n5. A purchase changes both applications, or neither")?;
    let sellings = "MATCH (b:Book {id: 3}) RETURN b.title, b.sellings";
    let orders = "MATCH (c:Customer)-[:has]->()-[:contains]->(b) RETURN c.name, b.title";
    show_query(&publisher, "Publisher", sellings).await?;
    show(
        &shop,
        "call Shop BuyBook c=1 b=3",
        call("BuyBook", &[("c", 1), ("b", 3)]),
    )
    .await?;
    show_query(&publisher, "Publisher", sellings).await?;
    show_query(&shop, "Shop", orders).await?;

    print_line("\nTo get this project and change it: pleach init my-shop")
}

/// Connects to an application, and imports its part of the starter's data.
async fn load(project: &Project, app: &str) -> Result<Client> {
    let Some(server) = Remote::find(&project.config, app).await? else {
        return Err(Failure::unreachable(format!("{app} has ended")));
    };
    let client = Client::Remote(server);
    let instructions = Instructions {
        application: app.to_owned(),
        paths: vec![project.config.resolve("data")],
        ..Instructions::default()
    };
    let selections = select(
        &Shape::of(&project.check(app)?),
        &[],
        &instructions,
        &|_| {},
    )?;
    let answer = send(&client, selections, ImportOptions::default()).await?;

    let mut counts = Vec::new();
    for row in items(&answer["rows"]) {
        if let [_file, type_name, count, ..] = items(row) {
            counts.push(format!("{count} {}", text(type_name)));
        }
    }
    print_line(&format!("  {app} has loaded {}", counts.join(", ")))?;
    Ok(client)
}

async fn compare_strategies(shop: &Client) -> Result<()> {
    let calls: [(&str, &[(&str, i64)]); 3] = [
        ("WishList", &[("c", 1)]),
        ("AdvertiseAuthor", &[("c", 1)]),
        ("BuyBook", &[("c", 1), ("b", 3)]),
    ];
    let mut rows = Vec::new();
    for (name, arguments) in calls {
        let mut row = vec![json!(name)];
        for strategy in STRATEGIES {
            let mut invocation = call(name, arguments);
            invocation.options.strategy = Some(strategy.to_owned());
            invocation.options.dry_run = true;
            let answer = shop.run(invocation).await?;
            row.push(answer["stats"]["round_trips"].clone());
        }
        rows.push(Json::Array(row));
    }
    let mut columns = vec![json!("")];
    columns.extend(STRATEGIES.map(Json::from));
    print_indented(&table(&columns, &rows))?;
    print_line(
        "\n  naive sends each remote step for each candidate, paper each block for each binding, \
         and auto each block once.",
    )
}

fn call(name: &str, arguments: &[(&str, i64)]) -> Invocation {
    let mut invocation = Invocation::new(Subject::Routine(name.to_owned()));
    for &(parameter, key) in arguments {
        invocation
            .arguments
            .insert(parameter.to_owned(), key.into());
    }
    invocation
}

async fn show_query(client: &Client, app: &str, statement: &str) -> Result<()> {
    let invocation = Invocation::new(Subject::Statement(statement.to_owned()));
    show(client, &format!("query {app} '{statement}'"), invocation).await
}

/// Prints the command that would run an invocation, and then its result.
async fn show(client: &Client, command: &str, invocation: Invocation) -> Result<()> {
    print_line(&format!("\n  $ pleach {command}"))?;
    let answer = client.run(invocation).await?;
    let rows = items(&answer["rows"]);
    let table = table(items(&answer["columns"]), rows);
    print_indented(&format!("{table}({})", summary(&answer, rows.len())))
}

fn print_indented(text: &str) -> Result<()> {
    for line in text.lines() {
        print_line(format!("    {line}").trim_end())?;
    }
    Ok(())
}
