//! Patterns. One is checked in these steps, on a [`Draft`]:
//!
//! | File | Step |
//! |---|---|
//! | `draft` | Each node and edge gets a variable, and the types that its label allows. |
//! | `named` | So do the arguments of named patterns. |
//! | `region` | The bodies of regions are checked, as patterns of their own. |
//! | `infer` | Edges narrow the types of their ends, and ends those of their edges. |
//! | `path` | Named paths get their values. |
//! | `conditions` | Attributes and filters are checked, now that the types are known. |
//! | `apart` | Conditions are added that keep its elements different. |
//! | `shortest`, `maximal` | Some matches are chosen over others. |

mod apart;
mod conditions;
mod derived;
mod draft;
mod infer;
mod maximal;
mod named;
mod path;
mod region;
mod shortest;

use std::ops::Range;

use pleach_schema::TypeSet;

use self::draft::Draft;
use self::path::Piece;
use self::shortest::choose_in_regions;
use super::Checker;
use crate::ir::{Expr, Op, Pattern, Var};
use crate::language::ast::{self, Label};
use crate::limits;

/// A pattern, with what it takes to create it or to choose among its paths.
#[derive(Default)]
pub(super) struct CheckedPattern {
    pub(super) pattern: Pattern,
    /// The variable of each node and edge, in the order in which they were written.
    pub(super) order: Vec<Var>,
    paths: Vec<Vec<Piece>>,
    /// The variables for whole paths, each with its value.
    named_paths: Vec<(Var, Expr)>,
    /// The positions of the conditions that come from its `WHERE`.
    filter: Range<usize>,
    is_faulty: bool,
}

/// For the body of a region: what holds for it because of the pattern around it.
#[derive(Clone, Copy, Default)]
struct Surroundings {
    is_anchored: bool,
    different_nodes: bool,
}

impl Checker<'_> {
    /// The operators that match a pattern. It brings the pattern's variables into scope.
    pub(super) fn matching(&mut self, written: &ast::Pattern) -> Vec<Op> {
        let scope_before = self.scope.clone();
        let mut checked = self.pattern(written);
        let named_paths = checked.named_paths.clone();
        let mut ops = if checked.is_faulty {
            vec![Op::Match(checked.pattern)]
        } else {
            self.require_maximal(written, &mut checked, &scope_before);
            self.choosing_shortest(written, checked)
        };
        for (var, value) in named_paths {
            ops.push(Op::Let(var, value));
        }
        ops
    }

    /// Checks a pattern, and brings its variables into scope.
    pub(super) fn pattern(&mut self, written: &ast::Pattern) -> CheckedPattern {
        self.pattern_within(written, Surroundings::default())
    }

    fn pattern_within(&mut self, written: &ast::Pattern, around: Surroundings) -> CheckedPattern {
        let elements = Vec::from_iter(written.paths.iter().flat_map(ast::Path::elements));
        let limit = limits::PATTERN_ELEMENTS;
        if elements.len() > limit {
            let message = format!("a pattern may have at most {limit} nodes and edges");
            self.error(elements[0].span, message);
            return CheckedPattern {
                is_faulty: true,
                ..CheckedPattern::default()
            };
        }

        let mut draft = Draft {
            different_nodes: written.different_nodes || around.different_nodes,
            ..Draft::default()
        };
        let mut paths = Vec::new();
        for path in &written.paths {
            paths.push(self.add_path(path, &mut draft));
        }
        for call in &written.calls {
            self.add_arguments(call, &mut draft);
        }
        if around.is_anchored {
            draft.anchor_all();
        }
        self.settle_types(&mut draft);

        let named_paths = self.name_paths(&written.paths, &paths, &draft);
        let filter = self.add_conditions(written, &mut draft);
        // A named path is bound only after the match, so the conditions compute it themselves.
        for (var, value) in &named_paths {
            for condition in &mut draft.pattern.conditions {
                condition.replace(*var, value);
            }
        }
        if !draft.is_faulty {
            choose_in_regions(&written.paths, &paths, filter.clone(), &mut draft.pattern);
            draft.keep_apart();
        }
        CheckedPattern {
            order: draft.occurrences.iter().map(|it| it.var).collect(),
            pattern: draft.pattern,
            paths,
            named_paths,
            filter,
            is_faulty: draft.is_faulty,
        }
    }

    fn settle_types(&mut self, draft: &mut Draft) {
        // The body of a region may use the elements around it, so those need types first.
        if !draft.pending_regions.is_empty() {
            self.infer(draft);
            self.publish_types(draft);
            self.add_regions(draft);
        }
        self.keep_unanchored_at_home(draft);
        self.infer(draft);
        if draft.is_faulty && self.is_block() {
            draft.make_void();
        }
        self.publish_types(draft);
    }

    /// The types that a label allows. There is no answer if it has a mistake.
    pub(super) fn label(&mut self, label: &Label) -> Option<TypeSet> {
        match label {
            Label::Type(name) => {
                let id = self.resolve_type(name)?;
                Some(self.view.catalog.info(id).subtypes.clone())
            }
            Label::Any(labels) => self.labels(labels)?.into_iter().reduce(|a, b| a.union(&b)),
            Label::All(labels) => self
                .labels(labels)?
                .into_iter()
                .reduce(|a, b| a.intersection(&b)),
            Label::Not(label) => {
                let excluded = self.label(label)?;
                Some(self.view.reachable().filter(|id| !excluded.contains(id)))
            }
        }
    }

    /// All are checked, even after one that has a mistake.
    fn labels(&mut self, labels: &[Label]) -> Option<Vec<TypeSet>> {
        let checked: Vec<Option<TypeSet>> = labels.iter().map(|it| self.label(it)).collect();
        checked.into_iter().collect()
    }
}
