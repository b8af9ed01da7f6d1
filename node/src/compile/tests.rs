//! The plans of small statements over two applications, as they stand between the passes.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_planner::Strategy;

use super::adapt::{Adapted, Caller, Variant};
use super::definitions::Wanted;
use super::{Compiler, Link, Statistics};
use crate::diagnostic::Source;
use crate::ir::{Matches, Member, Module, Parsed, check_statement};
use crate::store::{Graph, Layout};

const PUBLISHER: &str = "
    application Publisher
    node Author { key name: String }
    node Book { key isbn: Int, title: String, year: Int }
    edge wrote: Author -> Book
    export { Author { * }, Book { * }, wrote, set Book }
";

const SHOP: &str = "
    application Shop
    use Publisher { Author, Book, wrote }
    node Customer { key id: Int, name: String }
    edge wishes: Customer -> Book
    edge likes: Customer -> Author
";

/// A round trip of a millisecond.
const OFFSET: f64 = 40_000.0;

fn shop() -> Module {
    let member = |name: &str, text: &str| Member {
        name: name.to_owned(),
        text: Parsed::new(Source::new(name, text)),
        role: name.to_owned(),
        binds: BTreeMap::new(),
        backing: crate::ir::Backing::Graph,
    };
    Module::check(&[member("Shop", SHOP), member("Publisher", PUBLISHER)], 0).unwrap()
}

