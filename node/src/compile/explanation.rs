//! A described plan, as text, as data and as a Graphviz graph.

use std::fmt::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pleach_planner::Strategy;
use pleach_schema::Value;

use super::STEP_NANOS;
use crate::datum::record;
use crate::engine::instruction::Gauge;

/// How a statement, query, rule or program runs. Its text is for people, and may change between
/// releases.
#[derive(Clone, Debug)]
pub struct Explanation {
    pub(crate) strategy: Strategy,
    pub(crate) routines: Vec<Explained>,
    /// It has run, so its gauges say something.
    pub(crate) is_analyzed: bool,
    pub(crate) sql: Vec<ExplainedSql>,
}

/// The SQL of something that runs on tables.
#[derive(Clone, Debug)]
pub(crate) struct ExplainedSql {
    pub(crate) home: String,
    /// The number of the remote block, unless the tables are the application's own.
    pub(crate) block: Option<i64>,
    pub(crate) lines: Vec<String>,
}

/// A remote block as it travels.
pub(crate) struct BlockText {
    pub(crate) home: String,
    pub(crate) text: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Explained {
    pub(super) name: String,
    /// For each pattern its operations, and its elements and stages.
    pub(super) searches: Vec<(Vec<Operation>, [Value; 2])>,
    pub(super) offsets: Vec<(String, Value)>,
    pub(super) lines: Vec<Line>,
}

#[derive(Clone, Debug)]
pub(super) struct Operation {
    pub(super) text: String,
    pub(super) home: String,
    pub(super) cost: f64,
    /// If it was chosen: its turn, and its place and depth in a walk of the search tree.
    pub(super) chosen: Option<(usize, usize, usize)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub(super) rows: f64,
    pub(super) cost: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) home: String,
    pub(super) depth: usize,
    pub(super) text: String,
    /// For the first line of a step, and of a block.
    pub(super) measure: Option<(Estimate, Arc<Gauge>)>,
    pub(super) shipment: Option<Shipment>,
}

/// A block, with its estimates.
#[derive(Clone, Debug)]
pub(super) struct Shipment {
    pub(super) parameters: Vec<String>,
    pub(super) results: Vec<String>,
    pub(super) waits: bool,
    pub(super) text: String,
    pub(super) sent: f64,
    pub(super) received: f64,
    pub(super) bytes: f64,
    pub(super) cost: f64,
    pub(super) gauge: Arc<Gauge>,
}

