//! Short calls by key: how many a server answers over HTTP, and how long one waits while long calls
//! keep every core busy.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use pleach_node::{Application, Request, Value};

use crate::measure::{alone, milliseconds_since, output, patient, verify};
use crate::{Result, programs, rewriting};

pub const ACCOUNTS: &str = "
    node Account { key id: Int, balance: Int, touches: Int = 0 }
    query Get(a: Account) { RETURN a.balance }
    rule Touch(a: Account) { SET a.touches = a.touches + 1 RETURN a.balance }";
/// Each balance is the account's id, so a client knows what every answer must be.
pub const FILL: &str = "UNWIND range(0, 99999) AS id CREATE (:Account {id: id, balance: id})";
const ACCOUNT_COUNT: u64 = 100_000;
/// A prime, so that a client's steps reach every account before they repeat.
const STRIDE: u64 = 7919;
/// How far apart the clients begin.
const CLIENT_OFFSET: u64 = 3001;
const DURATION: Duration = Duration::from_secs(3);
/// How many short calls are timed when no long call runs.
const SAMPLES_ALONE: usize = 200;

pub async fn run() -> Result {
    over_http()?;
    beside_long_calls().await
}

fn over_http() -> Result {
    let pleach = programs::pleach()?;
    let project = programs::project(&format!("application Bench {ACCOUNTS}"))?;
    output(
        Command::new(&pleach)
            .args(["query", "Bench", FILL])
            .current_dir(project.path()),
    )?;
    let server = programs::Server::start(&pleach, project.path())?;
    server.wait()?;
    let token = std::fs::read_to_string(project.path().join(".pleach/Bench/token"))?;

    println!("Calls by key over HTTP, with the clients on the same machine");
    println!("call            clients   calls/s");
    for (routine, label) in [("Get", "read"), ("Touch", "durable write")] {
        let route = Route {
            address: &server.address,
            token: token.trim(),
            routine,
        };
        for clients in [1, 32] {
            let rate = route.count_calls(clients)? as f64 / DURATION.as_secs_f64();
            println!("{label:<15} {clients:>7} {rate:>9.0}");
        }
    }
    Ok(())
}

/// A routine at a server. Its client is a bare socket, since it shares the cores with the server.
struct Route<'a> {
    address: &'a str,
    token: &'a str,
    routine: &'a str,
}

impl Route<'_> {
    /// The calls that so many clients finish, each on a thread and a connection of its own.
    fn count_calls(&self, clients: u64) -> Result<u64> {
        std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for client in 0..clients {
                threads.push(scope.spawn(move || self.call_repeatedly(client * CLIENT_OFFSET)));
            }
            let mut calls = 0;
            for thread in threads {
                calls += thread.join().map_err(|_| "a client has panicked")??;
            }
            Ok(calls)
        })
    }

    fn call_repeatedly(&self, first_account: u64) -> Result<u64> {
        let mut connection = BufReader::new(TcpStream::connect(self.address)?);
        connection.get_ref().set_nodelay(true)?;
        let start = Instant::now();
        let mut calls = 0;
        while start.elapsed() < DURATION {
            let account = (first_account + calls * STRIDE) % ACCOUNT_COUNT;
            connection
                .get_mut()
                .write_all(self.request(account).as_bytes())?;
            let answer = read_body(&mut connection)?;
            let has_balance = answer.contains(&format!("[[{account}]]"));
            verify("the balance is told", has_balance, true)?;
            calls += 1;
        }
        Ok(calls)
    }

    fn request(&self, account: u64) -> String {
        let Route {
            address,
            token,
            routine,
        } = self;
        let body = format!(r#"{{"args": {{"a": {account}}}}}"#);
        let length = body.len();
        format!(
            "POST /v1/call/{routine} HTTP/1.1\r\nHost: {address}\r\n\
             Authorization: Bearer {token}\r\nContent-Length: {length}\r\n\r\n{body}"
        )
    }
}

/// Reads one HTTP answer, and returns its body.
fn read_body(connection: &mut BufReader<TcpStream>) -> Result<String> {
    let mut length = None;
    for line in connection.by_ref().lines() {
        let line = line?;
        if line.is_empty() {
            break;
        }
        if let Some(number) = line.strip_prefix("content-length: ") {
            length = Some(number.parse()?);
        }
    }
    let mut body = vec![0; length.ok_or("an answer has no length")?];
    connection.read_exact(&mut body)?;
    Ok(String::from_utf8(body)?)
}

async fn beside_long_calls() -> Result {
    let text = format!("{}{ACCOUNTS}", rewriting::SIERPINSKI);
    let application = alone(&text)?.start().await?;
    application.run(Request::statement(FILL)).await?;
    let scan =
        Request::statement("MATCH (a:Account) UNWIND range(1, 500) AS n RETURN max(a.balance * n)");
    let scans = vec![scan; std::thread::available_parallelism()?.get()];
    let sierpinski = Request::call("Grow").argument("generations", 13);

    println!("Short calls in memory, in ms");
    println!("{:<44} median      p99  longest", "");
    for (label, routine, long_calls) in [
        ("a read, alone", "Get", Vec::new()),
        (
            "a read, beside a long read on every core",
            "Get",
            scans.clone(),
        ),
        ("a write, beside a long read on every core", "Touch", scans),
        ("a read, beside Sierpinski 13", "Get", vec![sierpinski]),
    ] {
        let samples = time_short_calls(&application, routine, long_calls).await?;
        let percentile = |share: usize| samples[(samples.len() - 1) * share / 100];
        println!(
            "{label:<44} {:>6.2} {:>8.2} {:>8.2}",
            percentile(50),
            percentile(99),
            percentile(100)
        );
    }
    Ok(())
}

/// The sorted milliseconds of short calls that are made while the long ones run.
async fn time_short_calls(
    application: &Application,
    routine: &str,
    long_calls: Vec<Request>,
) -> Result<Vec<f64>> {
    // Each call is a task, as in a server, so that it has to wait for a worker thread.
    let spawn = |request: Request| {
        let application = application.clone();
        tokio::spawn(async move { application.run(patient(request)).await })
    };
    let long_tasks: Vec<_> = long_calls.into_iter().map(spawn).collect();
    let mut samples = Vec::new();
    loop {
        let is_done = if long_tasks.is_empty() {
            samples.len() >= SAMPLES_ALONE
        } else {
            long_tasks.iter().all(|task| task.is_finished())
        };
        if is_done {
            break;
        }
        std::thread::sleep(Duration::from_millis(1));
        let account = samples.len() as i64 % ACCOUNT_COUNT as i64;
        let start = Instant::now();
        let outcome = spawn(Request::call(routine).argument("a", account)).await??;
        verify("the balance", outcome.rows(), &[vec![Value::Int(account)]])?;
        samples.push(milliseconds_since(start));
    }
    for task in long_tasks {
        task.await??;
    }
    samples.sort_by(f64::total_cmp);
    Ok(samples)
}
