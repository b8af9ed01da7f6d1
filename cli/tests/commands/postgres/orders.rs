//! The example `orders` prints what the page of examples shows.

use std::process::Command;

use crate::support::{TODAY, assert_contains, repository, start_postgres, succeed};

#[test]
fn the_example_reserves_in_both_or_in_neither() {
    if start_postgres("the example `orders`").is_none() {
        return;
    }
    let examples = repository().join("examples");
    let printed = succeed(Command::new(examples.join("orders/run.sh")).env("PLEACH", TODAY));
    assert_contains(
        &std::fs::read_to_string(examples.join("README.md")).unwrap(),
        &printed,
    );
}
