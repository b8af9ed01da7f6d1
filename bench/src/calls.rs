//! Short calls by key: over HTTP, and beside long ones.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Value};

use crate::measure::{alone, output, patient, verify};
use crate::{Result, programs, rewriting};

pub const ACCOUNTS: &str = "
    node Account { key id: Int, balance: Int, touches: Int = 0 }
    query Get(a: Account) { RETURN a.balance }
    rule Touch(a: Account) { SET a.touches = a.touches + 1 RETURN a.balance }";
pub const FILL: &str = "UNWIND range(0, 99999) AS id CREATE (:Account {id: id, balance: id})";
const DURATION: Duration = Duration::from_secs(3);

/// The calls that one connection makes.
fn client(address: &str, token: &str, name: &str, first: u64) -> Result<u64> {
    let (mut stream, start, mut calls) = (
        BufReader::new(TcpStream::connect(address)?),
        Instant::now(),
        0,
    );
    stream.get_ref().set_nodelay(true)?;
    while start.elapsed() < DURATION {
        let id = (first + calls * 7919) % 100_000;
        let body = format!(r#"{{"args": {{"a": {id}}}}}"#);
        let head = format!(
            "POST /v1/call/{name} HTTP/1.1\r\nHost: {address}\r\nAuthorization: Bearer {token}"
        );
        stream.get_mut().write_all(
            format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes(),
        )?;
        let headers = stream
            .by_ref()
            .lines()
            .map_while(|line| line.ok().filter(|it| !it.is_empty()));
        let length = headers
            .filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok())
            .last();
        let mut answer = vec![0; length.ok_or("an answer has no length")?];
        stream.read_exact(&mut answer)?;
        verify(
            "the balance is told",
            String::from_utf8(answer)?.contains(&format!("[[{id}]]")),
            true,
        )?;
        calls += 1;
    }
    Ok(calls)
}

fn over_http() -> Result {
    let (pleach, project) = (
        programs::pleach()?,
        programs::project(&format!("application Bench {ACCOUNTS}"))?,
    );
    output(
        Command::new(&pleach)
            .args(["query", "Bench", FILL])
            .current_dir(project.path()),
    )?;
    let server = programs::Server::start(&pleach, project.path())?;
    server.wait()?;
    let address = server.address.clone();
    let token = std::fs::read_to_string(project.path().join(".pleach/Bench/token"))?;
    println!(
        "Calls by key over HTTP, with the clients on the same machine\ncall            clients   calls/s"
    );
    for (name, label, clients) in [
        ("Get", "read", 1),
        ("Get", "read", 32),
        ("Touch", "durable write", 1),
        ("Touch", "durable write", 32),
    ] {
        let calls = std::thread::scope(|scope| {
            let (address, token) = (&*address, token.trim());
            let threads: Vec<_> = (0..clients)
                .map(|at| scope.spawn(move || client(address, token, name, at * 3001)))
                .collect();
            threads
                .into_iter()
                .map(|it| it.join().map_err(|_| "a client has panicked")?)
                .sum::<Result<u64>>()
        })?;
        println!(
            "{label:<15} {clients:>7} {:>9.0}",
            calls as f64 / DURATION.as_secs_f64()
        );
    }
    Ok(())
}

/// The milliseconds of short calls, sorted, each from a task of its own, while the long ones run.
async fn beside(application: &Application, name: &str, long: Vec<Request>) -> Result<Vec<f64>> {
    let spawn = |request: Request| {
        let application = application.clone();
        tokio::spawn(async move { application.run(patient(request)).await })
    };
    let (long, mut samples): (Vec<_>, _) = (long.into_iter().map(spawn).collect(), Vec::new());
    while samples.len() < 200 && long.is_empty() || long.iter().any(|it| !it.is_finished()) {
        std::thread::sleep(Duration::from_millis(1));
        let (id, start) = (samples.len() as i64 % 100_000, Instant::now());
        verify(
            "the balance",
            spawn(Request::call(name).argument("a", id)).await??.rows(),
            &[vec![Value::Int(id)]],
        )?;
        samples.push(start.elapsed().as_secs_f64() * 1e3);
    }
    for task in long {
        task.await??;
    }
    samples.sort_by(f64::total_cmp);
    Ok(samples)
}

pub async fn run() -> Result {
    over_http()?;
    let application = alone(&format!("{}{ACCOUNTS}", rewriting::SIERPINSKI))?
        .start()
        .await?;
    application.run(Request::statement(FILL)).await?;
    let scan =
        Request::statement("MATCH (a:Account) UNWIND range(1, 500) AS n RETURN max(a.balance * n)");
    let scans = vec![scan; std::thread::available_parallelism()?.get()];
    println!(
        "Short calls in memory, in ms\n{:<44} median      p99  longest",
        ""
    );
    for (label, name, long) in [
        ("a read, alone", "Get", Vec::new()),
        (
            "a read, beside a long read on every core",
            "Get",
            scans.clone(),
        ),
        ("a write, beside a long read on every core", "Touch", scans),
        (
            "a read, beside Sierpinski 13",
            "Get",
            vec![Request::call("Grow").argument("generations", 13)],
        ),
    ] {
        let samples = beside(&application, name, long).await?;
        let [median, high, longest] =
            [50, 99, 100].map(|share| samples[(samples.len() - 1) * share / 100]);
        println!("{label:<44} {median:>6.2} {high:>8.2} {longest:>8.2}");
    }
    Ok(())
}
