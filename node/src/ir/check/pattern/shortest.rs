//! Shortest paths.
//!
//! A path that is one region leaves the choice to that region, which can search for it. Any other
//! is chosen by finding all matches and sorting them.

use std::ops::Range;

use super::CheckedPattern;
use super::apart::each_once;
use super::path::{Piece, path_value};
use crate::datum::{Aggregator, Function};
use crate::ir::check::Checker;
use crate::ir::check::build::{equal, int, range, size};
use crate::ir::{Aggregation, Expr, Join, Op, Pattern, Selection, Type, Var};
use crate::language::ast;

/// Gives each path that is one region its selection, unless a condition on the whole path comes
/// first. `filter` are the positions of the conditions from the `WHERE`.
pub(super) fn choose_in_regions(
    written: &[ast::Path],
    paths: &[Vec<Piece>],
    filter: Range<usize>,
    pattern: &mut Pattern,
) {
    for (path, pieces) in written.iter().zip(paths) {
        let Some(at) = only_region(pieces) else {
            continue;
        };
        if path.filters_first {
            let interior = interior(pieces, pattern);
            if pattern.conditions[filter.clone()]
                .iter()
                .any(|it| needs_any(it, &interior))
            {
                continue;
            }
        }
        pattern.regions[at].selection = path.selection;
    }
}

impl Checker<'_> {
    /// The operators that match the pattern, and make the choice that no region has taken over.
    pub(super) fn choosing_shortest(
        &mut self,
        written: &ast::Pattern,
        checked: CheckedPattern,
    ) -> Vec<Op> {
        let regions = &checked.pattern.regions;
        let mut undecided = Vec::new();
        for (path, pieces) in written.paths.iter().zip(&checked.paths) {
            let is_taken_over =
                only_region(pieces).is_some_and(|at| regions[at].selection != Selection::All);
            if path.selection != Selection::All && !is_taken_over {
                undecided.push((path, pieces));
            }
        }
        match undecided[..] {
            [] => vec![Op::Match(checked.pattern)],
            [(path, pieces)] => self.shortest_by_sorting(path, pieces, &checked),
            [_, (second, _), ..] => {
                let message = "this shortest path is chosen among all matches, and so is another";
                let help = "give it a `MATCH` of its own";
                vec![Op::Filter(self.error_with(
                    second.nodes[0].span,
                    message,
                    help,
                ))]
            }
        }
    }

    /// Finds all matches, and of those that agree outside the path keeps the shortest:
    ///
    /// ```text
    /// MATCH pattern  LET length = size(path)  ORDER BY length
    /// WITH outside, collect(inside) AS insides, collect(length) AS lengths
    /// UNWIND range(0, last) AS position  FILTER lengths[position] = lengths[0]
    /// LET inside = insides[position]
    /// ```
    fn shortest_by_sorting(
        &mut self,
        path: &ast::Path,
        pieces: &[Piece],
        checked: &CheckedPattern,
    ) -> Vec<Op> {
        let mut pattern = checked.pattern.clone();
        let mut inside = interior(pieces, &pattern);
        // With a selector, the `WHERE` applies to the paths that have been chosen.
        let mut after_choice = Vec::new();
        if !path.filters_first {
            let is_about_path = |condition: &mut Expr| needs_any(condition, &inside);
            after_choice.extend(
                pattern
                    .conditions
                    .extract_if(checked.filter.clone(), is_about_path),
            );
        }
        let outputs = pattern.binds();
        let outside = outputs
            .iter()
            .copied()
            .filter(|var| !inside.contains(var))
            .collect();

        let length = self.variables.add_unnamed(Type::Int);
        let position = self.variables.add_unnamed(Type::Int);
        inside.push(length);
        let lists: Vec<Aggregation> = inside.iter().map(|&var| self.collected(var)).collect();
        let lengths = &lists[lists.len() - 1];
        let last = if path.selection == Selection::AnyShortest {
            int(0)
        } else {
            let count = size(self.variables.read(lengths.var));
            Expr::call(Function::Subtract, vec![count, int(1)], Type::Int)
        };
        let at_position = |list| self.collected_item(list, self.variables.read(position));
        let least = self.collected_item(lengths, int(0));

        let mut search = vec![
            Op::Match(pattern),
            Op::Let(length, size(path_value(pieces, &checked.pattern))),
            Op::Sort(vec![(self.variables.read(length), false)]),
            Op::Aggregate(outside, lists.clone()),
            Op::Unwind(position, range(int(0), last)),
            Op::Filter(equal(at_position(lengths), least)),
        ];
        for (&var, list) in inside.iter().zip(&lists) {
            search.push(Op::Let(var, at_position(list)));
        }
        let mut ops = vec![Op::nested(Join::Inner, search, outputs)];
        ops.extend(after_choice.into_iter().map(Op::Filter));
        ops
    }

    /// `collect(var)`.
    fn collected(&mut self, var: Var) -> Aggregation {
        let value = self.variables.read(var);
        Aggregation {
            var: self.variables.add_unnamed(Type::list(value.ty.clone())),
            aggregator: Aggregator::Collect,
            distinct: false,
            args: vec![value],
        }
    }

    fn collected_item(&self, list: &Aggregation, position: Expr) -> Expr {
        let args = vec![self.variables.read(list.var), position];
        Expr::call(Function::Index, args, list.args[0].ty.clone())
    }
}

/// The position of the region, if the path is nothing else.
fn only_region(pieces: &[Piece]) -> Option<usize> {
    match pieces {
        [_, Piece::Region(at), _] => Some(*at),
        _ => None,
    }
}

/// The variables of a path that its pattern binds, without its two ends.
fn interior(pieces: &[Piece], pattern: &Pattern) -> Vec<Var> {
    let ends = [pieces[0], pieces[pieces.len() - 1]];
    let mut vars = Vec::new();
    for piece in pieces {
        match *piece {
            Piece::Element(_) if ends.contains(piece) => {}
            Piece::Element(var) => vars.push(var),
            Piece::Region(at) => vars.extend(pattern.regions[at].list_vars()),
        }
    }
    let bound = pattern.binds();
    vars.retain(|var| bound.contains(var));
    each_once(vars)
}

fn needs_any(expr: &Expr, vars: &[Var]) -> bool {
    expr.needs().iter().any(|var| vars.contains(var))
}