/// A quantity, its estimate and what it really was.
type Figure = (&'static str, f64, f64);

fn read(reading: &AtomicU64) -> f64 {
    reading.load(Relaxed) as f64
}

impl Line {
    fn own_figures(&self) -> Vec<Figure> {
        let figures = |(estimate, gauge): &(Estimate, Arc<Gauge>)| {
            [
                ("rows", estimate.rows, read(&gauge.rows)),
                (
                    "ms",
                    estimate.cost * STEP_NANOS / 1e6,
                    read(&gauge.nanos) / 1e6,
                ),
            ]
        };
        self.measure.iter().flat_map(figures).collect()
    }

    fn block_figures(&self) -> Vec<Figure> {
        let figures = |it: &Shipment| {
            [
                ("rows_sent", it.sent, read(&it.gauge.sent)),
                ("rows_received", it.received, read(&it.gauge.received)),
                ("bytes", it.bytes, read(&it.gauge.bytes)),
            ]
        };
        self.shipment.iter().flat_map(figures).collect()
    }
}

fn short(number: f64) -> String {
    match number {
        ..0.005 if number > 0.0 => "<0.01".into(),
        ..10.0 => format!("{number:.2}")
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned(),
        ..1e9 => format!("{number:.0}"),
        _ => format!("{number:.1e}"),
    }
}

fn in_words(figures: &[Figure]) -> String {
    let each = |(name, estimate, actual): &Figure| {
        format!(
            "{} {} (estimated {})",
            short(*actual),
            name.replace('_', " "),
            short(*estimate)
        )
    };
    figures.iter().map(each).collect::<Vec<_>>().join(", ")
}

const ON_TABLES: &str = "It reads one snapshot of that database for each call, which is not validated at commit. A row that another \
program deletes leaves edges that match nothing there until a sweep removes them, and a key that is used again rebinds them.";

impl Explanation {
    /// The remote blocks, in the order in which they are shown.
    pub(crate) fn blocks(&self) -> Vec<BlockText> {
        let mut blocks = Vec::new();
        for line in self.routines.iter().flat_map(|routine| &routine.lines) {
            if let Some(shipment) = &line.shipment {
                blocks.push(BlockText {
                    home: line.home.clone(),
                    text: shipment.text.clone(),
                });
            }
        }
        blocks
    }

    fn figures(&self, figures: &[Figure]) -> [(&'static str, Value); 2] {
        let actual = self.is_analyzed.then(|| {
            record(figures.iter().map(|it| {
                (
                    it.0,
                    if it.0 == "ms" {
                        it.2.into()
                    } else {
                        Value::Int(it.2 as i64)
                    },
                )
            }))
        });
        [
            (
                "estimated",
                record(
                    figures
                        .iter()
                        .map(|it| (it.0, ((it.1 * 1e4).round() / 1e4).into())),
                ),
            ),
            ("actual", actual.into()),
        ]
    }

    /// The same as data: a map with the `strategy`, and with `patterns`, `steps` and `blocks` as
    /// lists of maps. A step and a block have `estimated` figures and, after an analysis, `actual`
    /// ones.
    pub fn to_value(&self) -> Value {
        let operation = |it: &Operation| {
            let [turn, place, depth] =
                [0, 1, 2].map(|at| it.chosen.map(|it| [it.0, it.1, it.2][at] as i64));
            let fields = [
                ("operation", it.text.as_str().into()),
                ("home", it.home.as_str().into()),
                ("cost", it.cost.into()),
            ];
            record(fields.into_iter().chain([
                ("chosen", turn.into()),
                ("place", place.into()),
                ("depth", depth.into()),
            ]))
        };
        let (mut patterns, mut steps, mut blocks) = (Vec::new(), Vec::new(), Vec::new());
        for routine in &self.routines {
            let owner = || ("routine", Value::from(routine.name.as_str()));
            patterns.extend(routine.searches.iter().map(|(all, [elements, stages])| {
                record([
                    owner(),
                    (
                        "operations",
                        Value::List(all.iter().map(operation).collect()),
                    ),
                    ("elements", elements.clone()),
                    ("stages", stages.clone()),
                ])
            }));
            let mut time = None;
            for line in &routine.lines {
                let (home, own) = (
                    || ("home", Value::from(line.home.as_str())),
                    line.own_figures(),
                );
                let fields = [
                    owner(),
                    home(),
                    ("depth", (line.depth as i64).into()),
                    ("text", line.text.as_str().into()),
                ];
                steps.push(record(fields.into_iter().chain(self.figures(&own))));
                // Blocks that travel side by side share the time of their step.
                time = own.last().copied().or(time);
                if let Some(it) = &line.shipment {
                    let names = [
                        ("parameters", it.parameters.clone().into()),
                        ("results", it.results.clone().into()),
                    ];
                    let rest = [
                        ("waits", it.waits.into()),
                        ("text", it.text.as_str().into()),
                    ];
                    let figures: Vec<Figure> =
                        line.block_figures().into_iter().chain(time).collect();
                    blocks.push(record(
                        [home()]
                            .into_iter()
                            .chain(names)
                            .chain(rest)
                            .chain(self.figures(&figures)),
                    ));
                }
            }
        }
        let offsets = Value::Map(
            self.routines
                .first()
                .map(|it| it.offsets.clone())
                .unwrap_or_default(),
        );
        let sql = self.sql.iter().map(|ExplainedSql { home, block, lines }| {
            record([
                ("home", home.as_str().into()),
                ("block", (*block).into()),
                ("text", lines.join("\n").into()),
                ("guarantees", ON_TABLES.into()),
            ])
        });
        let lists = [
            ("offsets", offsets),
            ("sql", Value::List(sql.collect())),
            ("patterns", patterns.into()),
            ("steps", steps.into()),
            ("blocks", blocks.into()),
        ];
        record(
            [("strategy", self.strategy.to_string().into())]
                .into_iter()
                .chain(lists),
        )
    }

    /// The steps as a graph in Graphviz's DOT language, with a colour for each home.
    pub fn to_dot(&self) -> String {
        let quoted = |text: &str| {
            text.replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace(char::is_control, " ")
        };
        let (mut out, mut homes) = (
            String::from(
                "digraph plan {\n  node [shape=box, style=\"filled,rounded\", colorscheme=pastel19, fontname=monospace];\n",
            ),
            Vec::new(),
        );
        for (number, routine) in self.routines.iter().enumerate() {
            out += &format!(
                "  subgraph cluster_{number} {{\n    label=\"{}\";\n",
                quoted(&routine.name)
            );
            let begins = |line: &Line| line.measure.is_some() || line.shipment.is_some();
            let boxes = routine.lines.chunk_by(|above, line| {
                !begins(line) && line.home == above.home && line.home != routine.lines[0].home
                    || !begins(line) && line.depth > above.depth && above.shipment.is_some()
            });
            let mut rows: Option<Figure> = None;
            for (at, lines) in boxes.enumerate() {
                homes.extend((!homes.contains(&&lines[0].home)).then_some(&lines[0].home));
                let colour = 1 + homes
                    .iter()
                    .position(|home| **home == lines[0].home)
                    .unwrap_or(0)
                    % 9;
                let figures = [lines[0].own_figures(), lines[0].block_figures()]
                    .map(|it| in_words(&it))
                    .into_iter()
                    .filter(|it| self.is_analyzed && !it.is_empty());
                let texts = [format!("@ {}", lines[0].home)]
                    .into_iter()
                    .chain(lines.iter().map(|line| line.text.clone()))
                    .chain(figures);
                out += &format!(
                    "    s{number}_{at} [fillcolor={colour}, label=\"{}\"];\n",
                    texts.map(|text| quoted(&text) + "\\l").collect::<String>()
                );
                let label = rows
                    .map(|it| {
                        if self.is_analyzed {
                            short(it.2)
                        } else {
                            format!("~{}", short(it.1))
                        }
                    })
                    .unwrap_or_default();
                out.extend(at.checked_sub(1).map(|above| {
                    format!("    s{number}_{above} -> s{number}_{at} [label=\" {label}\"];\n")
                }));
                rows = lines[0].own_figures().first().copied();
            }
            out += "  }\n";
        }
        out + "}\n"
    }

    fn lines(&self, lines: &[Line], out: &mut String) -> fmt::Result {
        let width = lines
            .iter()
            .map(|line| line.home.chars().count())
            .max()
            .unwrap_or(0);
        if self.is_analyzed {
            writeln!(
                out,
                "  {:>9} {:>9} {:>9} {:>9}",
                "rows", "estimated", "ms", "estimated"
            )?;
        }
        for (at, line) in lines.iter().enumerate() {
            let home = if at > 0 && lines[at - 1].home == line.home {
                ""
            } else {
                &line.home
            };
            let figures: String = line
                .own_figures()
                .iter()
                .map(|it| format!("{:>9} {:>9} ", short(it.2), short(it.1)))
                .collect();
            let (figures, room) = if self.is_analyzed {
                (&*figures, 41)
            } else {
                ("", 0)
            };
            writeln!(
                out,
                "  {figures:room$}{home:width$} │ {}{}",
                "  ".repeat(line.depth),
                line.text
            )?;
            if self.is_analyzed && line.shipment.is_some() {
                writeln!(
                    out,
                    "  {:room$}{:width$} │ {}  = {}",
                    "",
                    "",
                    "  ".repeat(line.depth),
                    in_words(&line.block_figures())
                )?;
            }
        }
        Ok(())
    }
}

fn cost_table(operations: &[Operation], out: &mut String) -> fmt::Result {
    let width = |column: fn(&Operation) -> &String, least: usize| {
        operations
            .iter()
            .map(|it| column(it).chars().count())
            .fold(least, usize::max)
            .min(60)
    };
    let (text_width, home_width) = (width(|it| &it.text, 9), width(|it| &it.home, 4));
    writeln!(
        out,
        "\nCost table\n  {:text_width$}  {:home_width$}  {:>9}  chosen",
        "operation", "home", "cost"
    )?;
    for Operation {
        text,
        home,
        cost,
        chosen,
    } in operations
    {
        let (cost, turn) = (
            (cost * 10.0).round() / 10.0,
            chosen.map(|it| format!("  {}", it.0)).unwrap_or_default(),
        );
        writeln!(
            out,
            "  {text:text_width$}  {home:home_width$}  {cost:>9}{turn}"
        )?;
    }
    writeln!(out, "\nSearch tree")?;
    let mut tree: Vec<(usize, usize, &Operation)> = operations
        .iter()
        .filter_map(|it| it.chosen.map(|at| (at.1, at.2, it)))
        .collect();
    tree.sort_by_key(|entry| entry.0);
    for (at, &(_, depth, operation)) in tree.iter().enumerate() {
        let continues = |level: usize| {
            tree[at + 1..]
                .iter()
                .find(|later| later.1 <= level)
                .is_some_and(|later| later.1 == level)
        };
        let trunk: String = (0..depth)
            .map(|level| if continues(level) { "│  " } else { "   " })
            .collect();
        writeln!(
            out,
            "  {trunk}{} {}  @ {}",
            if continues(depth) { "├─" } else { "└─" },
            operation.text,
            operation.home
        )?;
    }
    Ok(())
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::new();
        for routine in &self.routines {
            let name = if routine.name.is_empty() {
                "The statement"
            } else {
                &routine.name
            };
            writeln!(out, "\n{name}, with strategy {}", self.strategy)?;
            routine
                .searches
                .iter()
                .try_for_each(|search| cost_table(&search.0, &mut out))?;
            writeln!(out, "\nWho does what")?;
            self.lines(&routine.lines, &mut out)?;
        }
        for ExplainedSql { home, block, lines } in &self.sql {
            writeln!(
                out,
                "\nSQL at {home}{}\n  {}",
                block
                    .map(|it| format!(", for remote block {it}"))
                    .unwrap_or_default(),
                lines.join("\n  ")
            )?;
        }
        out.extend(
            self.sql
                .first()
                .map(|it| format!("\n{} is existing tables. {ON_TABLES}", it.home)),
        );
        f.write_str(out.trim())
    }
}
