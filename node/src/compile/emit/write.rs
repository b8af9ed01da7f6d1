//! Local writes.

use pleach_schema::{HomeId, TypeId};

use super::Emitter;
use crate::datum::Function;
use crate::engine::instruction::{self as code, End, Op, Word};
use crate::ir::{Assignment, Creation, Expr, How, Node, Read, Reshape, Type};
use crate::store::Side;

/// How many creations back an element is looked for. It keeps a long `CREATE` linear.
const LOOK_BACK: usize = 64;

/// An assignment `x.n = x.n + amount`, or the same with `-`.
struct Increment<'a> {
    operator: Function,
    amount: &'a Expr,
}

impl Emitter<'_> {
    /// An element that is no variable is null, like a register that nothing writes.
    fn element(&mut self, element: &Expr) -> Word {
        let unwritten = self.registers.word();
        element.as_var().map_or(unwritten, |var| self.word_of(var))
    }

    /// Creations in a row share one instruction.
    pub(super) fn create(&mut self, creation: &Creation) {
        let mut creation = self.creation(creation);
        if self.line.follows_creation
            && !self.code.is_measured()
            && let Some(last) = self.code.instructions.last_mut()
            && let Op::Create(earlier) = &mut last.op
        {
            for end in creation.ends.iter_mut().flatten() {
                end.is_checked = !end.verify && has_been_checked(end.element, earlier);
            }
            earlier.push(creation);
            return;
        }
        self.code.emit(Op::Create(vec![creation]));
    }

    fn creation(&mut self, creation: &Creation) -> code::Creation {
        let kind = self.layout.kind(creation.type_id);
        let is_chosen_by_peer = self.compiler.view.asker().is_some();
        let mut ends = None;
        if !creation.ends.is_empty() {
            ends = Some([0, 1].map(|side| {
                let element = self.element(&creation.ends[side]);
                End::new(
                    element,
                    self.layout,
                    creation.type_id,
                    side,
                    is_chosen_by_peer,
                )
            }));
        }
        let mut attributes = Vec::new();
        for (name, value) in &creation.attributes {
            if let Some(field) = self.layout.field(kind, name) {
                attributes.push((field.column, self.expr(value)));
            }
        }
        code::Creation {
            kind,
            out: self.bind_word(creation.var),
            ends,
            has_fields: !self.layout.info(kind).fields.is_empty(),
            attributes: attributes.into(),
            place: creation.place.clone(),
        }
    }

    pub(super) fn reshape(&mut self, reshape: &Reshape) {
        let element = self.element(&reshape.target);
        let mut attributes = Vec::new();
        for (name, value) in &reshape.attributes {
            attributes.push((name.clone(), self.expr(value)));
        }
        let how = match &reshape.how {
            How::Retype(id) => code::How::Retype(self.layout.kind(*id)),
            How::Redirect(side, end) => code::How::Redirect(Side::BOTH[*side], self.element(end)),
            How::Copy(copy) => code::How::Copy(self.bind_word(*copy)),
        };
        self.code.emit(Op::Reshape(Box::new(code::Reshape {
            element,
            how,
            attributes: attributes.into(),
            place: reshape.place.clone(),
        })));
    }

    /// One plain assignment has an instruction of its own.
    pub(super) fn set(&mut self, assignments: &[Assignment]) {
        let mut all: Vec<code::Assignment> =
            assignments.iter().map(|it| self.assignment(it)).collect();
        let op = match &all[..] {
            [only] if self.is_plain(only) => Op::SetOne(Box::new(all.remove(0))),
            _ => Op::Set(all.into()),
        };
        self.code.emit(op);
    }

    fn is_plain(&self, assignment: &code::Assignment) -> bool {
        let mut columns = assignment.columns.iter().flatten();
        let is_indexed = columns.any(|&column| self.layout.columns[column as usize].is_indexed);
        assignment.increment.is_none() && !assignment.conforms && !is_indexed
    }

    fn assignment(&mut self, assignment: &Assignment) -> code::Assignment {
        let increment = self.increment(assignment);
        let value = increment.as_ref().map_or(&assignment.value, |it| it.amount);
        code::Assignment {
            element: self.element(&assignment.target),
            columns: self.attribute_columns(&assignment.name, &assignment.owners),
            value: self.expr(value),
            conforms: self.may_have_other_type(assignment),
            increment: increment.map(|it| it.operator),
            place: assignment.place.clone(),
        }
    }

    /// Whether one of the target's types stores something else under this name than the value is.
    fn may_have_other_type(&self, assignment: &Assignment) -> bool {
        let view = self.compiler.view;
        let mut attributes = assignment
            .owners
            .iter()
            .filter_map(|id| view.attribute(id, &assignment.name));
        attributes.any(|attribute| Type::from(&attribute.value_type) != assignment.value.ty)
    }

    /// The assignment as an increment of a counter, which does not count as reading it.
    fn increment<'e>(&self, assignment: &'e Assignment) -> Option<Increment<'e>> {
        let Assignment {
            target,
            name,
            owners,
            value,
            ..
        } = assignment;
        let Node::Call(operator @ (Function::Add | Function::Subtract), _) = value.node else {
            return None;
        };
        let is_old_value = |operand: &Expr| {
            matches!(&operand.node, Node::Read(Read::Attribute(read, _)) if read == name)
                && operand.args[0].as_var() == target.as_var()
        };
        let amount = match &value.args[..] {
            [old, amount] if is_old_value(old) => amount,
            [amount, old] if is_old_value(old) && operator == Function::Add => amount,
            _ => return None,
        };
        let is_counter = self.compiler.view.catalog.homes_of(owners) == [HomeId::LOCAL]
            && value.args.iter().all(|operand| operand.ty == Type::Int)
            && owners.iter().all(|id| self.can_be_counter(id, name));
        is_counter.then_some(Increment { operator, amount })
    }

    /// A counter is required, is no key, and is in no index.
    fn can_be_counter(&self, owner: TypeId, name: &str) -> bool {
        let layout = self.layout;
        let kind = layout.kind(owner);
        let attribute = self.compiler.view.catalog.info(owner).attribute(name);
        let (Some(attribute), Some(field)) = (attribute, layout.field(kind, name)) else {
            return false;
        };
        let mut indexes = layout.info(kind).indexes.iter();
        let is_indexed =
            indexes.any(|&index| layout.indexes[index as usize].column == field.column);
        !attribute.key && !attribute.optional && !is_indexed
    }
}

/// Whether an earlier creation of the same instruction has made the element, or has checked it as
/// an end that can only be local.
fn has_been_checked(element: Word, earlier: &[code::Creation]) -> bool {
    earlier.iter().rev().take(LOOK_BACK).any(|creation| {
        let mut ends = creation.ends.iter().flatten();
        creation.out == element || ends.any(|end| end.element == element && end.foreign.is_empty())
    })
}
