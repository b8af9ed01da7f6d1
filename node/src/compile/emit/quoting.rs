//! What the message of an `ASSERT` quotes, which decides whether a peer may read it.

use std::sync::Arc;

use super::Emitter;
use crate::engine::instruction::QuotedAttribute;
use crate::ir::{Body, Expr, Node, Read, Type, Var, reachable};

impl Emitter<'_> {
    /// The attributes that a message is made of, if all the rest is literals and the caller's own
    /// arguments.
    pub(super) fn quoted_attributes(&self, message: &Expr) -> Option<Arc<[QuotedAttribute]>> {
        let mut attributes = Vec::new();
        let mut is_plain = true;
        message.visit(&mut |expr| match &expr.node {
            Node::Read(Read::Attribute(name, owners)) => {
                attributes.extend(
                    self.view
                        .inhabited(owners)
                        .iter()
                        .map(|id| (id, name.clone())),
                );
            }
            // An element only becomes text through its attributes.
            Node::Var(var) => {
                is_plain &= matches!(expr.ty, Type::Element(_)) || self.is_callers_argument(*var)
            }
            Node::Const(_)
            | Node::Fraction(_)
            | Node::List
            | Node::And
            | Node::Or
            | Node::Compare(_)
            | Node::Case { .. }
            | Node::Coalesce
            | Node::Call(..)
            | Node::Conform(..) => {}
            _ => is_plain = false,
        });
        is_plain.then(|| attributes.into())
    }

    /// Another routine could pass anything, and a program may assign to its parameters.
    fn is_callers_argument(&self, var: Var) -> bool {
        let routine = self.routine;
        if matches!(routine.body, Body::Program(_))
            || !routine.parameters.iter().any(|it| it.var == var)
        {
            return false;
        }
        let called = reachable(self.routines, |visit| {
            self.routines.iter().for_each(|it| it.each_op(visit))
        });
        !called
            .iter()
            .any(|&number| self.routines[number].name == routine.name)
    }
}
