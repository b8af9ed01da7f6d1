//! What the unit tests of this module share.

use std::collections::BTreeMap;

use super::{Body, Member, Module, Op, Parsed, Printer, Routine, check_statement};
use crate::diagnostic::Source;

pub(super) const PUBLISHER: &str = "application Publisher
    node Book { key isbn: String, title: String, cost: Int }
    node Novel extends Book
    edge cites: Book -> Book
    export { Book { title }, Novel, cites }";

pub(super) const SHOP: &str = "application Shop
    use Publisher { Book, Novel, cites }
    node Offer { key id: Int, price: Decimal }
    edge sells: Offer -> Book";

/// Checks the first of some specifications. Each has its name as its second word.
pub(super) fn module(texts: &[&str]) -> Module {
    let mut members = Vec::new();
    for text in texts {
        let name = text.split_whitespace().nth(1).unwrap();
        members.push(Member {
            name: name.to_owned(),
            text: Parsed::new(Source::new(name, text)),
            role: name.to_owned(),
            binds: BTreeMap::new(),
            backing: crate::ir::Backing::Graph,
        });
    }
    Module::check(&members, 0).unwrap()
}

pub(super) fn shop() -> Module {
    module(&[SHOP, PUBLISHER])
}

pub(super) fn statement(module: &Module, text: &str) -> Routine {
    check_statement(module, text, &[]).unwrap()
}

pub(super) fn ops_of(statement: &Routine) -> &[Op] {
    let Body::Statement(ops) = &statement.body else {
        panic!("this is no statement");
    };
    ops
}

/// Each operator of a statement, as `explain` shows it.
pub(super) fn printed(module: &Module, statement: &Routine) -> Vec<String> {
    let names = Printer::names(&statement.variables);
    let printer = Printer::new(module.catalog(), &module.routines, &names, None);
    ops_of(statement).iter().map(|op| printer.op(op)).collect()
}
