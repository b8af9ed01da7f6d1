//! Golden scripts: applications, commands, and what each command answers.
//!
//! | Line | Meaning |
//! |---|---|
//! | `# …` | a comment |
//! | `application X` | begins a specification, or adds to the one of that name. After a command, it begins a new system |
//! | `@starter` | begins a new system with the publisher and the shop of the starter project |
//! | `X> statement`, `X> call Name a=1 --all`, `X> explain …` | a command. Indented lines continue it |
//! | `@check X`, `@stop X`, `@start X` | shows diagnostics; crashes an application; starts it again |
//! | `@change X` | replaces the specification of `X` by the indented lines, and restarts only `X` |
//! | `@trips` | from here on, also shows the round trips of `auto` |
//! | `\| …` | a line of the answer. `PLEACH_BLESS=1` writes these |
//!
//! Every command runs under all three strategies, which must agree. Rows are sorted unless the
//! command orders them.

use std::time::Duration;

use pleach_node::{Error, Member, Outcome, Request, Strategy, Value};

use crate::cluster::{Cluster, Settings, show, system};
use crate::oracle::judge::borrowed;
use crate::trade;

#[derive(Default)]
struct Player {
    specifications: Vec<(String, String)>,
    cluster: Option<Cluster>,
    has_run: bool,
    shows_trips: bool,
}

/// The script with the answers that pleach gives now.
pub fn play(script: &str) -> String {
    let (mut player, mut out) = (Player::default(), String::new());
    let mut lines = script
        .lines()
        .filter(|line| !line.starts_with('|'))
        .peekable();
    while let Some(line) = lines.next() {
        let mut text = format!("{line}\n");
        let command = line
            .split_once("> ")
            .filter(|it| !it.0.is_empty() && it.0.chars().all(char::is_alphanumeric));
        while let Some(more) =
            lines.next_if(|it| (command.is_some() || line.starts_with('@')) && it.starts_with(' '))
        {
            text += &format!("{more}\n");
        }
        out += &text;
        let answer = match command {
            Some((app, _)) => player.command(app, text[app.len() + 2..].trim()),
            None if line.starts_with('@') => player.directive(&text),
            None => player.declare(line),
        };
        out.extend(
            answer
                .lines()
                .map(|line| format!("| {}", masked(line)).trim_end().to_owned() + "\n"),
        );
    }
    out
}

/// Ids hold an epoch, which is random.
fn masked(line: &str) -> String {
    let Some(at) = line
        .match_indices(':')
        .map(|it| it.0)
        .find(|&at| line.get(at + 1..at + 8).is_some_and(is_epoch))
    else {
        return line.to_owned();
    };
    format!(
        "{}:…{}",
        &line[..at],
        masked(line[at + 8..].trim_start_matches(|it: char| it.is_ascii_digit()))
    )
}

fn is_epoch(text: &str) -> bool {
    text.strip_suffix(':')
        .is_some_and(|digits| digits.chars().all(|it| it.is_ascii_hexdigit()))
}

fn request(text: &str) -> Request {
    let Some(call) = text.strip_prefix("call ") else {
        return Request::statement(text);
    };
    let mut words = call.split_whitespace();
    let request = Request::call(words.next().unwrap());
    words.fold(request, |request, word| match word.split_once('=') {
        Some((name, list)) if list.starts_with('[') => {
            let items = list.trim_matches(['[', ']']).split_terminator(',');
            request.argument(
                name,
                items
                    .map(|it| Value::Untyped(it.into()))
                    .collect::<Vec<_>>(),
            )
        }
        Some((name, value)) => request.argument(name, Value::Untyped(value.into())),
        None => request.all(word == "--all"),
    })
}

fn answer(result: &Result<Outcome, Error>, is_ordered: bool) -> String {
    match result {
        Err(error) => format!("error {}: {error}", error.code()),
        Ok(outcome) if !outcome.applied() => "(does not apply)".into(),
        Ok(outcome) if outcome.columns().is_empty() => String::new(),
        Ok(outcome) if outcome.rows().is_empty() => "(no rows)".into(),
        Ok(outcome) => {
            let mut rows: Vec<String> = outcome.rows().chunks(1).map(show).collect();
            rows.sort_by(|a, b| {
                if is_ordered {
                    std::cmp::Ordering::Equal
                } else {
                    a.cmp(b)
                }
            });
            rows.join("\n")
        }
    }
}

