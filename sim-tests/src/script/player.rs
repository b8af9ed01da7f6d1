//! Acts on the lines of a script, and returns what each answers.
//!
//! Specifications are collected until the first line that needs a cluster, which starts one.

use std::time::Duration;

use pleach_node::{Request, Strategy, Value};

use super::answer::{RowOrder, describe, describe_error, gist};
use crate::cluster::{Cluster, Settings, system};
use crate::oracle::judge::borrowed;
use crate::trade;

/// How long an application gets to start again and to meet its peers.
const RESTART_MS: u64 = 3000;

#[derive(Default)]
pub(super) struct Player {
    /// Names and texts. Further declarations go to the last.
    specifications: Vec<(String, String)>,
    cluster: Option<Cluster>,
    /// Whether the specifications have been used, after which they take no more declarations.
    is_complete: bool,
    shows_trips: bool,
}

impl Player {
    /// Takes a line that is neither a command nor a directive.
    pub fn declare(&mut self, line: &str) {
        if let Some(rest) = line.strip_prefix("application ")
            && let Some(name) = rest.split_whitespace().next()
        {
            self.open_specification(name, line);
            return;
        }
        if self.is_complete || line.starts_with('#') {
            return;
        }
        if let Some((_, text)) = self.specifications.last_mut() {
            *text += &format!("{line}\n");
        }
    }

    /// Makes `name` the application that the next declarations belong to.
    fn open_specification(&mut self, name: &str, first_line: &str) {
        if self.is_complete {
            *self = Self::default();
        }
        let position = self
            .specifications
            .iter()
            .position(|(known, _)| known == name);
        let specification = match position {
            Some(position) => self.specifications.remove(position),
            None => (name.to_owned(), format!("{first_line}\n")),
        };
        self.specifications.push(specification);
    }

    /// Takes a line that starts with `@`, with the lines that continue it.
    pub fn directive(&mut self, text: &str) -> String {
        let (first_line, body) = text.split_once('\n').unwrap();
        let (directive, app) = first_line.split_once(' ').unwrap_or((first_line, ""));
        match directive {
            "@starter" => *self = Self::with_starter_project(),
            "@trips" => self.shows_trips = true,
            "@stop" => self.cluster().crash(app),
            "@start" => return self.restart(app),
            "@change" => {
                self.cluster().change_specification(app, body);
                self.cluster().settle().unwrap();
                return self.restart(app);
            }
            "@check" => return self.check(app),
            _ => panic!("unknown directive {first_line}"),
        }
        String::new()
    }

    pub fn command(&mut self, app: &str, text: &str) -> String {
        if let Some(explained) = text.strip_prefix("explain ") {
            return self.explain(app, parse_request(explained));
        }
        let order = if text.contains("ORDER BY") || text.starts_with("call ") {
            RowOrder::AsReturned
        } else {
            RowOrder::Sorted
        };
        let request = parse_request(text).seed(1);
        let cluster = self.cluster();

        // The other strategies go first, as dry runs, so that all three see the same graph.
        let others = [Strategy::Paper, Strategy::Naive].map(|strategy| {
            let dry_run = request.clone().strategy(strategy).dry_run(true);
            (strategy, cluster.run(app, dry_run))
        });
        let result = cluster.run(app, request.strategy(Strategy::Auto));

        let mut answer = describe(&result, order);
        for (strategy, other) in others {
            if gist(&other) != gist(&result) {
                answer += &format!("\nbut with {strategy}: {}", describe(&other, order));
            }
        }
        if self.shows_trips
            && let Ok(outcome) = result
        {
            answer += &format!("\n(round trips: {})", outcome.stats().round_trips);
        }
        answer.trim_start().to_owned()
    }

    fn with_starter_project() -> Self {
        Self {
            specifications: vec![
                ("Publisher".into(), trade::PUBLISHER.into()),
                ("Shop".into(), trade::SHOP.into()),
            ],
            ..Self::default()
        }
    }

    fn cluster(&mut self) -> &mut Cluster {
        self.is_complete = true;
        self.cluster.get_or_insert_with(|| {
            let settings = Settings {
                latency: Duration::from_millis(1),
                call_memory: 64 << 20,
                ..Settings::default()
            };
            Cluster::start(&borrowed(&self.specifications), settings)
        })
    }

    /// The errors of a specification, or else its warnings.
    fn check(&mut self, app: &str) -> String {
        self.is_complete = true;
        match system(&borrowed(&self.specifications)).check(app) {
            Ok(checked) => checked
                .warnings()
                .iter()
                .map(|it| format!("{it}\n"))
                .collect(),
            Err(error) => error.to_string(),
        }
    }

    /// Answers only if the application fails to start.
    fn restart(&mut self, app: &str) -> String {
        let cluster = self.cluster();
        cluster.restart(app);
        cluster.pass(RESTART_MS);
        match cluster.hosts[app]
            .start_result()
            .expect("it is still starting")
        {
            Ok(()) => String::new(),
            Err(error) => describe_error(&error),
        }
    }

    /// The last section of the plan, which says what each application does.
    fn explain(&mut self, app: &str, request: Request) -> String {
        match self.cluster().on(app, async |it| it.explain(request).await) {
            Ok(plan) => plan
                .to_string()
                .rsplit("Who does what\n")
                .next()
                .unwrap()
                .to_owned(),
            Err(error) => error.to_string(),
        }
    }
}

/// Reads a statement, or a call such as `call Name a=1 b=[2,3] --all`.
fn parse_request(text: &str) -> Request {
    let Some(call) = text.strip_prefix("call ") else {
        return Request::statement(text);
    };
    let mut words = call.split_whitespace();
    let mut request = Request::call(words.next().unwrap());
    for word in words {
        request = match word.split_once('=') {
            Some((name, value)) => request.argument(name, parse_argument(value)),
            None => request.all(word == "--all"),
        };
    }
    request
}

/// As on the command line, a value stays text until the parameter's type says what it means.
fn parse_argument(text: &str) -> Value {
    if !text.starts_with('[') {
        return Value::Untyped(text.into());
    }
    let items = text.trim_matches(['[', ']']).split_terminator(',');
    let items: Vec<Value> = items.map(|it| Value::Untyped(it.into())).collect();
    items.into()
}
