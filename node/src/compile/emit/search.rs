//! Searches in the local graph, with their types resolved to kinds and indexes.

use std::collections::BTreeSet;

use pleach_schema::TypeSet;

use super::{Emitter, next_number};
use crate::compile::plan::{Bound, Leaf, Spoke};
use crate::engine::instruction::{Around, CountEdges, Expansion, Op, Register, Seek};
use crate::ir::{Expr, Link, Var};
use crate::store::{ColumnId, IndexId, IndexInfo, KeyId, Lane, Side};

// The word registers that each search needs for its cursor.
pub(super) const SCAN_CURSOR: usize = 5;
const EXPAND_CURSOR: usize = 5;
const BETWEEN_CURSOR: usize = 3;

impl Emitter<'_> {
    pub(super) fn scan(&mut self, var: Var, types: &TypeSet) {
        let op = Op::Scan {
            kinds: self.layout.kinds_of(types).into(),
            out: self.bind_word(var),
            cursor: self.registers.words(SCAN_CURSOR),
            resumes: self.line.demand.may_resume,
        };
        self.code.choice(op);
    }

    pub(super) fn lookup(&mut self, var: Var, types: &TypeSet, key: &str, value: &Expr) {
        let op = Op::Lookup {
            keys: self.key_indexes(types, key),
            kinds: self.layout.kind_set(types),
            value: self.expr(value),
            out: self.bind_word(var),
            cursor: self.registers.word(),
        };
        self.code.choice(op);
    }

    /// Indexes that together hold all elements of these types.
    fn key_indexes(&self, types: &TypeSet, name: &str) -> Box<[KeyId]> {
        let layout = self.layout;
        let is_named =
            |key: &&KeyId| self.is_column_named(layout.keys[**key as usize].column, name);
        let mut keys = BTreeSet::new();
        for kind in layout.kinds_of(types) {
            keys.extend(layout.info(kind).keys.iter().find(is_named).copied());
        }
        keys.into_iter().collect()
    }

    fn is_column_named(&self, column: ColumnId, name: &str) -> bool {
        *self.layout.columns[column as usize].name == *name
    }

    pub(super) fn seek(&mut self, var: Var, types: &TypeSet, attribute: &str, bounds: &[Bound]) {
        let layout = self.layout;
        let holds_all = |index: &IndexInfo| {
            self.is_column_named(index.column, attribute)
                && types.is_subset(&layout.catalog.info(index.declared_by).subtypes)
        };
        // Later steps test the bounds again, so a scan finds the same.
        let Some(index) = layout.indexes.iter().position(holds_all) else {
            return self.scan(var, types);
        };
        let seek = Seek {
            index: index as IndexId,
            kinds: layout.kind_set(types),
            held: self.registers.values(1 + bounds.len()),
            bounds: bounds
                .iter()
                .map(|it| (it.comparison, self.expr(&it.value)))
                .collect(),
            out: self.bind_word(var),
        };
        self.code.choice(Op::Seek(Box::new(seek)));
    }

    pub(super) fn expand(&mut self, spoke: &Spoke) {
        let expansion = Expansion {
            from: self.word_of(spoke.near()),
            lanes: self.lanes_of(spoke),
            either_way: spoke.link.either_way,
            edge: self.bind_word(spoke.link.edge),
            to: self.bind_word(spoke.far()),
            cursor: self.registers.words(EXPAND_CURSOR),
            resumes: self.line.demand.may_resume,
        };
        self.code.choice(Op::Expand(expansion));
    }

    pub(super) fn between(&mut self, link: &Link, types: &TypeSet) {
        let op = Op::Between {
            ends: link.ends.map(|end| self.word_of(end)),
            lanes: self.lanes(link, types, Side::Source),
            either_way: link.either_way,
            edge: self.bind_word(link.edge),
            cursor: self.registers.words(BETWEEN_CURSOR),
            neighbours: next_number(&mut self.procedure.neighbours),
        };
        self.code.choice(op);
    }

    pub(super) fn ends(&mut self, link: &Link, types: &TypeSet, binds: &[Var]) {
        let edge = self.word_of(link.edge);
        let ends = [self.registers.word(), self.registers.word()];
        self.code
            .emit(Op::HasKind(edge, self.layout.kind_set(types)));
        let op = Op::Ends {
            edge,
            ends,
            either_way: link.either_way,
        };
        if link.either_way {
            self.code.choice(op)
        } else {
            self.code.emit(op)
        }

        for (side, var) in link.ends.into_iter().enumerate() {
            // The one variable of a loop is bound by the source, and compared with the target.
            let is_bound_by_source = side == 1 && link.ends[0] == var;
            if binds.contains(&var) && !is_bound_by_source {
                self.bind_to(var, Register::Word(ends[side]));
            } else {
                let known = self.word_of(var);
                self.code.emit(Op::Same(known, ends[side]));
            }
        }
    }

    pub(super) fn count_all(&mut self, var: Var, types: &TypeSet) {
        let out = self.bind(var);
        self.code
            .emit(Op::Count(self.layout.kinds_of(types).into(), out));
    }

    pub(super) fn count_leaf(&mut self, var: Var, leaf: &Leaf) {
        let count = CountEdges {
            around: self.around(&leaf.spoke),
            kinds: leaf
                .far_types
                .as_ref()
                .map(|types| self.layout.kind_set(types)),
            other_edges: self.words_of(&leaf.other_edges),
            other_ends: self.words_of(&leaf.other_ends),
            beside: leaf
                .adjacency
                .as_ref()
                .map(|it| (self.around(&it.spoke), it.is_wanted)),
            factors: leaf
                .factors
                .iter()
                .map(|spoke| self.lanes_of(spoke))
                .collect(),
            cache: next_number(&mut self.procedure.count_caches),
            out: self.bind(var),
        };
        self.code.emit(Op::CountEdges(Box::new(count)));
    }

    fn around(&mut self, spoke: &Spoke) -> Around {
        Around {
            element: self.word_of(spoke.near()),
            lanes: self.lanes_of(spoke),
            either_way: spoke.link.either_way,
        }
    }

    fn lanes_of(&self, spoke: &Spoke) -> Box<[Lane]> {
        self.lanes(&spoke.link, &spoke.types, Side::BOTH[spoke.from])
    }

    /// Where an element at that side of the link keeps the edges of these types.
    fn lanes(&self, link: &Link, types: &TypeSet, side: Side) -> Box<[Lane]> {
        let sides = if link.either_way {
            &Side::BOTH[..]
        } else {
            &[side]
        };
        let mut lanes = Vec::new();
        for kind in self.layout.kinds_of(types) {
            lanes.extend(sides.iter().map(|&side| Lane { kind, side }));
        }
        lanes.into()
    }
}
