//! The search-tree planner of pleach.
//!
//! A graph pattern can be matched in many orders, and its parts may live in several applications.
//! This crate picks an order, and decides which operations travel to another application together.
//! It follows the paper *Search Trees for Distributed Graph Transformations*, and knows no
//! expressions, data or sockets: variables, constraints and homes are plain numbers.
//!
//! # Terms
//!
//! | Term | Meaning |
//! |---|---|
//! | constraint | A part of the pattern that a match must satisfy, such as an edge or a condition. |
//! | [operation](Operation) | One way to cover a constraint. A *search* binds new variables, and a *check* tests bound ones. |
//! | home | The application that holds what an operation reads. The operation is *remote* if that is not the application that plans. |
//! | remote offset | The price of one round trip to a home. |
//! | search tree | The chosen operations, each below those that bind what it needs. |
//! | remote block | Operations that go to one home in one message: a [`Stage`] at a remote [`Site`]. |
//! | boundary node | A node of the pattern at which a remote block meets a local edge. Those that are bound before the block are among its [parameters](Stage::parameters). |
//!
//! # Steps
//!
//! [`Problem::plan`] takes five steps. The [`Strategy`] says how each is done.
//!
//! | | Step | `Paper` | `Naive` | `Auto` |
//! |---|---|---|---|---|
//! | 1 | Fill the cost table (`cost.rs`) | by the schema, plus the remote offset | by the schema | by estimated rows, and the price of each block |
//! | 2 | Choose operations | a minimum spanning forest (`spanning_forest.rs`) | the same | a search over whole orders (`beam.rs`) |
//! | 3 | Build the search tree (`tree.rs`) | | | only to be shown |
//! | 4 | Linearize it (`linearize.rs`) | home by home | depth first | in the order of step 2 |
//! | 5 | Cut the line into stages (`cut.rs`) | where the home changes | around each remote operation | where the home changes |
//!
//! # An example
//!
//! The paper's query `AdvertiseAuthor` starts from a customer of a shop. It goes to a book that the
//! customer wishes for, to its author, to another customer who likes that author, and to a second
//! author whom that customer likes. Books and authors live at the publisher, which must also test
//! the sales of the book and the name of the second author.
//!
//! ```text
//!     operation                     home       cost     search tree     stages
//!  0  follow (c)-[:wishes]->(b)     shop       25       0               shop: 0
//!  1  check b.sellings              publisher  1 + 50   ├─ 1            publisher, given b: 1 2
//!  2  follow (b)<-[:wrote]-(a1)     publisher  1 + 50   └─ 2
//!  3  follow (a1)<-[:likes]-(c1)    shop       25          └─ 3         shop: 3 4
//!  4  follow (c1)-[:likes]->(a2)    shop       25             └─ 4
//!  5  check a2.name                 publisher  1 + 50            └─ 5   publisher, given a2: 5
//! ```
//!
//! ```
//! use pleach_planner::{Operation, Problem, Shape, Site, Strategy};
//!
//! let [c, b, a1, c1, a2] = [0, 1, 2, 3, 4];
//! let shop = |shape| Operation::new(Site::Local, shape);
//! let publisher = |shape| Operation::new(Site::Remote(1), shape);
//!
//! let mut problem = Problem::new([c]);
//! problem.add(shop(Shape::ToMany).needs([c]).binds([b]).covers(0));
//! problem.add(publisher(Shape::Check).needs([b]).covers(1));
//! problem.add(publisher(Shape::ToOne).needs([b]).binds([a1]).covers(2));
//! problem.add(shop(Shape::ToMany).needs([a1]).binds([c1]).covers(3));
//! problem.add(shop(Shape::ToMany).needs([c1]).binds([a2]).covers(4));
//! problem.add(publisher(Shape::Check).needs([a2]).covers(5));
//! let plan = problem.plan(Strategy::Paper)?;
//!
//! assert_eq!(plan.cost(2), 51.0);
//! assert_eq!(plan.children(Some(0)), [1, 2]);
//!
//! let stages: Vec<&[usize]> = plan.stages().iter().map(|stage| stage.operations()).collect();
//! assert_eq!(stages, [&[0][..], &[1, 2], &[3, 4], &[5]]);
//! assert_eq!(plan.stages()[1].parameters(), [b]);
//! assert_eq!(plan.stages()[3].parameters(), [a2]);
//! # Ok::<(), pleach_planner::PlanError>(())
//! ```
//!
//! The publisher gets two blocks. Operation 5 cannot join the first, because it needs `a2`, which
//! the shop only finds from a result of that block.
//!
//! # Why a block ends where it does
//!
//! Look at the operation that follows the block in the line. One of these holds:
//!
//! 1. **It has another home.** If the block's own home has more to do later, then those operations
//!    need a variable that is not bound yet, as above. `Auto` may also have found it cheaper to go
//!    there twice, because few rows are left by the second time. See [`CostModel::block`].
//! 2. **It needs a value that was kept out of the block.** An operation that reads no graph joins a
//!    block only if the block has all its variables. Otherwise it runs locally, after the block.
//! 3. **The strategy is `Naive`**, which sends each operation by itself.
//!
//! The compiler in `pleach-node` may still extend, join or halve the blocks of a plan. Its module
//! `compile::place::blocks` says when.

mod beam;
mod cost;
mod coverage;
mod cut;
mod linearize;
mod partial;
mod plan;
mod problem;
mod spanning_forest;
mod tree;

pub use cost::{Block, CostModel, StandardCosts};
pub use plan::{Plan, PlanError, Stage, Strategy};
pub use problem::{Operation, Problem, Shape, Site};

// For the compiler in `pleach-node`. It may change in any release.
#[doc(hidden)]
pub use cost::LinkPrices;
