//! Every operator that may travel is printed, and its home checks the text. What the home makes of
//! it must have the sender's types, and must come back unchanged when it is printed and checked
//! once more.
//!
//! That it also gives the same values is tested on running applications, with the same statements.

#[path = "../../../tests/library/random_statements.rs"]
mod random_statements;

use std::collections::BTreeSet;

use pleach_schema::{HomeId, Value};

use super::{Printer, prints_exactly};
use crate::datum::{Aggregator, Datum, Function};
use crate::diagnostic::Source;
use crate::ir::{
    Body, Join, Member, Module, Node, Op, Parsed, Read, Routine, Site, Type, Usage, check_block,
    check_statement, reachable, site_of,
};

/// All that can travel, besides functions. `Semi` and `Anti` can too, but come from no text of a
/// statement.
const FORMS: &str = "Match Filter Let Unwind Inner Optional Unit Aggregate Distinct Sort Slice Assert Call Create Set Merge
    Reshape Region Const Fraction Var List Map And Or Equal Unequal Less LessOrEqual Greater GreaterOrEqual Case Coalesce
    Conform Attribute HasType TypeName Labels Properties Source Target Now Exists Count Collect Value Holds Reduce";

fn module(own: usize) -> Module {
    let member = |name: &str, text: &str| Member {
        name: name.to_owned(),
        text: Parsed::new(Source::new(name, text)),
        role: name.to_owned(),
        binds: Default::default(),
        is_source: false,
    };
    let home = member(
        "Home",
        include_str!("../../../tests/fixtures/blocks-1/home.pleach"),
    );
    let peer = member(
        "Peer",
        include_str!("../../../tests/fixtures/blocks-1/peer.pleach"),
    );
    Module::check(&[home, peer], own).unwrap()
}

fn ops_of(routine: &Routine) -> &[Op] {
    let Body::Statement(ops) = &routine.body else {
        panic!("a statement is no rule")
    };
    ops
}

fn variant(value: &impl std::fmt::Debug) -> String {
    format!("{value:?}")
        .chars()
        .take_while(char::is_ascii_alphanumeric)
        .collect()
}

fn note_forms(op: &Op, forms: &mut BTreeSet<String>) {
    op.visit(&mut |op| {
        forms.insert(if let Op::Apply(apply) = op {
            variant(&apply.kind)
        } else {
            variant(op)
        });
        if let Op::Aggregate(_, aggregations) = op {
            forms.extend(
                aggregations
                    .iter()
                    .map(|it| format!("{}()", it.aggregator.name())),
            );
        }
        if op
            .pattern()
            .is_some_and(|pattern| !pattern.regions.is_empty())
        {
            forms.insert("Region".into());
        }
    });
    op.visit_exprs(&mut |expr| {
        forms.insert(match &expr.node {
            Node::Call(function, _) => format!("{function:?}()"),
            Node::Compare(comparison) => variant(comparison),
            Node::Read(read) => variant(read),
            Node::Subquery(kind, _) => variant(kind),
            other => variant(other),
        });
    });
}

/// The operators, and then their expressions. Left out is what each check adds without changing a
/// value: a new name for a column, a `CALL` around a union, and the conversion of a sum to the type
/// that it has.
fn outline(ops: &[Op]) -> Vec<String> {
    let mut outline = Vec::new();
    for op in ops {
        op.visit(&mut |op| match op {
            Op::Let(..) => {}
            Op::Apply(apply) if apply.kind == Join::Inner && apply.branches.len() == 1 => {}
            Op::Apply(apply) => outline.push(variant(&apply.kind)),
            Op::Match(pattern) if pattern.elements.is_empty() => outline.push("Filter".into()),
            other => outline.push(variant(other)),
        });
        op.visit_exprs(&mut |expr| match &expr.node {
            Node::Var(_) | Node::Conform(..) => {}
            Node::Call(
                Function::ToFloat | Function::ToDecimal | Function::ToDate | Function::ToDateTime,
                _,
            ) => {}
            // A union spells an enum value once more for its column.
            Node::Const(value @ (Datum::Text(_) | Datum::Enum(..)))
                if outline.last() == Some(&value.to_string()) => {}
            Node::Const(value) => outline.push(value.to_string()),
            Node::Fraction(digits) => {
                outline.push(Datum::Float(digits.parse().unwrap()).to_string())
            }
            Node::Subquery(kind, _) => outline.push(variant(kind)),
            Node::Read(Read::Attribute(name, _)) => outline.push(format!(".{name}")),
            Node::Read(Read::HasType(types)) => {
                outline.push(format!("{:?}", Vec::from_iter(types.iter())))
            }
            Node::Reduce { .. } => outline.push("Reduce".into()),
            other => outline.push(format!("{other:?}")),
        });
    }
    outline
}

