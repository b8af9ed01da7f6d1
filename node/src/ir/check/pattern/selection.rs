//! Choosing among matches: shortest paths and `MAXIMAL`.

use super::region::{Piece, apart, edge_lists, inner_node_lists, list_of, path_value};
use super::{Checked, Surroundings};
use crate::datum::{Aggregator, Comparison, Datum, Function};
use crate::ir::check::Checker;
use crate::ir::{
    Aggregation, Element, Expr, Join, Node, Op, Pattern, Selection, Subquery, Type, Var,
};
use crate::language::ast::{self, Hop};
use crate::limits;

/// The variables of a path, without its two ends.
fn interior(pieces: &[Piece], pattern: &Pattern) -> Vec<Var> {
    let vars = |piece: &Piece| match *piece {
        Piece::Element(_) if *piece == pieces[0] || *piece == pieces[pieces.len() - 1] => {
            Vec::new()
        }
        Piece::Element(var) => vec![var],
        Piece::Region(at) => pattern.regions[at]
            .lists
            .iter()
            .map(|list| list.1)
            .collect(),
    };
    let mut all: Vec<Var> = pieces
        .iter()
        .flat_map(vars)
        .filter(|var| pattern.binds().contains(var))
        .collect();
    all.sort_unstable();
    all.dedup();
    all
}

fn size(list: Expr) -> Expr {
    Expr::call(Function::Size, vec![list], Type::Int)
}

fn int(value: i64) -> Expr {
    Expr::constant(Datum::Int(value))
}

