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
                for id in self.compiler.view.inhabited(owners).iter() {
                    attributes.push((id, name.clone()));
                }
            }
            // An element only becomes text through its attributes.
            Node::Var(_) if matches!(expr.ty, Type::Element(_)) => {}
            Node::Var(var) => is_plain &= self.is_callers_argument(*var),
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
        let routine = &self.adapted.routine;
        let is_parameter = routine.parameters.iter().any(|it| it.var == var);
        if !is_parameter || matches!(routine.body, Body::Program(_)) {
            return false;
        }
        let routines = self.compiler.routines;
        let called = reachable(routines, |visit| {
            for caller in routines {
                caller.each_op(visit);
            }
        });
        called
            .iter()
            .all(|&number| routines[number].name != routine.name)
    }
}
