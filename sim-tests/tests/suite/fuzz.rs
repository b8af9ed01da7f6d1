//! Mutated specifications and statements must never make the parser, the checker or the planner
//! panic.
//!
//! The texts come from the golden scripts, and a mutation mostly puts in other tokens of the same
//! script, so that many results get past the parser.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pleach_node::{Application, Request};
use pleach_sim_tests::cluster::system;
use pleach_sim_tests::each_seed;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use tokio::runtime::{Builder, Runtime};

const SCRIPTS: [&str; 6] = [
    include_str!("../../scripts/statements.txt"),
    include_str!("../../scripts/programs.txt"),
    include_str!("../../scripts/repetition.txt"),
    include_str!("../../scripts/named-patterns.txt"),
    include_str!("../../scripts/relations.txt"),
    include_str!("../../scripts/constraints.txt"),
];
const ODD_TOKENS: [&str; 12] = [
    "`",
    "'",
    "\"",
    "/*",
    "é",
    "\u{0}",
    "99999999999999999999",
    "1e999",
    "$x",
    "\\",
    "\n",
    "null",
];

const SPECIFICATIONS_PER_SEED: usize = 100;
const STATEMENTS_PER_APPLICATION: usize = 1500;
/// On average, a seed must get more plans than this.
const FEWEST_PLANS_PER_SEED: usize = 100;
const ABSURD_DEPTH: usize = 20_000;

#[test]
fn mutated_text_gets_a_plan_or_a_diagnostic() {
    let plans = each_seed(24, try_seed);
    assert!(
        plans.iter().sum::<usize>() > FEWEST_PLANS_PER_SEED * plans.len(),
        "too few mutations reach the planner: {plans:?}"
    );
}

/// Returns how many requests got a plan.
fn try_seed(seed: u64) -> usize {
    let script = SCRIPTS[seed as usize % SCRIPTS.len()];
    let Corpus {
        specifications,
        statements,
    } = Corpus::of(script);
    let mut mutator = Mutator {
        donors: tokens(script),
        rng: SmallRng::seed_from_u64(seed),
    };
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let mut plans = 0;

    for _ in 0..SPECIFICATIONS_PER_SEED {
        let mut mutated = specifications.clone();
        let chosen = mutator.rng.random_range(0..specifications.len());
        mutated[chosen].text = mutator.mutate(&specifications[chosen].text);
        plans += count_plans(
            &runtime,
            &mutated,
            mutated[chosen].application,
            |application| {
                application
                    .specification()
                    .routines()
                    .map(Request::call)
                    .collect()
            },
        );
    }

    for Source { application, .. } in &specifications {
        let own = statements
            .iter()
            .filter(|it| it.application == *application);
        let mut requests = Vec::new();
        for statement in own.cycle().take(STATEMENTS_PER_APPLICATION) {
            requests.push(Request::statement(mutator.mutate(&statement.text)));
        }
        plans += count_plans(&runtime, &specifications, application, |_| requests);
    }
    plans
}

/// Starts one application, unless the checker refuses it, and has it explain the requests.
fn count_plans(
    runtime: &Runtime,
    specifications: &[Source],
    name: &str,
    requests: impl FnOnce(&Application) -> Vec<Request>,
) -> usize {
    let members: Vec<(&str, &str)> = specifications
        .iter()
        .map(|source| (source.application, source.text.as_str()))
        .collect();
    let Ok(checked) = system(&members).check(name) else {
        return 0;
    };
    let application = runtime
        .block_on(Application::builder(checked).start())
        .unwrap();

    let mut plans = 0;
    for request in requests(&application) {
        let explain = || runtime.block_on(application.explain(request.clone()));
        match catch_unwind(AssertUnwindSafe(explain)) {
            Ok(Ok(_)) => plans += 1,
            Ok(Err(error)) => assert_ne!(error.code(), "internal", "{error}: {request:?}"),
            Err(_) => panic!("{request:?}\n{members:?}"),
        }
    }
    plans
}

/// A specification or a statement.
#[derive(Clone)]
struct Source<'a> {
    application: &'a str,
    text: String,
}

/// The first applications of a script, and the statements that it gives to those.
#[derive(Default)]
struct Corpus<'a> {
    specifications: Vec<Source<'a>>,
    statements: Vec<Source<'a>>,
}

impl<'a> Corpus<'a> {
    fn of(script: &'a str) -> Self {
        let mut corpus = Self::default();
        for line in script.lines() {
            if line.starts_with(['#', '|', '@']) {
                continue;
            }
            let has_statements = !corpus.statements.is_empty();
            if let Some(application) = line.strip_prefix("application ") {
                if has_statements {
                    break;
                }
                corpus.specifications.push(Source {
                    application,
                    text: format!("{line}\n"),
                });
            } else if let Some((application, text)) = line.split_once("> ")
                && application.chars().all(char::is_alphanumeric)
            {
                corpus.statements.push(Source {
                    application,
                    text: text.to_owned(),
                });
            } else if !has_statements && let Some(last) = corpus.specifications.last_mut() {
                last.text += &format!("{line}\n");
            }
        }
        corpus
    }
}

