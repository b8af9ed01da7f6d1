//! Retyping, redirecting and copying.
//!
//! The clause goes to each home at which its target may live, and each leaves the elements of the
//! others alone.

use pleach_schema::{HomeId, Kind, TypeId, TypeSet};

use crate::compile::core_form::{boolean, or_else};
use crate::compile::place::Placer;
use crate::compile::place::nested::Batching;
use crate::compile::plan::StepKind;
use crate::datum::{Datum, Function};
use crate::ir::{Expr, How, Join, Node, Op, Read, Reshape, Type};

impl Placer<'_, '_> {
    /// Whether it retypes an element to which other applications may have edges.
    pub(super) fn must_announce(&self, reshape: &Reshape) -> bool {
        let catalog = &self.compiler.view.catalog;
        let How::Retype(id) = reshape.how else {
            return false;
        };
        catalog.info(id).home == HomeId::LOCAL && catalog.homes().len() > 1
    }

    pub(super) fn reshape(&mut self, reshape: &Reshape) {
        let homes = self
            .compiler
            .view
            .catalog
            .homes_of(&reshape.target.ty.element_types());
        if let How::Copy(copy) = reshape.how
            && homes.len() > 1
        {
            // The copy comes from the one home that has the original.
            self.nest_branches(
                Join::Optional,
                vec![copy],
                Batching::RowByRow,
                &homes,
                |placer, &home| {
                    placer.copy_if_at(home, reshape);
                },
            );
            return;
        }
        for home in homes {
            self.reshape_at(home, reshape.clone());
        }
    }

    fn copy_if_at(&mut self, home: HomeId, reshape: &Reshape) {
        let types = self
            .compiler
            .view
            .at_home(&reshape.target.ty.element_types(), home);
        let original = Expr::new(
            Node::At(home),
            vec![reshape.target.clone()],
            Type::Element(types.clone()),
        );
        self.push(StepKind::Filter(original.test(Function::IsNotNull)));

        let mut reshape = reshape.clone();
        if home != HomeId::LOCAL {
            self.refuse_missing_attributes(&mut reshape, &types);
        }
        self.reshape_at(home, reshape);
    }

    fn reshape_at(&mut self, home: HomeId, reshape: Reshape) {
        let mut reshape = Box::new(reshape);
        for (_, value) in &mut reshape.attributes {
            *value = self.value_for(home, value.clone());
        }
        let types = self
            .compiler
            .view
            .at_home(&reshape.target.ty.element_types(), home);
        reshape.target.ty = Type::Element(types);

        if home == HomeId::LOCAL {
            self.check_ends_at_sources(&reshape);
            return self.push(StepKind::Reshape(reshape));
        }
        if !self.fits_block(Op::Reshape(reshape.clone()), home) {
            self.pass_as_parameters(&mut reshape.attributes);
        }
        self.write_at(home, vec![Op::Reshape(reshape)]);
    }

    /// Refuses a row that would give a value to an attribute which none of the types has, and takes
    /// that attribute out. Their home could not even read a block that names it.
    fn refuse_missing_attributes(&mut self, reshape: &mut Reshape, types: &TypeSet) {
        let view = self.compiler.view;
        let is_missing = |name: &str| types.iter().all(|id| view.attribute(id, name).is_none());
        for (name, _) in reshape
            .attributes
            .extract_if(.., |(name, _)| is_missing(name))
        {
            let message = format!("this element has no attribute `{name}` {}", reshape.place);
            self.assert(boolean(false), message.trim_end());
        }
    }

    /// A home confirms the type of an element when it hears of a new edge to it, but a source keeps
    /// no such record and confirms nothing. So where an edge gets another type or end, the source
    /// is asked beforehand.
    fn check_ends_at_sources(&mut self, reshape: &Reshape) {
        let view = self.compiler.view;
        let target = &reshape.target;
        let edges = view.of_kind(&target.ty.element_types(), Kind::Edge);
        let has_type = |types: TypeSet| target.clone().read(Read::HasType(types), Type::Bool);
        match &reshape.how {
            How::Retype(new_type) if view.catalog.info(*new_type).kind == Kind::Edge => {
                for (side, read) in [Read::Source, Read::Target].into_iter().enumerate() {
                    let mut end_types = TypeSet::default();
                    for id in edges.iter() {
                        end_types = end_types.union(&view.catalog.info(id).ends[side].types);
                    }
                    let end = target.clone().read(read, Type::Element(end_types));
                    self.check_end_at_sources(has_type(edges.clone()), *new_type, side, &end);
                }
            }
            How::Redirect(side, end) => {
                for id in edges.iter() {
                    self.check_end_at_sources(has_type(TypeSet::from_iter([id])), id, *side, end);
                }
            }
            How::Retype(_) | How::Copy(_) => {}
        }
    }

    /// Where the condition holds, `end` must be fit for that side of an edge of the type, if it
    /// lives at a source.
    fn check_end_at_sources(&mut self, condition: Expr, edge: TypeId, side: usize, end: &Expr) {
        let view = self.compiler.view;
        let allowed = &view.catalog.info(edge).ends[side].types;
        let possible = end.ty.element_types();
        for home in view.catalog.homes_of(&possible) {
            let types = view.at_home(&possible, home);
            let is_source = home != HomeId::LOCAL && self.compiler.module.is_source(home);
            if !is_source || types.is_subset(allowed) {
                continue;
            }
            let element = Expr::new(Node::At(home), vec![end.clone()], Type::Element(types));
            let fits = element.read(Read::HasType(allowed.clone()), Type::Bool);
            let verdict = Expr::new(
                Node::Or,
                vec![condition.clone().test(Function::Not), fits],
                Type::Bool,
            );
            self.assert(
                or_else(verdict, boolean(true)),
                "an edge would have an end of the wrong type",
            );
        }
    }

    fn assert(&mut self, condition: Expr, message: &str) {
        self.op(&Op::Assert {
            condition,
            message: Expr::constant(Datum::text(message)),
            is_authored: false,
        });
    }
}
