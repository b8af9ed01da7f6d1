//! Every operator that may travel is printed, and its home checks the text. What the home makes of
//! it must have the sender's types, and must come back unchanged when it is printed and checked
//! once more.
//!
//! That it also gives the same values is tested on running applications, with the same statements.

#[path = "../../../tests/library/random_statements.rs"]
mod random_statements;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::slice;

use pleach_schema::{HomeId, Value};

use super::{Printer, prints_exactly};
use crate::datum::{Aggregator, Datum, Function};
use crate::ir::testing::{module, ops_of};
use crate::ir::{
    Join, Module, Node, Op, Read, Routine, Site, Type, Usage, check_block, check_statement, site_of,
};

const HOME: &str = include_str!("../../../tests/fixtures/blocks-1/home.pleach");
const PEER: &str = include_str!("../../../tests/fixtures/blocks-1/peer.pleach");

/// All that can travel, besides functions. `Semi` and `Anti` can too, but come from no text of a
/// statement.
const FORMS: &str = "Match Filter Let Unwind Inner Optional Unit Aggregate Distinct Sort Slice
    Assert Call Create Set Merge Reshape Region Const Fraction Var List Map And Or Equal Unequal
    Less LessOrEqual Greater GreaterOrEqual Case Coalesce Conform Attribute HasType TypeName Labels
    Properties Source Target Now Exists Count Collect Value Holds Reduce";

/// Fewer statements than this need not reach every form.
const SEEDS_FOR_ALL_FORMS: usize = 1000;

/// The name of an enum's variant.
fn variant(value: &impl Debug) -> String {
    let text = format!("{value:?}");
    text.chars()
        .take_while(char::is_ascii_alphanumeric)
        .collect()
}

/// It counts on every function to travel. One that `exact.rs` keeps back must be left out here.
fn expected_forms() -> BTreeSet<String> {
    let mut forms: BTreeSet<String> = FORMS.split_whitespace().map(String::from).collect();
    for function in Function::ALL {
        if function.is_of_first_release() {
            forms.insert(format!("{function:?}()"));
        }
    }
    forms.extend(Aggregator::NAMES.map(|(name, _)| format!("{name}()")));
    forms
}

fn note_forms(op: &Op, forms: &mut BTreeSet<String>) {
    op.visit(&mut |op| {
        forms.insert(match op {
            Op::Apply(apply) => variant(&apply.kind),
            other => variant(other),
        });
        if let Op::Aggregate(_, aggregations) = op {
            for aggregation in aggregations {
                forms.insert(format!("{}()", aggregation.aggregator.name()));
            }
        }
        if op.pattern().is_some_and(|it| !it.regions.is_empty()) {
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

/// What the home makes of a block from its peer.
fn read_at(home: &Module, text: &str, seed: u64) -> Routine {
    match check_block(home, &home.peer_views["Peer"], text) {
        Ok((routine, _)) => routine,
        Err(error) => panic!("PLEACH_SEED={seed}: {error}\n{text}"),
    }
}

fn assert_same_types(op: &Op, sent: &Routine, read: &Routine, context: &str) {
    let results = op.binds();
    assert_eq!(read.columns.len(), results.len(), "{context}");
    for (&var, (name, ty)) in results.iter().zip(read.column_types()) {
        let was = &sent.variables[var].ty;
        assert!(
            agrees(was, ty),
            "{name} was {was:?}, and is {ty:?}: {context}"
        );
    }
}

fn assert_reads_back_unchanged(home: &Module, block: &Routine, seed: u64, context: &str) {
    // The home would print its own routines, derived attributes among them, as those of a sender.
    if !block.used_routines(&home.routines).is_empty() {
        return;
    }
    let names = Printer::names(&block.variables);
    let printer = Printer::new(home.catalog(), &home.routines, &names, Some(HomeId::LOCAL));
    let parameters = block.parameters.iter().map(|it| (it.var, it.ty.clone()));
    let text = printer.block(&Vec::from_iter(parameters), ops_of(block), &[]);
    let again = read_at(home, &text, seed);
    assert_eq!(
        outline(ops_of(block)),
        outline(ops_of(&again)),
        "{context}\n{text}"
    );
}

#[test]
fn what_may_travel_comes_back_from_its_text() {
    let home = module(&[HOME, PEER]);
    let peer = module(&[PEER, HOME]);
    let there = peer.catalog().home("Home").unwrap();
    let typed = |(name, value): (&str, Value)| {
        let ty = Type::of(&Datum::from_value(&value).unwrap());
        (name.to_owned(), value, ty)
    };
    let arguments = Vec::from_iter(random_statements::arguments().into_iter().map(typed));

    let mut forms = BTreeSet::new();
    let seeds = random_statements::seeds(2600);
    for seed in seeds.clone() {
        let text = random_statements::statement(seed);
        let Ok(statement) = check_statement(&peer, &text, &arguments) else {
            continue;
        };
        let names = Printer::names(&statement.variables);
        let printer = Printer::new(peer.catalog(), &peer.routines, &names, Some(there));
        for op in ops_of(&statement) {
            let site = site_of(op, &peer.view, &peer.routines);
            if site != Site::Anywhere && site != Site::At(there) {
                continue;
            }
            assert!(prints_exactly(op, &peer.routines));
            note_forms(op, &mut forms);

            let parameters = Usage::of([op]).parameters(&statement.variables);
            let text = printer.block(&parameters, slice::from_ref(op), &op.binds());
            let block = read_at(&home, &text, seed);
            let context = format!("PLEACH_SEED={seed}\n{text}");
            assert_same_types(op, &statement, &block, &context);
            assert_reads_back_unchanged(&home, &block, seed, &context);
        }
    }

    if seeds.count() >= SEEDS_FOR_ALL_FORMS {
        let expected = expected_forms();
        let difference: Vec<&String> = expected.symmetric_difference(&forms).collect();
        assert!(
            difference.is_empty(),
            "these were not reached, or were not expected to travel: {difference:?}"
        );
    }
}
