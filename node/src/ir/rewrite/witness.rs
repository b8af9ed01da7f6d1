//! Makes a rule tell a trace what it has matched, and when it has rewritten that.

use std::sync::Arc;

use crate::datum::{Native, Witness};
use crate::ir::{Body, Expr, Node, Op, Routine, Type, Var};

impl Routine {
    pub(crate) fn add_witnesses(&mut self) {
        let Body::Rule(search, rewrite) = &mut self.body else {
            return;
        };
        if !self.writes {
            return;
        }
        let mut matched: Vec<Var> = self
            .parameters
            .iter()
            .map(|parameter| parameter.var)
            .collect();
        for op in &*search {
            if let Op::Aggregate(kept, _) | Op::Distinct(kept) = op {
                matched.retain(|var| kept.contains(var));
            }
            matched.extend(op.binds());
        }
        matched.retain(|&var| self.variables[var].ty.elements().is_some());
        let position = |var: Var| matched.iter().position(|&it| it == var);
        let links = search
            .iter()
            .filter_map(Op::pattern)
            .flat_map(|pattern| &pattern.links);
        let links = links.filter_map(|it| {
            Some([
                position(it.edge)?,
                position(it.ends[0])?,
                position(it.ends[1])?,
            ])
        });
        let names = matched
            .iter()
            .map(|&var| self.variables[var].name.clone())
            .collect();
        let tell = |witness: Witness, args: Vec<Expr>| Op::Assert {
            is_authored: false,
            condition: Expr::new(
                Node::Native(Arc::new(Native::Witness(witness)), "".into()),
                args,
                Type::Bool,
            ),
            message: Expr::null(),
        };
        let begin = Witness {
            rule: self.name.clone(),
            is_end: false,
            names,
            links: links.collect(),
        };
        let end = Witness {
            rule: self.name.clone(),
            is_end: true,
            names: Vec::new(),
            links: Vec::new(),
        };
        rewrite.insert(
            0,
            tell(
                begin,
                matched
                    .iter()
                    .map(|&var| self.variables.read(var))
                    .collect(),
            ),
        );
        rewrite.push(tell(end, Vec::new()));
    }
}
