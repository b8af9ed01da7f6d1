//! The core form as text again. A remote block travels as this text, and `explain` shows it.
//!
//! The text of a block is wire format: a home of any release must read it. Some forms have only a
//! likeness for `explain`; `exact` lists those that may travel, and `extent` says whether they keep
//! within a home's limits.

mod clause;
mod exact;
mod expression;
mod extent;
mod names;
mod pattern;
#[cfg(test)]
mod round_trip;
mod types;

use pleach_schema::{Catalog, HomeId};

pub(crate) use self::exact::prints_exactly;
pub(super) use self::expression::literal;
pub(crate) use self::extent::Extent;
use self::names::Names;
pub(crate) use self::names::quote_name;
use super::{Body, Expr, Node, Op, Routine, Type, Var, reachable_from};
use crate::limits;

/// The named patterns that one block may declare.
pub(super) const MOST_PATTERNS: usize = 4 * limits::NAMED_PATTERNS;

#[derive(Clone, Copy)]
pub(crate) struct Printer<'a> {
    catalog: &'a Catalog,
    names: Names<'a>,
    routines: &'a [Routine],
    /// The home that will read the text, and knows only its own types by name. Without one, the
    /// text is for people.
    reader: Option<HomeId>,
}

impl<'a> Printer<'a> {
    pub(crate) fn new(
        catalog: &'a Catalog,
        routines: &'a [Routine],
        names: &'a [String],
        reader: Option<HomeId>,
    ) -> Self {
        Self {
            catalog,
            names: Names::Given(names),
            routines,
            reader,
        }
    }

    /// The named patterns that it uses, and `(parameters) { statement }` with one clause to a line.
    pub(crate) fn block(&self, parameters: &[(Var, Type)], ops: &[Op], results: &[Var]) -> String {
        let mut declarations = String::new();
        for number in reachable_from(self.routines, ops) {
            declarations.extend(self.declaration(number));
        }
        let parameters = commas(parameters.iter().map(|(var, ty)| self.parameter(*var, ty)));
        let mut lines: Vec<String> = ops.iter().map(|op| self.op(op)).collect();
        if !results.is_empty() {
            lines.push(format!("RETURN {}", self.vars(results)));
        }
        format!("{declarations}({parameters}) {{\n{}\n}}", lines.join("\n"))
    }

    /// One of this application's named patterns, which travels with the blocks that use it.
    fn declaration(&self, number: usize) -> Option<String> {
        let routine = &self.routines[number];
        let Body::Pattern(alternatives) = &routine.body else {
            return None;
        };
        if !routine.is_own() {
            return None;
        }
        let names = Self::names(&routine.variables);
        let inner = Printer::new(self.catalog, self.routines, &names, self.reader);

        let name = self.routine_name(number);
        let parameters = routine.parameters.iter();
        let parameters = commas(parameters.map(|it| inner.parameter(it.var, &it.ty)));
        let braced = |ops: &Vec<Op>| format!("{{ {} }}", inner.ops(ops));
        let body = joined(alternatives.iter().map(braced), " or ");
        Some(format!("pattern {name}({parameters}) {body}\n"))
    }

    fn parameter(&self, var: Var, ty: &Type) -> String {
        format!("{}: {}", self.var(var), self.parameter_type(ty))
    }
}

/// For a place that has a type, such as an attribute or an argument. The home converts the value to
/// it again.
fn unconverted(value: &Expr) -> &Expr {
    match value.node {
        Node::Conform(..) => &value.args[0],
        _ => value,
    }
}

pub(super) fn joined(items: impl IntoIterator<Item = String>, separator: &str) -> String {
    items.into_iter().collect::<Vec<_>>().join(separator)
}

pub(super) fn commas(items: impl IntoIterator<Item = String>) -> String {
    joined(items, ", ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::{ops_of, printed, shop, statement};

    #[test]
    fn only_the_brackets_that_are_needed_are_printed() {
        let shop = shop();
        let checked = statement(&shop, "RETURN ((1 - 2) - (3 - 4)) * (5) AS `not`");
        assert_eq!(
            printed(&shop, &checked),
            ["LET `not` = (1 - 2 - (3 - 4)) * 5"]
        );
    }

    #[test]
    fn a_block_spells_out_types_and_what_must_differ() {
        let shop = shop();
        let checked = statement(&shop, "MATCH (a:Novel)-[e]->(b)-[f]->(a) RETURN b");
        let names = Printer::names(&checked.variables);
        let publisher = shop.catalog().home("Publisher");
        let printer = Printer::new(shop.catalog(), &shop.routines, &names, publisher);
        assert_eq!(
            printer.block(&[], ops_of(&checked), &[]),
            "() {\nMATCH (a:Novel)-[e:cites]->(b:Book) MATCH (b:Book)-[f:cites]->(a:Novel) \
             WHERE e <> f\n}"
        );
    }
}
