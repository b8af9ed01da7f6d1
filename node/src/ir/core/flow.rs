//! The control flow of programs. A flow succeeds or fails, and may have several ways to succeed.

use std::slice;

use super::{Call, Var};

/// The control flow of a program, over sequences of `T`.
#[derive(Clone, Debug)]
pub(crate) enum Flow<T> {
    /// Takes the first row, and fails if there is none. It writes nothing.
    Do(Vec<T>),
    /// Its arguments are variables.
    Call(Call),
    /// Gives the first variable the value of the second.
    Assign(Var, Var),
    Sequence(Vec<Flow<T>>),
    Choose(Vec<Flow<T>>),
    AnyOrder(Vec<Flow<T>>),
    Once(Box<Flow<T>>),
    Not(Box<Flow<T>>),
    /// The condition, what follows if it succeeds, and what follows if it fails.
    If(Box<[Flow<T>; 3]>),
    /// The condition and the body.
    While(Box<[Flow<T>; 2]>),
    /// The rows, and the body that runs for each.
    For(Vec<T>, Box<Flow<T>>),
    Fail,
    Return(Vec<Var>),
}

impl<T> Flow<T> {
    pub(crate) fn nothing() -> Self {
        Flow::Sequence(Vec::new())
    }

    pub(crate) fn parts(&self) -> &[Flow<T>] {
        match self {
            Flow::Sequence(parts) | Flow::Choose(parts) | Flow::AnyOrder(parts) => parts,
            Flow::Once(part) | Flow::Not(part) | Flow::For(_, part) => slice::from_ref(part),
            Flow::If(parts) => &parts[..],
            Flow::While(parts) => &parts[..],
            Flow::Do(_) | Flow::Call(_) | Flow::Assign(..) | Flow::Fail | Flow::Return(_) => &[],
        }
    }

    /// Visits this flow and all inside it.
    pub(crate) fn visit<'a>(&'a self, visitor: &mut dyn FnMut(&'a Flow<T>)) {
        visitor(self);
        for part in self.parts() {
            part.visit(visitor);
        }
    }

    pub(crate) fn any(&self, test: impl Fn(&Flow<T>) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |flow| found |= test(flow));
        found
    }

    pub(crate) fn writes(&self) -> bool {
        self.any(|flow| matches!(flow, Flow::Call(call) if call.writes))
    }

    pub(crate) fn can_fail(&self, drops_rows: &impl Fn(&T) -> bool) -> bool {
        let can_fail = |part: &Flow<T>| part.can_fail(drops_rows);
        match self {
            Flow::Do(ops) => ops.iter().any(drops_rows),
            Flow::Call(call) => call.can_fail,
            Flow::Not(_) | Flow::Fail => true,
            Flow::Choose(parts) => parts.iter().all(can_fail),
            // A condition that fails only decides what comes next.
            Flow::If(_) | Flow::While(_) => self.parts()[1..].iter().any(can_fail),
            _ => self.parts().iter().any(can_fail),
        }
    }

    /// The same flow, with each of its sequences of `T` converted, in the order of the text.
    pub(crate) fn map<U>(&self, convert: &mut impl FnMut(&[T]) -> Vec<U>) -> Flow<U> {
        let mut map = |part: &Flow<T>| part.map(convert);
        match self {
            Flow::Do(ops) => Flow::Do(convert(ops)),
            Flow::Call(call) => Flow::Call(call.clone()),
            Flow::Assign(target, source) => Flow::Assign(*target, *source),
            Flow::Sequence(parts) => Flow::Sequence(parts.iter().map(map).collect()),
            Flow::Choose(parts) => Flow::Choose(parts.iter().map(map).collect()),
            Flow::AnyOrder(parts) => Flow::AnyOrder(parts.iter().map(map).collect()),
            Flow::Once(part) => Flow::Once(Box::new(map(part))),
            Flow::Not(part) => Flow::Not(Box::new(map(part))),
            Flow::If(parts) => Flow::If(Box::new(parts.each_ref().map(map))),
            Flow::While(parts) => Flow::While(Box::new(parts.each_ref().map(map))),
            Flow::For(rows, body) => Flow::For(convert(rows), Box::new(body.map(convert))),
            Flow::Fail => Flow::Fail,
            Flow::Return(vars) => Flow::Return(vars.clone()),
        }
    }
}
