//! Operators as clauses.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::pattern::{Arrow, hop};
use super::{Printer, commas, joined, quote_name};
use crate::interrupt;
use crate::ir::{
    Aggregation, Apply, Assignment, Call, Creation, Expr, How, Join, Matches, Merge, Op, Reshape,
    SOURCE, TARGET, Var,
};
use crate::language::precedence::ATOM;

impl Printer<'_> {
    /// A statement on one line. It must have at least one clause.
    pub(super) fn ops(&self, ops: &[Op]) -> String {
        if ops.is_empty() {
            return "FILTER true".into();
        }
        joined(ops.iter().map(|op| self.op(op)), " ")
    }

    pub(crate) fn op(&self, op: &Op) -> String {
        interrupt::check();
        match op {
            Op::Match(pattern) => self.pattern(pattern),
            Op::Filter(condition) => format!("FILTER {}", self.expr(condition)),
            Op::Let(var, value) => format!("LET {} = {}", self.var(*var), self.expr(value)),
            Op::Unwind(var, list) => format!("UNWIND {} AS {}", self.expr(list), self.var(*var)),
            Op::Apply(apply) => self.apply(apply),
            Op::Aggregate(keys, aggregations) => self.aggregate(keys, aggregations),
            Op::Distinct(vars) if vars.is_empty() => "LIMIT 1".into(),
            Op::Distinct(vars) => format!("WITH DISTINCT {}", self.vars(vars)),
            Op::Sort(keys) => self.sort(keys),
            Op::Slice { skip, limit } => self.slice(skip.as_ref(), limit.as_ref()),
            Op::Assert {
                condition, message, ..
            } => {
                format!("ASSERT {}, {}", self.expr(condition), self.expr(message))
            }
            Op::Create(creations) => {
                let paths = commas(creations.iter().map(|it| self.created_path(it)));
                format!("CREATE {paths}")
            }
            Op::Set(assignments) => self.set(assignments),
            Op::Merge(merge) => self.merge(merge),
            Op::Delete {
                detach, targets, ..
            } => {
                let keyword = if *detach { "DETACH DELETE" } else { "DELETE" };
                format!("{keyword} {}", self.exprs(targets))
            }
            Op::Call(call) => self.call(call),
            Op::Reshape(reshape) => self.reshape(reshape),
            Op::Require { found, .. } => {
                format!("ASSERT {} IS NOT NULL", self.operand(found, ATOM))
            }
            Op::Barrier => "WITH *".into(),
        }
    }

    fn apply(&self, apply: &Apply) -> String {
        let mut results = String::new();
        if !apply.outputs.is_empty() {
            results = format!(" RETURN {}", self.vars(&apply.outputs));
        }
        let branches = apply.branches.iter().map(|ops| self.ops(ops) + &results);
        let body = joined(branches, " UNION ALL ");
        match apply.kind {
            Join::Semi => format!("FILTER EXISTS {{ {body} }}"),
            Join::Anti => format!("FILTER NOT EXISTS {{ {body} }}"),
            Join::Optional => format!("OPTIONAL CALL (*) {{ {body} }}"),
            Join::Inner | Join::Unit | Join::Otherwise => format!("CALL (*) {{ {body} }}"),
        }
    }

    fn aggregate(&self, keys: &[Var], aggregations: &[Aggregation]) -> String {
        let mut columns: Vec<String> = keys.iter().map(|&key| self.var(key)).collect();
        for aggregation in aggregations {
            let function = aggregation.aggregator.name();
            let distinct = if aggregation.distinct {
                "DISTINCT "
            } else {
                ""
            };
            let args = match &aggregation.args[..] {
                [] => "*".to_owned(),
                args => self.exprs(args),
            };
            let name = self.var(aggregation.var);
            columns.push(format!("{function}({distinct}{args}) AS {name}"));
        }
        format!("WITH {}", commas(columns))
    }

    fn sort(&self, keys: &[(Expr, bool)]) -> String {
        let mut texts = Vec::new();
        for (key, descends) in keys {
            let direction = if *descends { " DESC" } else { "" };
            texts.push(self.expr(key) + direction);
        }
        format!("ORDER BY {}", commas(texts))
    }

    fn slice(&self, skip: Option<&Expr>, limit: Option<&Expr>) -> String {
        let mut clauses = Vec::new();
        if let Some(skip) = skip {
            clauses.push(format!("SKIP {}", self.expr(skip)));
        }
        if let Some(limit) = limit {
            clauses.push(format!("LIMIT {}", self.expr(limit)));
        }
        clauses.join(" ")
    }

    fn call(&self, call: &Call) -> String {
        let prefix = match call.matches {
            Matches::First => "",
            Matches::Random => "RANDOM ",
            Matches::All => "ALL ",
        };
        let name = self.routine_name(call.routine);
        let mut text = format!("CALL {prefix}{name}({})", self.arguments(&call.args));
        if let Some(skip) = &call.skip {
            text += &format!(" AFTER {}", self.expr(skip));
        }

        // The parameters of a pattern that get no argument are its results.
        let routine = &self.routines[call.routine];
        let unknown = routine.parameters.iter().skip(call.args.len());
        let columns = routine.columns.iter().map(|(name, _)| name);
        let mut yields = Vec::new();
        for (name, &var) in columns.chain(unknown.map(|it| &it.name)).zip(&call.results) {
            yields.push(format!("{} AS {}", quote_name(name), self.var(var)));
        }
        if !yields.is_empty() {
            text += &format!(" YIELD {}", commas(yields));
        }
        text
    }

    /// A map with a space before it, or nothing if there are no attributes.
    fn attributes(&self, attributes: &[(Arc<str>, Expr)]) -> String {
        if attributes.is_empty() {
            return String::new();
        }
        let mut entries = Vec::new();
        for (name, value) in attributes {
            entries.push(format!("{}: {}", quote_name(name), self.fitted(value)));
        }
        format!(" {{{}}}", commas(entries))
    }

    /// What stands in the brackets of a new node or edge.
    fn created_element(&self, creation: &Creation) -> String {
        let var = self.var(creation.var);
        let type_name = self.type_name(creation.type_id);
        format!("{var}:{type_name}{}", self.attributes(&creation.attributes))
    }

    fn created_path(&self, creation: &Creation) -> String {
        let element = self.created_element(creation);
        match &creation.ends[..] {
            [source, target] => format!(
                "({})-[{element}]->({})",
                self.expr(source),
                self.expr(target)
            ),
            _ => format!("({element})"),
        }
    }

    fn set(&self, assignments: &[Assignment]) -> String {
        let mut items = Vec::new();
        for assignment in assignments {
            let target = self.operand(&assignment.target, ATOM);
            let name = quote_name(&assignment.name);
            let value = self.fitted(&assignment.value);
            items.push(format!("{target}.{name} = {value}"));
        }
        format!("SET {}", commas(items))
    }

    fn merge(&self, merge: &Merge) -> String {
        let mut text = format!("MERGE {}", self.merged_path(merge));
        if !merge.on_create.is_empty() {
            text += &format!(" ON CREATE {}", self.set(&merge.on_create));
        }
        if !merge.on_match.is_empty() {
            text += &format!(" ON MATCH {}", self.set(&merge.on_match));
        }
        text
    }

    /// A `MERGE` is one path, whose links are in the order of the path.
    fn merged_path(&self, merge: &Merge) -> String {
        // An element has its type and attributes only where it first stands.
        let mut described = BTreeSet::new();
        let mut element = |var: Var| match merge.creations.iter().find(|it| it.var == var) {
            Some(creation) if described.insert(var) => self.created_element(creation),
            _ => self.var(var),
        };

        let mut here = merge.pattern.elements[0].var;
        let mut text = format!("({})", element(here));
        for link in &merge.pattern.links {
            let arrow = if link.ends[SOURCE] == here {
                here = link.ends[TARGET];
                if link.either_way {
                    Arrow::None
                } else {
                    Arrow::Right
                }
            } else {
                here = link.ends[SOURCE];
                Arrow::Left
            };
            text += &hop(arrow, &element(link.edge), &element(here));
        }
        text
    }

    fn reshape(&self, reshape: &Reshape) -> String {
        let target = self.expr(&reshape.target);
        let attributes = self.attributes(&reshape.attributes);
        match &reshape.how {
            How::Retype(id) => format!("RETYPE {target} TO {}{attributes}", self.type_name(*id)),
            How::Redirect(SOURCE, end) => format!("REDIRECT {target} FROM {}", self.expr(end)),
            How::Redirect(_, end) => format!("REDIRECT {target} TO {}", self.expr(end)),
            How::Copy(copy) => format!("COPY {target} AS {}{attributes}", self.var(*copy)),
        }
    }
}
