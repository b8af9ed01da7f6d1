//! An explanation as a Graphviz graph: a cluster for each routine, and in it a chain of boxes.

use indexmap::IndexSet;

use super::explanation::{Explained, Explanation, Measure, PlanLine};
use super::text::{in_words, short};

const HEADER: &str = "digraph plan {\n  node [shape=box, style=\"filled,rounded\", \
    colorscheme=pastel19, fontname=monospace];\n";
/// Those of the scheme, numbered from one.
const COLOURS: usize = 9;

pub(super) fn of(explanation: &Explanation) -> String {
    let mut graph = DotWriter {
        is_analyzed: explanation.is_analyzed,
        homes: IndexSet::new(),
        out: HEADER.to_owned(),
    };
    for (number, routine) in explanation.routines.iter().enumerate() {
        graph.cluster(number, routine);
    }
    graph.out + "}\n"
}

struct DotWriter<'a> {
    is_analyzed: bool,
    /// In the order in which they have come up, which gives each its colour.
    homes: IndexSet<&'a str>,
    out: String,
}

impl<'a> DotWriter<'a> {
    fn cluster(&mut self, number: usize, routine: &'a Explained) {
        self.out += &format!("  subgraph cluster_{number} {{\n");
        self.out += &format!("    label=\"{}\";\n", quoted(&routine.name));
        let boxes = routine
            .lines
            .chunk_by(|above, line| shares_box(above, line, &routine.lines[0].home));
        let mut above: Option<&PlanLine> = None;
        for (position, lines) in boxes.enumerate() {
            let name = format!("s{number}_{position}");
            self.node(&name, lines);
            if let Some(above) = above {
                let rows = above
                    .measure
                    .as_ref()
                    .map_or(String::new(), |it| self.rows_leaving(it));
                self.out += &format!(
                    "    s{number}_{} -> {name} [label=\" {rows}\"];\n",
                    position - 1
                );
            }
            above = lines.first();
        }
        self.out += "  }\n";
    }

    fn node(&mut self, name: &str, lines: &'a [PlanLine]) {
        let first = &lines[0];
        let (home_number, _is_new) = self.homes.insert_full(&first.home);
        let colour = 1 + home_number % COLOURS;

        let mut texts = vec![format!("@ {}", first.home)];
        texts.extend(lines.iter().map(|line| line.text.clone()));
        if self.is_analyzed {
            texts.extend(first.measure.as_ref().map(|it| in_words(&it.figures())));
            texts.extend(first.shipment.as_ref().map(|it| in_words(&it.figures())));
        }
        // `\l` ends a line, and aligns it to the left.
        let label: String = texts.iter().map(|text| quoted(text) + "\\l").collect();
        self.out += &format!("    {name} [fillcolor={colour}, label=\"{label}\"];\n");
    }

    fn rows_leaving(&self, step: &Measure) -> String {
        let rows = step.rows();
        if self.is_analyzed {
            short(rows.actual)
        } else {
            format!("~{}", short(rows.estimated))
        }
    }
}

/// The clauses of a block stand in the box of its title. `first_home` is that of the routine's
/// first line.
fn shares_box(above: &PlanLine, line: &PlanLine, first_home: &str) -> bool {
    if line.measure.is_some() || line.shipment.is_some() {
        return false;
    }
    let is_first_clause = above.shipment.is_some() && line.depth > above.depth;
    is_first_clause || line.home == above.home && line.home != first_home
}

fn quoted(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace(char::is_control, " ")
}
