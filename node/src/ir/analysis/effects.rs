//! What a piece of the core form may read and write, as far as its types tell.
//!
//! The answer may be too large, but never too small: where two accesses do not overlap, the order
//! of their pieces does not matter.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{Catalog, Form, TypeSet};

use crate::ir::{Expr, Node, Op, Read, TARGET};

/// A part of the graphs of all applications.
#[derive(Clone, Debug, Default)]
pub(crate) struct Access {
    everything: bool,
    all_attributes: bool,
    /// The types and the ends of elements that exist. What changes those writes `everything`.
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

    pub(crate) fn is_everything(&self) -> bool {
        self.everything
    }

    pub(crate) fn has_any(&self, types: &TypeSet) -> bool {
        self.everything || self.types.overlaps(types)
    }

    fn has_attributes(&self) -> bool {
        self.all_attributes || !self.attributes.is_empty()
    }

    pub(crate) fn overlaps(&self, other: &Access) -> bool {
        self.covers_part_of(other)
            || other.covers_part_of(self)
            || self.shares_attribute_with(other)
            || self.types.overlaps(&other.types)
    }

    fn covers_part_of(&self, other: &Access) -> bool {
        (self.everything && !other.is_empty()) || (self.all_attributes && other.has_attributes())
    }

    fn shares_attribute_with(&self, other: &Access) -> bool {
        self.attributes.iter().any(|(name, owners)| {
            let theirs = other.attributes.get(name);
            theirs.is_some_and(|it| it.overlaps(owners))
        })
    }

    pub(crate) fn add(&mut self, other: &Access) {
        self.everything |= other.everything;
        self.all_attributes |= other.all_attributes;
        self.shapes |= other.shapes;
        for (name, owners) in &other.attributes {
            self.add_attribute(name, owners);
        }
        self.add_types(&other.types);
    }

    fn add_attribute(&mut self, name: &Arc<str>, owners: &TypeSet) {
        let known = self.attributes.entry(name.clone()).or_default();
        *known = known.union(owners);
    }

    fn add_types(&mut self, types: &TypeSet) {
        self.types = self.types.union(types);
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
            op.visit(&mut |op| effects.note_op(op, catalog));
            op.visit_exprs(&mut |expr| effects.note_expr(expr, catalog));
        }
        effects.writes.add(&effects.deletes);
        effects
    }

    pub(crate) fn of_expr(expr: &Expr, catalog: &Catalog) -> Self {
        let mut effects = Self::default();
        expr.visit_ops(&mut |op| effects.note_op(op, catalog));
        expr.visit(&mut |expr| effects.note_expr(expr, catalog));
        effects
    }

    /// Looks at the expression itself, and not at those inside it.
    fn note_expr(&mut self, expr: &Expr, catalog: &Catalog) {
        let reads = &mut self.reads;
        // The bodies of routines are not looked into.
        if expr.is_named_pattern() || expr.reads_derived(catalog) {
            reads.everything = true;
            return;
        }
        match &expr.node {
            Node::Read(Read::Attribute(name, owners)) => reads.add_attribute(name, owners),
            Node::Read(Read::Properties) => reads.all_attributes = true,
            Node::Read(
                Read::HasType(_) | Read::TypeName | Read::Labels | Read::Source | Read::Target,
            ) => reads.shapes = true,
            Node::IsLive => reads.add_types(&expr.args[0].ty.element_types()),
            _ => {}
        }
    }

    /// Looks at the operator itself, and not at what is inside it.
    fn note_op(&mut self, op: &Op, catalog: &Catalog) {
        if let Some(pattern) = op.pattern() {
            for element in &pattern.elements {
                self.reads.add_types(&element.types);
            }
        }
        for creation in op.creations() {
            self.writes.types.insert(creation.type_id);
        }
        for assignment in op.assignments() {
            self.writes
                .add_attribute(&assignment.name, &assignment.owners);
        }
        match op {
            Op::Delete { targets, .. } => {
                for target in targets {
                    if let Some(types) = target.ty.item().elements() {
                        self.deletes.types = with_cascade(self.deletes.types.union(types), catalog);
                    }
                }
            }
            Op::Reshape(reshape) => {
                self.reads.all_attributes = true;
                self.deletes.everything |= reshape.is_in_place();
                self.writes.add_types(&reshape.target.ty.element_types());
            }
            Op::Call(call) => {
                self.reads.everything = true;
                self.deletes.everything |= call.writes;
            }
            _ => {}
        }
    }
}

/// Adds the types whose elements may be deleted along with these: their edges, what those edges
/// contain, and so on.
fn with_cascade(mut types: TypeSet, catalog: &Catalog) -> TypeSet {
    loop {
        let mut wider = types.clone();
        for (id, info) in catalog.types() {
            if info.ends.iter().any(|end| end.types.overlaps(&types)) {
                wider.insert(id);
            }
            if info.form == Form::Containment && types.contains(id) {
                wider = wider.union(&info.ends[TARGET].types);
            }
        }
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
            let attribute = catalog.info(id).attribute(name);
            attribute.is_some_and(|it| it.derived)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::testing::{ops_of, shop, statement};

    #[test]
    fn a_write_overlaps_only_the_reads_that_could_see_it() {
        let shop = shop();
        let effects = |text| Effects::of(ops_of(&statement(&shop, text)), shop.catalog());
        let reprice = effects("MATCH (o:Offer) SET o.price = 1").writes;
        let delete = effects("MATCH (o:Offer) DETACH DELETE o").writes;
        let prices = effects("MATCH (o:Offer) RETURN o.price").reads;
        let ids = effects("MATCH (o:Offer) RETURN o.id").reads;
        let titles = effects("MATCH (b:Book) RETURN b.title").reads;

        assert!(reprice.overlaps(&prices));
        assert!(!reprice.overlaps(&ids));
        assert!(delete.overlaps(&ids));
        assert!(!delete.overlaps(&titles));
    }
}