impl Player {
    fn declare(&mut self, line: &str) -> String {
        if let Some(name) = line
            .strip_prefix("application ")
            .and_then(|rest| rest.split_whitespace().next())
        {
            if self.has_run {
                *self = Self::default();
            }
            let known = self
                .specifications
                .iter()
                .position(|it| it.0 == name)
                .map(|at| self.specifications.remove(at));
            self.specifications
                .push(known.unwrap_or((name.to_owned(), format!("{line}\n"))));
        } else if let Some(last) = self
            .specifications
            .last_mut()
            .filter(|_| !line.starts_with('#') && !self.has_run)
        {
            last.1 += &format!("{line}\n");
        }
        String::new()
    }

    fn cluster(&mut self) -> &mut Cluster {
        self.has_run = true;
        let settings = Settings {
            latency: Duration::from_millis(1),
            call_memory: 64 << 20,
            ..Settings::default()
        };
        self.cluster
            .get_or_insert_with(|| Cluster::start(&borrowed(&self.specifications), settings))
    }

    fn directive(&mut self, text: &str) -> String {
        let (first, rest) = text.split_once('\n').unwrap();
        match first.split_once(' ').unwrap_or((first, "")) {
            ("@starter", _) => {
                let both = [("Publisher", trade::PUBLISHER), ("Shop", trade::SHOP)];
                *self = Self {
                    specifications: both.map(|it| (it.0.into(), it.1.into())).into(),
                    ..Self::default()
                };
            }
            ("@trips", _) => self.shows_trips = true,
            ("@stop", app) => self.cluster().crash(app),
            ("@start", app) => return self.start(app),
            ("@change", app) => {
                let host = self.cluster().hosts[app].clone();
                host.system.replace(host.system.take().member(Member::new(
                    app,
                    &format!("{app}.pleach"),
                    rest,
                )));
                self.cluster().settle().unwrap();
                return self.start(app);
            }
            ("@check", app) => {
                self.has_run = true;
                return match system(&borrowed(&self.specifications)).check(app) {
                    Ok(checked) => checked
                        .warnings()
                        .iter()
                        .map(|it| format!("{it}\n"))
                        .collect(),
                    Err(error) => error.to_string(),
                };
            }
            _ => panic!("unknown directive {first}"),
        }
        String::new()
    }

    fn start(&mut self, app: &str) -> String {
        let cluster = self.cluster();
        cluster.restart(app);
        cluster.pass(3000);
        let started = cluster.hosts[app]
            .started
            .borrow()
            .clone()
            .expect("it is still starting");
        started.map_or_else(
            |error| format!("error {}: {error}", error.code()),
            |()| String::new(),
        )
    }

    fn command(&mut self, app: &str, text: &str) -> String {
        let shows_trips = self.shows_trips;
        let cluster = self.cluster();
        if let Some(request) = text.strip_prefix("explain ").map(request) {
            let plan = cluster
                .on(app, async |it| it.explain(request).await)
                .map(|plan| plan.to_string());
            return plan.map_or_else(
                |error| error.to_string(),
                |plan| plan.rsplit("Who does what\n").next().unwrap().to_owned(),
            );
        }
        let is_ordered = text.contains("ORDER BY") || text.starts_with("call ");
        let mut run = |strategy, is_dry| {
            cluster.run(
                app,
                request(text).strategy(strategy).dry_run(is_dry).seed(1),
            )
        };
        let others =
            [Strategy::Paper, Strategy::Naive].map(|strategy| (strategy, run(strategy, true)));
        let result = run(Strategy::Auto, false);
        let mut shown = answer(&result, is_ordered);
        for (strategy, other) in others {
            let gist = |result: &Result<Outcome, Error>| {
                result
                    .as_ref()
                    .map_err(Error::code)
                    .map(|_| masked(&answer(result, false)))
            };
            if gist(&other) != gist(&result) {
                shown += &format!("\nbut with {strategy}: {}", answer(&other, is_ordered));
            }
        }
        if let Some(outcome) = result.ok().filter(|_| shows_trips) {
            shown += &format!("\n(round trips: {})", outcome.stats().round_trips);
        }
        shown.trim_start().to_owned()
    }
}