/// Words, and single other characters.
fn tokens(text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = if first.is_alphanumeric() {
            rest.find(|it: char| !it.is_alphanumeric())
                .unwrap_or(rest.len())
        } else {
            first.len_utf8()
        };
        let (token, after) = rest.split_at(length);
        tokens.push(token);
        rest = after;
    }
    tokens
}

fn is_word(token: &str) -> bool {
    token.starts_with(char::is_alphanumeric)
}

struct Mutator<'a> {
    /// The tokens that may be put into a text.
    donors: Vec<&'a str>,
    rng: SmallRng,
}

impl<'a> Mutator<'a> {
    /// The text with one or two changes.
    fn mutate(&mut self, text: &'a str) -> String {
        let mut tokens = tokens(text);
        for _ in 0..self.rng.random_range(1..=2) {
            self.change(&mut tokens);
        }
        tokens.concat()
    }

    fn change(&mut self, tokens: &mut Vec<&'a str>) {
        let Self { donors, rng } = self;
        let start = rng.random_range(0..tokens.len().max(1));
        let donor_start = rng.random_range(0..donors.len());
        let end = tokens.len().min(start + rng.random_range(0..4));
        let donor_end = donors.len().min(donor_start + rng.random_range(0..12));
        let donated = &donors[donor_start..donor_end];

        match rng.random_range(0..8) {
            0 => {
                let odd = *ODD_TOKENS.choose(rng).unwrap();
                tokens.splice(start..end, [odd]);
            }
            1..=3 => {
                tokens.splice(start..end, donated.iter().copied());
            }
            // One word for another mostly passes the parser.
            _ => {
                let mut words = [tokens, donated].concat();
                words.retain(|token| is_word(token));
                let word = words.choose(rng).copied().unwrap_or("");
                if let Some(replaced) = tokens[start..].iter_mut().find(|it| is_word(it)) {
                    *replaced = word;
                }
            }
        }
    }
}

#[test]
fn absurd_nesting_is_refused() {
    for text in absurd_declarations() {
        let specification = format!("application A node N {{ n: Int }} edge e: N -> N {text}");
        let Err(error) = system(&[("A", &specification)]).check("A") else {
            panic!("{text:.60} passes");
        };
        let error = error.to_string();
        let names_a_limit = ["nest", "at most", "more than"]
            .iter()
            .any(|words| error.contains(words));
        assert!(names_a_limit, "{text:.60}: {error:.200}");
    }
}

fn absurd_declarations() -> Vec<String> {
    let expressions = [
        nest("(", "1", ")"),
        nest("[", "1", "]"),
        nest("{a: ", "1", "}"),
        nest("NOT ", "true", ""),
        nest("-", " 1", ""),
        nest("1 + ", "1", ""),
        nest("abs(", "1", ")"),
        nest("", "[1]", "[0]"),
        nest("EXISTS { WHERE ", "true", " }"),
        nest("CASE WHEN true THEN ", "1", " END"),
        nest("[x IN [1] | ", "1", "]"),
        nest("FORALL { (a) } SATISFY ", "true", ""),
    ];
    let patterns = [
        nest("(", "(a)-->(b)", ")*"),
        nest("(a [:e -> ", "(b)", "])"),
        format!("(a:{})", nest("!", "N", "")),
        nest("(a)-->", "(b)", ""),
    ];
    let steps = [
        nest("try ", "fail", ""),
        nest("once { ", "fail", " }"),
        nest("not ", "fail", ""),
        nest("if true { } else ", "fail", ""),
    ];
    let calls = nest("CALL { ", "RETURN 1", " }");
    let list_type = nest("List<", "Int", ">");

    let mut texts = Vec::new();
    texts.extend(expressions.map(|it| format!("query Q() {{ RETURN {it} }}")));
    texts.extend(patterns.map(|it| format!("query Q() {{ MATCH {it} RETURN 1 }}")));
    texts.extend(steps.map(|it| format!("program P() {{ {it} }}")));
    texts.push(format!("query Q() {{ {calls} }}"));
    texts.push(format!("node M {{ a: {list_type} }}"));
    texts
}

fn nest(open: &str, inner: &str, close: &str) -> String {
    let opening = open.repeat(ABSURD_DEPTH);
    let closing = close.repeat(ABSURD_DEPTH);
    format!("{opening}{inner}{closing}")
}
