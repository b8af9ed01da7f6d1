//! Local writes.

use pleach_schema::HomeId;

use super::Emitter;
use crate::datum::Function;
use crate::engine::instruction::{self as code, End, Op};
use crate::ir::{Assignment, Creation, Expr, How, Node, Place, Read, Reshape, Type};

impl Emitter<'_> {
    fn element(&mut self, element: &Expr) -> code::Word {
        element.as_var().map_or(self.words(1), |var| self.word(var))
    }

    pub(super) fn create(&mut self, creation: &Creation) {
        let kind = self.layout.kind(creation.type_id);
        let ends = (!creation.ends.is_empty()).then(|| {
            [0, 1].map(|side| {
                let element = self.element(&creation.ends[side]);
                End::new(
                    element,
                    self.layout,
                    creation.type_id,
                    side,
                    self.view.asker().is_some(),
                )
            })
        });
        let attribute = |(name, value): &(std::sync::Arc<str>, Expr)| {
            Some((self.layout.field(kind, name)?.column, self.expr(value)))
        };
        let attributes = creation.attributes.iter().filter_map(attribute).collect();
        let (out, place) = (self.bind_word(creation.var), creation.place.clone());
        let has_fields = !self.layout.info(kind).fields.is_empty();
        let mut creation = code::Creation {
            kind,
            out,
            ends,
            attributes,
            place,
            has_fields,
        };
        match self
            .procedure
            .code
            .last_mut()
            .map(|last| &mut last.op)
            .filter(|_| self.line.follows_creation)
        {
            Some(Op::Create(earlier)) => {
                for end in creation.ends.iter_mut().flatten().filter(|end| !end.verify) {
                    let is_alike =
                        |other: &End| other.element == end.element && other.foreign.is_empty();
                    let is_known = |it: &code::Creation| {
                        it.out == end.element || it.ends.iter().flatten().any(is_alike)
                    };
                    end.is_checked = earlier.iter().rev().take(64).any(is_known);
                }
                earlier.push(creation);
            }
            _ => self.emit(Op::Create(vec![creation])),
        }
    }

    pub(super) fn reshape(&mut self, reshape: &Reshape) {
        let (element, attributes) = (
            self.element(&reshape.target),
            reshape
                .attributes
                .iter()
                .map(|it| (it.0.clone(), self.expr(&it.1)))
                .collect(),
        );
        let how = match &reshape.how {
            How::Retype(id) => code::How::Retype(self.layout.kind(*id)),
            How::Redirect(side, end) => {
                code::How::Redirect(crate::store::Side::BOTH[*side], self.element(end))
            }
            How::Copy(copy) => code::How::Copy(self.bind_word(*copy)),
        };
        self.emit(Op::Reshape(Box::new(code::Reshape {
            element,
            how,
            attributes,
            place: reshape.place.clone(),
        })));
    }

    pub(super) fn set(&mut self, assignments: &[Assignment]) {
        let each = |assignment: &Assignment| {
            let (element, columns) = (
                self.element(&assignment.target),
                self.attribute_columns(&assignment.name, &assignment.owners),
            );
            let (increment, value) = self
                .increment(assignment)
                .map_or((None, &assignment.value), |(operator, by)| {
                    (Some(operator), by)
                });
            let (value, conforms) = (self.expr(value), self.is_ambiguous(assignment));
            code::Assignment {
                element,
                columns,
                value,
                conforms,
                increment,
                place: assignment.place.clone(),
            }
        };
        let mut all: Vec<code::Assignment> = assignments.iter().map(each).collect();
        let is_indexed = |it: &code::Assignment| {
            it.columns
                .iter()
                .flatten()
                .any(|&it| self.layout.columns[it as usize].is_indexed)
        };
        let is_simple = matches!(&all[..], [only] if only.increment.is_none() && !only.conforms && !is_indexed(only));
        self.emit(if is_simple {
            Op::SetOne(Box::new(all.remove(0)))
        } else {
            Op::Set(all.into())
        });
    }

    /// Whether the target's types differ in what they store under this name.
    fn is_ambiguous(&self, assignment: &Assignment) -> bool {
        let attributes = assignment
            .owners
            .iter()
            .filter_map(|id| self.view.attribute(id, &assignment.name));
        attributes
            .into_iter()
            .any(|attribute| Type::from(&attribute.value_type) != assignment.value.ty)
    }

    /// The operator and the amount, if the assignment is `x.n = x.n + k` on a plain required
    /// integer.
    fn increment<'e>(&self, assignment: &'e Assignment) -> Option<(Function, &'e Expr)> {
        let Node::Call(operator @ (Function::Add | Function::Subtract), _) = assignment.value.node
        else {
            return None;
        };
        let is_target = |operand: &Expr| {
            matches!(&operand.node, Node::Read(Read::Attribute(name, _)) if *name == assignment.name)
                && operand.args[0].as_var() == assignment.target.as_var()
        };
        let is_plain = |id| {
            let (layout, kind) = (self.layout, self.layout.kind(id));
            let is_indexed = |column| {
                layout
                    .info(kind)
                    .indexes
                    .iter()
                    .any(|&it| layout.indexes[it as usize].column == column)
            };
            self.view
                .catalog
                .info(id)
                .attribute(&assignment.name)
                .is_some_and(|it| !it.key && !it.optional)
                && layout
                    .field(kind, &assignment.name)
                    .is_some_and(|field| !is_indexed(field.column))
        };
        let amount = match &assignment.value.args[..] {
            [own, amount] if is_target(own) => amount,
            [amount, own] if is_target(own) && operator == Function::Add => amount,
            _ => return None,
        };
        let is_local = self.view.catalog.homes_of(&assignment.owners) == [HomeId::LOCAL];
        (is_local
            && assignment.value.args.iter().all(|it| it.ty == Type::Int)
            && assignment.owners.iter().all(is_plain))
        .then_some((operator, amount))
    }

    pub(super) fn delete(&mut self, detach: bool, targets: &[Expr], place: &Place, single: bool) {
        let targets = self.exprs(targets);
        self.emit(Op::Doom(targets));
        let delete = Op::Delete {
            detach,
            reject: self.reject,
            place: place.clone(),
        };
        if single {
            self.emit(delete)
        } else {
            self.barrier(|it| it.emit(delete))
        }
    }
}
