//! Paths as values: the list of their nodes and edges in turn.

use pleach_schema::TypeSet;

use super::draft::Draft;
use super::region::list_of;
use crate::datum::Function;
use crate::ir::check::Checker;
use crate::ir::check::build::element_var;
use crate::ir::{Expr, Node, Pattern, Type, Var};
use crate::language::ast;

/// A part of a path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Piece {
    Element(Var),
    /// By its position among the pattern's regions.
    Region(usize),
}

impl Piece {
    pub(super) fn as_element(self) -> Option<Var> {
        match self {
            Piece::Element(var) => Some(var),
            Piece::Region(_) => None,
        }
    }
}

impl Checker<'_> {
    /// Declares the variable of each path that has one, and returns it with its value.
    pub(super) fn name_paths(
        &mut self,
        written: &[ast::Path],
        paths: &[Vec<Piece>],
        draft: &Draft,
    ) -> Vec<(Var, Expr)> {
        let mut named = Vec::new();
        for (path, pieces) in written.iter().zip(paths) {
            let Some(name) = &path.name else {
                continue;
            };
            let value = if draft.is_faulty {
                Expr::null()
            } else {
                path_value(pieces, &draft.pattern)
            };
            named.push((self.declare(name, value.ty.clone()), value));
        }
        named
    }
}

pub(super) fn path_value(pieces: &[Piece], pattern: &Pattern) -> Expr {
    let mut nodes = TypeSet::default();
    let mut edges = TypeSet::default();
    let mut lists = Vec::new();
    for (at, piece) in pieces.iter().enumerate() {
        // A region's list ends with its right neighbour.
        let follows_region = at > 0 && matches!(pieces[at - 1], Piece::Region(_));
        if follows_region {
            continue;
        }
        let list = list_of_piece(*piece, pattern);
        for (position, part) in (at..).zip(&list.args) {
            let types = if position % 2 == 0 {
                &mut nodes
            } else {
                &mut edges
            };
            *types = types.union(&part.ty.item().element_types());
        }
        lists.push(list);
    }
    Expr {
        ty: Type::path(nodes, edges),
        ..concatenation(lists)
    }
}

/// The list of one element, or of all that a region goes through after its left neighbour.
fn list_of_piece(piece: Piece, pattern: &Pattern) -> Expr {
    let typed = |node, args: Vec<Expr>| {
        let item = Type::unify_all(args.iter().map(|arg| arg.ty.item()));
        Expr::new(node, args, Type::list(item))
    };
    match piece {
        Piece::Element(var) => typed(
            Node::List,
            vec![element_var(var, &pattern.element(var).types)],
        ),
        Piece::Region(at) => {
            let region = &pattern.regions[at];
            let lists = region.path[1..].iter().map(|&var| list_of(region, var));
            typed(Node::Call(Function::Interleave, "".into()), lists.collect())
        }
    }
}

/// Joins one or more lists pair by pair, so that a long path makes no deep expression.
fn concatenation(mut lists: Vec<Expr>) -> Expr {
    while lists.len() > 1 {
        let mut joined = Vec::new();
        let mut rest = lists.into_iter();
        while let Some(first) = rest.next() {
            joined.push(match rest.next() {
                Some(second) => {
                    let ty = first.ty.unify(&second.ty);
                    Expr::call(Function::Add, vec![first, second], ty)
                }
                None => first,
            });
        }
        lists = joined;
    }
    lists.remove(0)
}
