//! Calls of the routines of this application.

use super::{Emitter, next_number};
use crate::compile::adapt::{Use, Variant};
use crate::datum::{Comparison, Datum, Function};
use crate::engine::instruction::{self as code, Callee, Expr as Code, Op, Register};
use crate::ir::{Call, Expr};

impl Emitter<'_> {
    /// A call that is a clause of a statement.
    pub(super) fn call_for_rows(&mut self, call: &Call) {
        match &call.skip {
            Some(skip) => self.call_after(call, skip),
            None => self.call(call, Use::Rows),
        }
    }

    pub(super) fn call(&mut self, call: &Call, usage: Use) {
        let variant = Variant {
            matches: call.matches,
            usage,
        };
        let keeps_writes = call.writes && usage != Use::Resumable;
        let can_reject = usage == Use::Rows && call.writes && call.can_fail;
        let op = Op::Call(Box::new(code::Call {
            callee: Callee {
                routine: call.routine,
                variant: variant.number(),
                given: call.given,
            },
            site: next_number(&mut self.procedure.call_sites),
            args: self.exprs(&call.args),
            results: self.bind_all(&call.results),
            marks: keeps_writes.then(|| self.registers.word()),
            once: usage == Use::Once,
            reject: if can_reject { self.exits.reject } else { None },
            resumes: self.line.demand.may_resume,
        }));
        if usage == Use::Once {
            self.code.emit(op)
        } else {
            self.code.choice(op)
        }
    }

    /// Takes the success after so many, which are undone as in a program.
    fn call_after(&mut self, call: &Call, skip: &Expr) {
        let before = self.code.fail;
        let marks = self.registers.word();
        let left = Register::Value(self.registers.values(1));
        let skip = self.expr(skip);
        self.code.emit(Op::CountMarks(marks));
        self.code.emit(Op::Assign(left, skip));
        self.call(call, Use::Resumable);

        let left_and = |number| Box::new([Code::Register(left), Code::Const(Datum::Int(number))]);
        self.code.emit(Op::Assign(
            left,
            Code::Call(Function::Subtract, left_and(1), "".into()),
        ));
        self.code
            .emit(Op::Test(Code::Compare(Comparison::Less, left_and(0))));
        self.code.emit(Op::Release(marks, 0));
        self.code.fail = before;
    }
}
