//! `SET` and `REMOVE`, attribute by attribute.

use pleach_schema::Right;

use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Assignment, Expr, Join, Op, Type};
use crate::language::ast::{Name, SetItem, SetKind};

/// Assignments, and the operators that they need on both sides.
#[derive(Default)]
struct Setting {
    before: Vec<Op>,
    assignments: Vec<Assignment>,
    /// These set the attributes that only some of an element's possible types have.
    after: Vec<Op>,
}

/// A value for an attribute.
pub(super) struct NewValue {
    pub(super) name: Name,
    pub(super) value: Expr,
    pub(super) span: Span,
    /// The text names the attribute, so the element must have it. Otherwise it is set only if the
    /// element has it.
    pub(super) is_explicit: bool,
}

impl Checker<'_> {
    pub(crate) fn set(&mut self, items: &[SetItem], ops: &mut Vec<Op>) {
        let mut setting = Setting::default();
        for item in items {
            self.set_item(item, &mut setting);
        }
        ops.extend(setting.before);
        ops.push(Op::Set(setting.assignments));
        ops.extend(setting.after);
    }

    /// For a `MERGE`, which has no place for other operators beside its assignments.
    pub(super) fn unguarded_assignments(&mut self, items: &[SetItem]) -> Vec<Assignment> {
        let mut assignments = Vec::new();
        for item in items {
            let mut setting = Setting::default();
            self.set_item(item, &mut setting);
            if !setting.before.is_empty() || !setting.after.is_empty() {
                let message = "it is not certain that the element has these attributes";
                self.error_with(item.span(), message, "use a `SET` of its own");
            }
            assignments.extend(setting.assignments);
        }
        assignments
    }

    fn set_item(&mut self, item: &SetItem, setting: &mut Setting) {
        let target = self.expr(&item.target);
        let value = self.expr(&item.value);
        let Some(element) = self.element(target, item.target.span) else {
            return;
        };
        let new_values = match &item.kind {
            SetKind::Attribute(name) => vec![NewValue {
                name: name.clone(),
                value,
                span: item.value.span,
                is_explicit: true,
            }],
            SetKind::Replace | SetKind::Update => {
                self.values_from_map(&element, value, item, &mut setting.before)
            }
        };
        for new in new_values {
            self.assign_attribute(element.clone(), new, item.span(), setting);
        }
    }

    fn assign_attribute(
        &mut self,
        mut element: Expr,
        new: NewValue,
        span: Span,
        setting: &mut Setting,
    ) {
        let name = &new.name;
        let right = |type_name| Right::Set {
            type_name,
            attribute: name.text.clone(),
        };
        if new.is_explicit {
            element = self.narrow_to_granted(element, span, right, &mut setting.before);
        }
        let Some(attribute) = self.stored_attribute(&element.ty.element_types(), name) else {
            return;
        };
        self.require_right(&attribute.owners, name.span, right);

        let message = format!("this element has no attribute `{}`", name.text);
        let guard = self.type_guard(&element, &attribute.owners, &message, span);
        let assignment = Assignment {
            target: element,
            name: name.text.as_str().into(),
            owners: attribute.owners,
            value: self.fit_named(new.value, &attribute.ty, &name.text, new.span),
            place: self.place(span),
        };
        if guard.is_some() && !new.is_explicit {
            self.assign_if_owner(assignment, setting);
        } else {
            setting.before.extend(guard);
            setting.assignments.push(assignment);
        }
    }

    /// Its target and its value are computed beforehand, so that they do not see the clause's other
    /// assignments.
    fn assign_if_owner(&mut self, mut assignment: Assignment, setting: &mut Setting) {
        assignment.target = self.store(assignment.target, &mut setting.before);
        assignment.value = self.store(assignment.value, &mut setting.before);
        let is_owner = self.has_type(assignment.target.clone(), assignment.owners.clone());
        assignment.target.ty = Type::Element(assignment.owners.clone());
        let ops = vec![Op::Filter(is_owner), Op::Set(vec![assignment])];
        setting.after.push(Op::nested(Join::Unit, ops, Vec::new()));
    }
}
