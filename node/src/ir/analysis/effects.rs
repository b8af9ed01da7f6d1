//! What a piece of the core form may read and write, as far as its types tell.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{Catalog, Form, TypeSet};

use crate::ir::{Assignment, Creation, Expr, How, Node, Op, Read};

/// A part of the graphs of all applications.
#[derive(Clone, Debug, Default)]
pub(crate) struct Access {
    everything: bool,
    all_attributes: bool,
    /// The types and the ends of elements that exist.
    shapes: bool,
    /// Each with the types that have it.
    attributes: BTreeMap<Arc<str>, TypeSet>,
    /// The types of which it matters which elements exist.
    types: TypeSet,
}

impl Access {
    pub(crate) fn is_empty(&self) -> bool {
        !self.everything && !self.shapes && !self.has_attributes() && self.types.is_empty()
    }

    fn has_attributes(&self) -> bool {
        self.all_attributes || !self.attributes.is_empty()
    }

    pub(crate) fn overlaps(&self, other: &Access) -> bool {
        let covers = |a: &Access, b: &Access| {
            a.everything && !b.is_empty() || a.all_attributes && b.has_attributes()
        };
        covers(self, other)
            || covers(other, self)
            || self.attributes.iter().any(|(name, types)| {
                other
                    .attributes
                    .get(name)
                    .is_some_and(|it| it.overlaps(types))
            })
            || self.types.overlaps(&other.types)
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.everything
    }

    pub(crate) fn has_any(&self, types: &TypeSet) -> bool {
        self.everything || self.types.overlaps(types)
    }

    fn add_attribute(&mut self, name: &Arc<str>, types: &TypeSet) {
        let known = self.attributes.entry(name.clone()).or_default();
        *known = known.union(types);
    }

    pub(crate) fn add(&mut self, other: &Access) {
        self.everything |= other.everything;
        self.all_attributes |= other.all_attributes;
        self.shapes |= other.shapes;
        other
            .attributes
            .iter()
            .for_each(|(name, types)| self.add_attribute(name, types));
        self.types = self.types.union(&other.types);
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Effects {
    pub(crate) reads: Access,
    pub(crate) writes: Access,
    /// The part of `writes` that can take a match away.
    pub(crate) deletes: Access,
}

impl Effects {
    pub(crate) fn of<'a>(ops: impl IntoIterator<Item = &'a Op>, catalog: &Catalog) -> Self {
        let mut effects = Self::default();
        for op in ops {
            op.visit(&mut |op| effects.op(op, catalog));
            op.visit_exprs(&mut |expr| effects.node(expr, catalog));
        }
        effects.writes.add(&effects.deletes);
        effects
    }

    pub(crate) fn of_expr(expr: &Expr, catalog: &Catalog) -> Self {
        let mut effects = Self::default();
        expr.visit_ops(&mut |op| effects.op(op, catalog));
        expr.visit(&mut |expr| effects.node(expr, catalog));
        effects
    }

    fn node(&mut self, expr: &Expr, catalog: &Catalog) {
        match &expr.node {
            _ if expr.reads_derived(catalog) || matches!(expr.node, Node::Holds(_)) => {
                self.reads.everything = true
            }
            Node::Read(
                Read::HasType(_) | Read::TypeName | Read::Labels | Read::Source | Read::Target,
            ) => self.reads.shapes = true,
            Node::Read(Read::Attribute(name, owners)) => self.reads.add_attribute(name, owners),
            Node::Read(Read::Properties) => self.reads.all_attributes = true,
            Node::IsLive => {
                self.reads.types = self
                    .reads
                    .types
                    .union(expr.args[0].ty.elements().unwrap_or(&TypeSet::default()))
            }
            _ => {}
        }
    }

    fn op(&mut self, op: &Op, catalog: &Catalog) {
        for element in op.pattern().iter().flat_map(|pattern| &pattern.elements) {
            self.reads.types = self.reads.types.union(&element.types);
        }
        match op {
            Op::Create(creations) => self.create(creations),
            Op::Set(assignments) => self.assign(assignments),
            Op::Merge(merge) => {
                self.create(&merge.creations);
                self.assign(&merge.on_create);
                self.assign(&merge.on_match);
            }
            Op::Delete { targets, .. } => {
                for types in targets
                    .iter()
                    .filter_map(|target| target.ty.item().elements().cloned())
                {
                    self.deletes.types =
                        with_their_edges(self.deletes.types.union(&types), catalog);
                }
            }
            Op::Reshape(reshape) => {
                self.reads.all_attributes = true;
                self.deletes.everything |= !matches!(reshape.how, How::Copy(_));
                self.writes.types = self
                    .writes
                    .types
                    .union(reshape.target.ty.elements().unwrap_or(&TypeSet::default()));
            }
            Op::Call(call) => {
                self.reads.everything = true;
                self.deletes.everything |= call.writes;
            }
            _ => {}
        }
    }

    fn create(&mut self, creations: &[Creation]) {
        creations
            .iter()
            .for_each(|creation| self.writes.types.insert(creation.type_id));
    }

    fn assign(&mut self, assignments: &[Assignment]) {
        assignments.iter().for_each(|assignment| {
            self.writes
                .add_attribute(&assignment.name, &assignment.owners)
        });
    }
}

fn with_their_edges(mut types: TypeSet, catalog: &Catalog) -> TypeSet {
    loop {
        let touching = catalog
            .types()
            .filter(|(_, info)| info.ends.iter().any(|end| end.types.overlaps(&types)));
        let contained = types
            .iter()
            .map(|id| catalog.info(id))
            .filter(|info| info.form == Form::Containment);
        let children = contained.flat_map(|info| info.ends[1].types.iter());
        let wider = types.union(&touching.map(|(id, _)| id).chain(children).collect());
        if wider == types {
            return types;
        }
        types = wider;
    }
}

impl Expr {
    /// Whether it reads an attribute that another home derives.
    pub(crate) fn reads_derived(&self, catalog: &Catalog) -> bool {
        let Node::Read(Read::Attribute(name, owners)) = &self.node else {
            return false;
        };
        owners.iter().any(|id| {
            catalog
                .info(id)
                .attribute(name)
                .is_some_and(|attribute| attribute.derived)
        })
    }
}