/// The plan of a statement at the Shop after each pass, by the name of the pass.
struct Plans(BTreeMap<&'static str, String>);

impl Plans {
    fn of(statement: &str, strategy: Strategy) -> Self {
        let module = shop();
        let layout = Layout::new(module.catalog().clone(), module.view.reachable());
        let link = Link {
            offset: Some(OFFSET),
            ..Link::default()
        };
        let statistics = Statistics {
            graph: &Graph::new(Arc::new(layout)),
            links: vec![link; module.catalog().homes().len()],
            argument: &|_| None,
            noise: 0,
        };
        let compiler = Compiler {
            tables: None,
            module: &module,
            view: &module.view,
            routines: &module.routines,
            statistics: &statistics,
            strategy,
            explained: None,
            is_traced: false,
        };
        let adapted = Adapted {
            routine: check_statement(&module, statement, &[]).unwrap(),
            variant: Variant::rows(Matches::First),
            caller: Caller::Client,
        };

        let mut plans = BTreeMap::new();
        let compiled = compiler.run_passes(&adapted, &mut Wanted::new(), &mut |pass, plan| {
            plans.insert(pass, plan.display(compiler).to_string());
        });
        assert!(compiled.is_ok());
        Self(plans)
    }

    /// `expected` begins with a line break, and is indented by eight spaces.
    #[track_caller]
    fn assert_after(&self, pass: &str, expected: &str) {
        let Self(plans) = self;
        let expected = expected.replace("\n        ", "\n");
        let found = plans[pass].trim();
        assert!(found == expected.trim(), "after `{pass}`:\n{found}");
    }
}

#[test]
fn values_are_pushed_into_the_block_and_pruning_drops_the_unused() {
    let plans = Plans::of(
        "MATCH (c:Customer {id: 1})-[:wishes]->(b)<-[:wrote]-(a)
         LET year = b.year
         RETURN a.name",
        Strategy::Auto,
    );
    plans.assert_after(
        "place",
        "
        look up (c:Customer {id: 1})
        follow (c)-[:wishes]->(b)
        search at Publisher:
          // A new block: the step before it runs here.
          MATCH (a:Author)-[_3:wrote]->(b:Book)
          LET year = b.year
          LET _6 = a.name
        RETURN _6
        ",
    );
    plans.assert_after(
        "prune",
        "
        look up (c:Customer {id: 1})
        follow (c)-[:wishes]->(b)
        search at Publisher, given b, for _6:
          // A new block: the step before it runs here.
          MATCH (a:Author)-[_3:wrote]->(b:Book)
          LET _6 = a.name
        RETURN _6
        ",
    );
}

#[test]
fn the_naive_strategy_sends_each_operation_by_itself() {
    let plans = Plans::of(
        "MATCH (c:Customer {id: 1})-[:wishes]->(b)<-[:wrote]-(a) WHERE b.year > 2000 RETURN a.name",
        Strategy::Naive,
    );
    plans.assert_after(
        "prune",
        "
        look up (c:Customer {id: 1})
        follow (c)-[:wishes]->(b)
        search at Publisher, given b:
          // A new block: the step before it runs here.
          WHERE b.year > 2000
        search at Publisher, given b, for a:
          // A new block: the strategy sends each operation by itself.
          MATCH (a:Author)-[_3:wrote]->(b:Book)
        fetch at Publisher, given a, for a_name:
          // A new block: the strategy sends each operation by itself.
          LET a_name = a.name
        LET _5 = a_name
        RETURN _5
        ",
    );
}

#[test]
fn a_count_is_split_between_the_block_and_its_sender() {
    let plans = Plans::of(
        "MATCH (c:Customer)-[:likes]->(a)-[:wrote]->(b) RETURN c.id, count(b) AS books",
        Strategy::Auto,
    );
    plans.assert_after(
        "prune",
        "
        scan (_1:likes)
        take the ends of (c)-[:likes]->(a)
        LET _5 = c.id
        search at Publisher, given a, for books_8:
          // A new block: the step before it runs here.
          MATCH (a:Author)-[_3:wrote]->(b:Book)
          WITH count(*) AS found, count(b) AS books_8
          FILTER found > 0
        WITH _5, sum(books_8) AS books_9
        LET books = coalesce(books_9, 0)
        RETURN _5, books
        ",
    );
}

#[test]
fn blocks_that_need_nothing_of_each_other_share_a_round_trip() {
    let plans = Plans::of(
        "MATCH (b)<-[:wishes]-(c:Customer {id: 1})-[:likes]->(a)
         RETURN b.title AS title, COUNT { (a)-[:wrote]->() } AS books",
        Strategy::Auto,
    );
    plans.assert_after(
        "prune",
        "
        look up (c:Customer {id: 1})
        follow (c)-[:wishes]->(b)
        follow (c)-[:likes]->(a)
        fetch at Publisher, given b, for b_title:
          // A new block: no block since its element was found can take the read.
          LET b_title = b.title
        LET title = b_title
        search at Publisher, given a, for _10:
          // A new block: the step before it runs here.
          LET _10 = COUNT { MATCH (a:Author)-[_6:wrote]->(_7:Book) }
        LET books = _10
        RETURN title, books
        ",
    );
    plans.assert_after(
        "side_by_side",
        "
        look up (c:Customer {id: 1})
        follow (c)-[:wishes]->(b)
        follow (c)-[:likes]->(a)
        side by side:
          fetch at Publisher, given b, for b_title:
            // A new block: no block since its element was found can take the read.
            LET b_title = b.title
          search at Publisher, given a, for _10:
            // A new block: the step before it runs here.
            LET _10 = COUNT { MATCH (a:Author)-[_6:wrote]->(_7:Book) }
        LET title = b_title
        LET books = _10
        RETURN title, books
        ",
    );
}

#[test]
fn a_limit_travels_along_and_lets_the_block_start_small() {
    let plans = Plans::of(
        "MATCH (c:Customer)-[:likes]->(a)-[:wrote]->(b) RETURN b.title LIMIT 3",
        Strategy::Auto,
    );
    plans.assert_after(
        "demand",
        "
        scan (_1:likes) [may resume]
        take the ends of (c)-[:likes]->(a)
        search at Publisher, given a, for _5: [may stop early]
          // A new block: the step before it runs here.
          MATCH (a:Author)-[_3:wrote]->(b:Book)
          LET _5 = b.title
          LIMIT 3
        LIMIT 3
        RETURN _5
        ",
    );
}

#[test]
fn a_write_whose_answer_nobody_needs_is_deferred() {
    let plans = Plans::of(
        "MATCH (c:Customer {id: 1})-[:wishes]->(b) SET b.year = b.year + 1",
        Strategy::Auto,
    );
    plans.assert_after(
        "ship",
        "
        look up (c:Customer {id: 1})
        follow (c)-[:wishes]->(b)
        wait for all rows
        write at Publisher, given b, deferred:
          // A new block: each writing clause has its own.
          SET b.year = b.year + 1
        wait for all rows
        RETURN
        ",
    );
}
