//! `demo`: the starter project as two processes in a temporary folder.

use std::net::UdpSocket;
use std::path::Path;

use serde_json::{Value as Json, json};

use super::import::{select, send};
use super::init::write_starter;
use super::up::Servers;
use crate::api::operations::Route;
use crate::arguments::{Import, Logging};
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::output::{self, items};
use crate::process::signals::interruption;
use crate::project::Project;
use crate::project::config::Config;
use crate::shape::Shape;

const STRATEGIES: [&str; 3] = ["naive", "paper", "auto"];

pub async fn demo(stays_up: bool) -> Result<()> {
    let folder = tempfile::Builder::new()
        .prefix("pleach-demo-")
        .tempdir()
        .map_err(|error| Failure::io("cannot make a temporary folder", &error))?;
    write_starter(folder.path())?;
    let project = configure(folder.path())?;
    let mut interrupted = Box::pin(interruption());
    let mut servers = Servers::start(
        &project.config,
        &Logging {
            log_level: Some("error".into()),
            log_format: "text".into(),
        },
    )
    .await?;
    let mut outcome = tour(&project, &servers).await;
    if stays_up && outcome.is_ok() {
        output::note(&format!(
            "\nBoth stay up until Ctrl-C. Try:\n  pleach --config {} call Shop WishList c=2",
            project.config.path.display()
        ));
        servers.announce(&project.config)?;
        outcome = servers.supervise(&mut interrupted).await;
    }
    servers.stop().await;
    outcome
}

fn configure(folder: &Path) -> Result<Project> {
    let write = || {
        let (mut text, mut taken) = (String::new(), Vec::new());
        for (name, spec) in [("Publisher", "publisher.pleach"), ("Shop", "shop.pleach")] {
            let socket = UdpSocket::bind("127.0.0.1:0")?;
            text += &format!(
                "[app.{name}]\nspec = \"{spec}\"\nlisten = \"{}\"\ndata = \"memory\"\n",
                socket.local_addr()?
            );
            taken.push(socket);
        }
        std::fs::write(folder.join("pleach.toml"), text)
    };
    write().map_err(|error| Failure::io("cannot set up the demo", &error))?;
    Project::new(Config::read(&folder.join("pleach.toml"))?)
}

fn say(text: &str) -> Result<()> {
    output::print(&format!("{text}\n"))
}

fn indented(text: &str) -> Result<()> {
    text.lines()
        .try_for_each(|line| say(format!("    {line}").trim_end()))
}

/// Shows a command, and its result.
async fn show(client: &Client, command: &str, route: Route, body: Json) -> Result<()> {
    say(&format!("\n  $ pleach {command}"))?;
    let answer = client.send(route, body, None).await?;
    match answer["text"].as_str() {
        Some(plan) => indented(plan),
        None => indented(&format!(
            "{}({})",
            output::table(items(&answer["columns"]), items(&answer["rows"])),
            output::summary(&answer, items(&answer["rows"]).len())
        )),
    }
}

async fn load(project: &Project, app: &str) -> Result<Client> {
    let client = Client::find(&project.config, app)
        .await?
        .ok_or_else(|| Failure::new(503, "unreachable", format!("{app} has ended")))?;
    let import = Import {
        app: app.to_owned(),
        paths: vec![project.config.resolve("data")],
        ..Import::default()
    };
    let answer = send(
        &client,
        select(&Shape::of(&project.check(app)?), &[], &import, |_| {})?,
        &import,
    )
    .await?;
    let counts: Vec<String> = items(&answer["rows"])
        .iter()
        .map(|row| format!("{} {}", row[2], row[1].as_str().unwrap_or_default()))
        .collect();
    say(&format!("  {app} has loaded {}", counts.join(", "))).map(|()| client)
}

async fn tour(project: &Project, servers: &Servers) -> Result<()> {
    say("1. Two applications, each a process with its own graph, joined by QUIC\n")?;
    for server in &servers.0 {
        let listen = project.config.app[&server.name]
            .listen()
            .unwrap_or_default();
        say(&format!(
            "  {} is process {}, with peers at {listen}",
            server.name,
            server.process.id().unwrap_or(0)
        ))?;
    }
    let (publisher, shop) = (
        load(project, "Publisher").await?,
        load(project, "Shop").await?,
    );
    let call = |name: &str| Route::Call(name.to_owned());

    say(
        "\n2. One pattern spans both. The Shop has the wishes, and the Publisher the books and authors\n",
    )?;
    indented(
        "MATCH (c)-[:wishes]->(b:Book)<-[:hasWritten]-(a:Author)\nRETURN b.title AS title, a.name AS author ORDER BY title",
    )?;
    show(
        &shop,
        "call Shop WishList c=1",
        call("WishList"),
        json!({ "args": { "c": 1 } }),
    )
    .await?;

    say("\n3. The planner cuts it into local steps and remote blocks")?;
    show(
        &shop,
        "explain Shop WishList",
        Route::Explain,
        json!({ "name": "WishList" }),
    )
    .await?;

    say("\n4. Round trips to the Publisher, by strategy\n")?;
    let mut rows = Vec::new();
    for (name, args) in [
        ("WishList", json!({ "c": 1 })),
        ("AdvertiseAuthor", json!({ "c": 1 })),
        ("BuyBook", json!({ "c": 1, "b": 3 })),
    ] {
        let mut row = vec![json!(name)];
        for strategy in STRATEGIES {
            let answer = shop
                .send(
                    call(name),
                    json!({ "args": args, "strategy": strategy, "dry_run": true }),
                    None,
                )
                .await?;
            row.push(answer["stats"]["round_trips"].clone());
        }
        rows.push(Json::Array(row));
    }
    indented(&output::table(
        items(&json!(["", "naive", "paper", "auto"])),
        &rows,
    ))?;
    say(
        "\n  naive sends each remote step for each candidate, paper each block for each binding, and auto each block once.",
    )?;

    say("\n5. A purchase changes both applications, or neither")?;
    let sellings = "MATCH (b:Book {id: 3}) RETURN b.title, b.sellings";
    let orders = "MATCH (c:Customer)-[:has]->()-[:contains]->(b) RETURN c.name, b.title";
    show(
        &publisher,
        &format!("query Publisher '{sellings}'"),
        Route::Query,
        json!({ "query": sellings }),
    )
    .await?;
    show(
        &shop,
        "call Shop BuyBook c=1 b=3",
        call("BuyBook"),
        json!({ "args": { "c": 1, "b": 3 } }),
    )
    .await?;
    show(
        &publisher,
        &format!("query Publisher '{sellings}'"),
        Route::Query,
        json!({ "query": sellings }),
    )
    .await?;
    show(
        &shop,
        &format!("query Shop '{orders}'"),
        Route::Query,
        json!({ "query": orders }),
    )
    .await?;
    say("\nTo get this project and change it: pleach init my-shop")
}