/// A home is not told the fields of a map, and a type that it finds to be `Null` fits everywhere.
fn agrees(sent: &Type, read: &Type) -> bool {
    match (sent, read) {
        (Type::List(sent), Type::List(read)) => agrees(sent, read),
        (Type::Element(_), Type::Element(_))
        | (Type::Map(_), Type::Map(_))
        | (Type::Path(_), Type::List(_)) => true,
        _ => sent.is_open() || read.is_open() || sent == read,
    }
}

#[test]
fn what_may_travel_comes_back_from_its_text() {
    let home = module(0);
    let peer = module(1);
    let view = &home.peer_views["Peer"];
    let there = peer.catalog().home("Home").unwrap();
    let typed = |(name, value): (&str, Value)| {
        let ty = Type::of(&Datum::from_value(&value).unwrap());
        (name.to_owned(), value, ty)
    };
    let arguments: Vec<_> = random_statements::arguments()
        .into_iter()
        .map(typed)
        .collect();
    let mut forms = BTreeSet::new();
    let seeds = random_statements::seeds(2600);
    for seed in seeds.clone() {
        let Ok(statement) = check_statement(&peer, &random_statements::statement(seed), &arguments)
        else {
            continue;
        };
        let names = Printer::names(&statement.variables);
        for op in ops_of(&statement) {
            if ![Site::Anywhere, Site::At(there)].contains(&site_of(op, &peer.view, &peer.routines))
            {
                continue;
            }
            assert!(prints_exactly(op, &peer.routines));
            note_forms(op, &mut forms);
            let parameters = Usage::of([op]).parameters(&statement.variables);
            let results = op.binds();
            let printer = Printer::new(peer.catalog(), &peer.routines, &names, Some(there));
            let text = printer.block(&parameters, std::slice::from_ref(op), &results);
            let check = |text: &str| match check_block(&home, view, text) {
                Ok((routine, _)) => routine,
                Err(error) => panic!("PLEACH_SEED={seed}: {error}\n{text}"),
            };
            let first = check(&text);
            assert_eq!(
                first.columns.len(),
                results.len(),
                "PLEACH_SEED={seed}\n{text}"
            );
            for (&var, (name, column)) in results.iter().zip(&first.columns) {
                let sent = &statement.variables[var].ty;
                assert!(
                    agrees(sent, &column.ty),
                    "PLEACH_SEED={seed}: {name} was {sent:?}, and is {:?}\n{text}",
                    column.ty
                );
            }

            // The home would print its own routines, derived attributes among them, as those of a
            // sender.
            if !reachable(&home.routines, |visit| first.each_op(visit)).is_empty() {
                continue;
            }
            let names = Printer::names(&first.variables);
            let parameters: Vec<_> = first
                .parameters
                .iter()
                .map(|it| (it.var, it.ty.clone()))
                .collect();
            let printer = Printer::new(home.catalog(), &home.routines, &names, Some(HomeId::LOCAL));
            let again = printer.block(&parameters, ops_of(&first), &[]);
            assert_eq!(
                outline(ops_of(&first)),
                outline(ops_of(&check(&again))),
                "PLEACH_SEED={seed}\n{text}\n{again}"
            );
        }
    }

    if seeds.count() >= 1000 {
        let mut expected: BTreeSet<String> = FORMS.split_whitespace().map(String::from).collect();
        expected.extend(
            Function::ALL
                .iter()
                .map(|function| format!("{function:?}()")),
        );
        expected.extend(
            Aggregator::NAMES
                .iter()
                .map(|named| format!("{}()", named.0)),
        );
        let difference: Vec<&String> = expected.symmetric_difference(&forms).collect();
        assert!(
            difference.is_empty(),
            "these were not reached, or were not expected to travel: {difference:?}"
        );
    }
}
