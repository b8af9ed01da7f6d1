//! Remote blocks.
//!
//! The rows wait in a table while their parameters travel, and then go on with the results. A
//! deferred block only leaves its parameters in the outbox, and holds no row back.

use std::collections::BTreeSet;

use super::Emitter;
use super::nested::Retry;
use super::tables::Asking;
use crate::compile::plan::{RemoteBlock, Role};
use crate::datum::Datum;
use crate::engine::instruction::{Combine, Expr as Code, Keeping, Op, Remote, Word};
use crate::engine::{Shape, Task};
use crate::ir::{self, Type, Var};
use crate::store::Layout;

/// What a peer must send for a value of this type.
pub(crate) fn shape(ty: &Type, layout: &Layout) -> Shape {
    match ty {
        Type::List(item) => Shape::List(Box::new(shape(item, layout))),
        Type::Map(Some(fields)) => Shape::Map(
            fields
                .iter()
                .map(|(name, ty)| (name.clone(), shape(ty, layout)))
                .collect(),
        ),
        Type::Path(_) => shape(&ty.without_paths(), layout),
        Type::Element(types) => Shape::Element(layout.kind_set(types)),
        _ => ty.value_type().map_or(Shape::Any, Shape::Value),
    }
}

/// Blocks that have been sent together, as a row sees them that has been loaded again.
struct Answered {
    /// For each block, the table of its results.
    tables: Vec<usize>,
    /// Holds the number of the row.
    row: Word,
    /// The results of all blocks.
    results: BTreeSet<Var>,
}

impl Emitter<'_> {
    pub(super) fn block(&mut self, block: &RemoteBlock) {
        let remote = self.remote(block);
        let parameters = self.parameters(block);
        if block.shipping.is_deferred {
            return self.code.emit(Op::Defer {
                remote: Box::new(remote),
                values: parameters.into(),
            });
        }

        let asking = Asking {
            // A write is done as often as it has rows.
            merges: block.role != Role::Write,
            skips_nulls: remote.skips_nulls,
        };
        let saved = self.save_asking(parameters.into(), asking);
        self.code.emit(Op::Send {
            remotes: Box::new([(saved.table, remote)]),
            streams: block.role == Role::Search,
        });
        let combine = match block.role {
            Role::Fetch => Combine::Optional,
            // The next step sees from the nulls that the call has not applied.
            Role::Write if matches!(block.ops[0], ir::Op::Call(_)) => Combine::Optional,
            _ if block.is_blind_write() => Combine::Once,
            _ => Combine::Inner,
        };
        self.join(&saved, &block.results, combine);
    }

    /// A row goes on with each combination of the blocks' results.
    pub(super) fn side_by_side(&mut self, blocks: &[RemoteBlock]) {
        let answered = self.send_together(blocks);
        for (block, &table) in blocks.iter().zip(&answered.tables) {
            self.results(block, table, answered.row);
        }
    }

    /// A row goes on with each result of each block. What only the others find is null.
    pub(super) fn union(&mut self, blocks: &[RemoteBlock]) {
        let answered = self.send_together(blocks);
        self.choose(blocks.len(), Retry::Possible, |emitter, position| {
            let block = &blocks[position];
            for &var in &answered.results {
                if !block.results.contains(&var) {
                    let register = emitter.registers.of(var);
                    emitter
                        .code
                        .emit(Op::Assign(register, Code::Const(Datum::Null)));
                }
            }
            emitter.results(block, answered.tables[position], answered.row);
        });
    }

    fn send_together(&mut self, blocks: &[RemoteBlock]) -> Answered {
        let mut parameters = Vec::new();
        let mut asks = Vec::new();
        let mut remotes = Vec::new();
        for block in blocks {
            let remote = self.remote(block);
            parameters.extend(self.parameters(block));
            let asking = Asking {
                merges: true,
                skips_nulls: remote.skips_nulls,
            };
            let ask = self.ask(block.parameters.len(), asking);
            asks.push(ask);
            remotes.push((ask.table, remote));
        }
        let tables = asks.iter().map(|ask| ask.table).collect();

        let table = self.table(self.batch());
        let saved = self.save(table, parameters.into(), Keeping::Asked(asks.into()));
        self.code.emit(Op::Send {
            remotes: remotes.into(),
            streams: false,
        });
        let columns = self.own_columns(&saved);
        let row = self.registers.word();
        self.code.choice(Op::Load {
            table,
            columns,
            row: Some(row),
        });

        let results: BTreeSet<Var> = blocks
            .iter()
            .flat_map(|block| &block.results)
            .copied()
            .collect();
        for &var in &results {
            self.bind(var);
        }
        Answered {
            tables,
            row,
            results,
        }
    }

    /// Takes the results of one block for the row with the number in `row`.
    fn results(&mut self, block: &RemoteBlock, table: usize, row: Word) {
        let results = block
            .results
            .iter()
            .map(|&var| self.registers.of(var))
            .collect();
        self.code.choice(Op::Results {
            table,
            row,
            results,
            is_optional: block.role == Role::Fetch,
        });
    }

    fn remote(&self, block: &RemoteBlock) -> Remote {
        let column = |&var: &Var| {
            let variable = &self.registers.variables[var];
            (variable.name.clone(), shape(&variable.ty, self.layout))
        };
        let required = match &block.role {
            Role::Require(complaint) => Some(complaint.as_str().into()),
            _ => None,
        };
        let task = Task::Block {
            text: block.shipping.text.clone(),
            for_tables: block.shipping.for_tables.clone().map(|it| it as _),
            results: block.results.iter().map(column).collect(),
            writes: block.role == Role::Write,
            nests: block.shipping.may_call_others,
            may_clash: block.shipping.may_clash,
            required,
            gauge: block.gauge.clone(),
        };
        Remote {
            home: block.home,
            task,
            skips_nulls: matches!(block.role, Role::Fetch | Role::Require(_)),
        }
    }

    fn parameters(&mut self, block: &RemoteBlock) -> Vec<Code> {
        block
            .parameters
            .iter()
            .map(|(var, ty)| self.parameter(*var, ty))
            .collect()
    }

    /// An element of a home that the block has no use for travels as null.
    fn parameter(&mut self, var: Var, ty: &Type) -> Code {
        let catalog = &self.compiler.view.catalog;
        let value = self.variable(var);
        if let Some(wanted) = ty.elements()
            && let Some(declared) = self.registers.variables[var].ty.elements()
            && catalog.homes_of(wanted) != catalog.homes_of(declared)
        {
            return Code::Among(Box::new(value), self.layout.kind_set(wanted));
        }
        value
    }
}
