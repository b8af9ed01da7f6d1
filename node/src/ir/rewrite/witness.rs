//! Makes a rule tell a trace what it has matched, and when it has rewritten that.

use std::sync::Arc;

use crate::datum::{Native, Witness};
use crate::ir::{Body, Expr, Node, Op, Parameter, Routine, Type, Var, Variables};

impl Routine {
    pub(crate) fn add_witnesses(&mut self) {
        let Body::Rule(search, rewrite) = &mut self.body else {
            return;
        };
        if !self.writes {
            return;
        }
        let variables = &self.variables;
        let matched = matched_elements(&self.parameters, search, variables);
        let begin = Witness {
            rule: self.name.clone(),
            is_end: false,
            names: matched
                .iter()
                .map(|&it| variables[it].name.clone())
                .collect(),
            links: links_among(&matched, search),
        };
        let end = Witness {
            rule: self.name.clone(),
            is_end: true,
            names: Vec::new(),
            links: Vec::new(),
        };
        let elements = matched.iter().map(|&var| variables.read(var)).collect();
        rewrite.insert(0, tell(begin, elements));
        rewrite.push(tell(end, Vec::new()));
    }
}

/// The variables that hold elements at the end of the search.
fn matched_elements(parameters: &[Parameter], search: &[Op], variables: &Variables) -> Vec<Var> {
    let mut matched: Vec<Var> = parameters.iter().map(|it| it.var).collect();
    for op in search {
        if let Some(kept) = op.grouping_keys() {
            matched.retain(|var| kept.contains(var));
        }
        matched.extend(op.binds());
    }
    matched.retain(|&var| variables[var].ty.elements().is_some());
    matched
}

/// The positions of edge, source and target, for each link that has all three among `matched`.
fn links_among(matched: &[Var], search: &[Op]) -> Vec<[usize; 3]> {
    let position = |var: Var| matched.iter().position(|&it| it == var);
    let mut links = Vec::new();
    for pattern in search.iter().filter_map(Op::pattern) {
        for link in &pattern.links {
            if let [Some(edge), Some(source), Some(target)] = link.vars().map(position) {
                links.push([edge, source, target]);
            }
        }
    }
    links
}

/// An assertion that is there only to have the witness called.
fn tell(witness: Witness, args: Vec<Expr>) -> Op {
    let call = Node::Native(Arc::new(Native::Witness(witness)), "".into());
    Op::Assert {
        condition: Expr::new(call, args, Type::Bool),
        message: Expr::null(),
        is_authored: false,
    }
}