impl Checker<'_> {
    /// The operators that match a pattern. It brings the pattern's variables into scope.
    pub(crate) fn pattern(&mut self, written: &ast::Pattern) -> Vec<Op> {
        let before = self.scope.names.clone();
        let mut checked = self.checked(written, Surroundings::default());
        let lets: Vec<Op> = checked
            .named_paths
            .iter()
            .map(|(var, value)| Op::Let(*var, value.clone()))
            .collect();
        if checked.is_faulty {
            return [Op::Match(checked.pattern)]
                .into_iter()
                .chain(lets)
                .collect();
        }
        let regions = written
            .paths
            .iter()
            .flat_map(|path| &path.hops)
            .filter_map(|hop| {
                if let Hop::Region(it) = hop {
                    Some(it)
                } else {
                    None
                }
            });
        for (at, region) in regions.enumerate().filter(|(_, region)| region.is_maximal) {
            if self.variables.0.len() > limits::VARIABLES
                || written
                    .paths
                    .iter()
                    .any(|path| path.selection != Selection::All)
            {
                self.error(
                    region.span,
                    "`MAXIMAL` cannot stand beside a shortest path, or nest so deeply",
                );
                break;
            }
            let longer = self.longer_match(written, &checked, at, |name| before.contains_key(name));
            checked.pattern.conditions.push(longer.test(Function::Not));
        }
        let is_left = |(path, pieces): &(&ast::Path, &Vec<Piece>)| {
            let is_done = matches!(pieces[..], [_, Piece::Region(at), _] if checked.pattern.regions[at].selection != Selection::All);
            path.selection != Selection::All && !is_done
        };
        let ops = match written
            .paths
            .iter()
            .zip(&checked.paths)
            .filter(is_left)
            .collect::<Vec<_>>()[..]
        {
            [] => vec![Op::Match(checked.pattern)],
            [(path, pieces)] => self.shortest_by_sorting(path, pieces, &checked),
            [_, (second, _), ..] => {
                let help = "give it a `MATCH` of its own".to_owned();
                vec![Op::Filter(self.error_with(
                    second.nodes[0].span,
                    "this shortest path is chosen among all matches, and so is another",
                    help,
                ))]
            }
        };
        [ops, lets].concat()
    }

    /// A path that is one region leaves the choice to that region, unless a condition on the whole
    /// path comes first.
    pub(crate) fn select(
        &mut self,
        written: &ast::Pattern,
        checked: &Checked,
        pattern: &mut Pattern,
    ) {
        for (path, pieces) in written.paths.iter().zip(&checked.paths) {
            let [_, Piece::Region(at), _] = pieces[..] else {
                continue;
            };
            let interior = interior(pieces, pattern);
            let mut needs = pattern.conditions[checked.filter.clone()]
                .iter()
                .flat_map(Expr::needs);
            if !(path.filters_first && needs.any(|var| interior.contains(&var))) {
                pattern.regions[at].selection = path.selection;
            }
        }
    }

    /// The reduction: all matches, by length, and of those that agree outside the path the first.
    fn shortest_by_sorting(
        &mut self,
        path: &ast::Path,
        pieces: &[Piece],
        checked: &Checked,
    ) -> Vec<Op> {
        let (mut pattern, mut interior) =
            (checked.pattern.clone(), interior(pieces, &checked.pattern));
        let comes_later = |it: &mut Expr| {
            !path.filters_first && it.needs().iter().any(|var| interior.contains(var))
        };
        let later: Vec<Op> = pattern
            .conditions
            .extract_if(checked.filter.clone(), comes_later)
            .map(Op::Filter)
            .collect();
        let (outputs, length, position) = (
            pattern.binds(),
            self.variables.add("", Type::Int),
            self.variables.add("", Type::Int),
        );
        let keys = outputs
            .iter()
            .copied()
            .filter(|var| !interior.contains(var))
            .collect();
        interior.push(length);
        let mut gather = |&var: &Var| {
            let (value, ty) = (
                self.variables.read(var),
                Type::list(self.variables[var].ty.clone()),
            );
            Aggregation {
                var: self.variables.add("", ty),
                aggregator: Aggregator::Collect,
                distinct: false,
                args: vec![value],
            }
        };
        let lists: Vec<Aggregation> = interior.iter().map(&mut gather).collect();
        let item = |list: &Aggregation, at: Expr| {
            Expr::call(
                Function::Index,
                vec![self.variables.read(list.var), at],
                list.args[0].ty.clone(),
            )
        };
        let (lengths, at) = (&lists[lists.len() - 1], self.variables.read(position));
        let last = Expr::call(
            Function::Subtract,
            vec![size(self.variables.read(lengths.var)), int(1)],
            Type::Int,
        );
        let mut ops = vec![
            Op::Match(pattern),
            Op::Let(length, size(path_value(pieces, &checked.pattern))),
            Op::Sort(vec![(self.variables.read(length), false)]),
            Op::Aggregate(keys, lists.clone()),
            Op::Unwind(
                position,
                Expr::call(
                    Function::Range,
                    vec![
                        int(0),
                        if path.selection == Selection::AnyShortest {
                            int(0)
                        } else {
                            last
                        },
                    ],
                    Type::list(Type::Int),
                ),
            ),
            Op::Filter(Expr::compare(
                Comparison::Equal,
                item(lengths, at.clone()),
                item(lengths, int(0)),
            )),
        ];
        ops.extend(
            interior
                .iter()
                .zip(&lists)
                .map(|(&var, list)| Op::Let(var, item(list, at.clone()))),
        );
        [Op::nested(Join::Inner, ops, outputs)]
            .into_iter()
            .chain(later)
            .collect()
    }

    /// Whether the pattern matches again, with the region going on from where it ends in this
    /// match.
    fn longer_match(
        &mut self,
        written: &ast::Pattern,
        checked: &Checked,
        at: usize,
        was_bound: impl Fn(&str) -> bool,
    ) -> Expr {
        let ours = &checked.pattern.regions[at];
        let other = self.enclosed(|it| {
            let is_shared = |var: Var, ty: &Type| {
                !matches!(ty, Type::List(_) | Type::Path(_))
                    && (var != ours.ends[1] || var == ours.ends[0])
            };
            it.scope.names = it
                .scope
                .names
                .clone()
                .into_iter()
                .filter(|(name, known)| was_bound(name) || is_shared(known.0, &known.1))
                .collect();
            it.checked(written, Surroundings::default())
        });
        let (mut pattern, false) = (other.pattern, other.is_faulty) else {
            return Expr::null();
        };
        let theirs = pattern.regions[at].clone();
        // A right neighbour that was bound before would be both inside the longer match and at its
        // end.
        let advances = ours.joint(0) != ours.joint(1);
        if ours.different_nodes
            && advances
            && theirs.ends[1] == ours.ends[1]
            && ours.ends[0] != ours.ends[1]
        {
            return Expr::constant(Datum::Bool(false));
        }
        for (&(inner, _), &(_, list)) in ours.lists.iter().zip(&theirs.lists) {
            let both = Expr::call(
                Function::Add,
                vec![list_of(ours, inner), self.variables.read(list)],
                self.variables[list].ty.clone(),
            );
            pattern
                .conditions
                .iter_mut()
                .for_each(|condition| condition.replace(list, &both));
        }
        let nodes = |region, joints: &[usize]| {
            let joints = joints
                .iter()
                .filter(|_| ours.joint(0) != ours.joint(1))
                .map(|&side| list_of(region, crate::ir::Region::joint(region, side)));
            inner_node_lists(region)
                .into_iter()
                .chain(joints)
                .filter(|_| ours.different_nodes)
                .collect::<Vec<_>>()
        };
        for (old, new) in [
            (edge_lists(ours), edge_lists(&theirs)),
            (nodes(ours, &[0]), nodes(&theirs, &[1])),
        ] {
            pattern.conditions.extend(
                old.iter()
                    .flat_map(|one| new.iter().filter_map(|list| apart(one, list))),
            );
        }
        let total = Expr::call(
            Function::Add,
            [ours, &theirs]
                .map(|it| size(list_of(it, it.path[1])))
                .into(),
            Type::Int,
        );
        pattern.conditions.extend(
            ours.count
                .max
                .map(|max| Expr::compare(Comparison::LessOrEqual, total, int(max.into()))),
        );
        let known = |var: Var| checked.pattern.element(var).types.clone();
        if theirs.ends[0] != ours.ends[0] {
            let [left, same] = [
                self.variables.read(theirs.ends[0]),
                Expr::var(ours.ends[0], Type::Element(known(ours.ends[0]))),
            ];
            pattern
                .conditions
                .push(Expr::compare(Comparison::Equal, left, same));
        }
        let joint = Element {
            var: ours.ends[1],
            types: known(ours.ends[1]),
            prior: Some(known(ours.ends[1])),
        };
        (pattern.regions[at].ends[0], pattern.regions[at].count.min) = (joint.var, 1);
        pattern.absorb(Pattern {
            elements: vec![joint],
            ..Pattern::default()
        });
        Expr::new(
            Node::Subquery(Subquery::Exists, vec![Op::Match(pattern)]),
            Vec::new(),
            Type::Bool,
        )
    }
}
