//! The pass `ship`: writes the text of each block, and says how it travels.
//!
//! A block is *deferred* if nothing here needs its answer. It then goes with the next message to
//! its home, and costs no round trip of its own.

use pleach_schema::HomeId;

use super::Compiler;
use super::plan::{Plan, RemoteBlock, Role, Shipping, Step};
use crate::compile::TableBlock;
use crate::error::{Error, Result};
use crate::ir::{
    Assignment, Creation, Expr, How, Node, Op, Printer, Routine, View, prints_exactly,
};

pub(super) fn run(compiler: Compiler, plan: &mut Plan) -> Result<()> {
    let mut blocks = Vec::new();
    for line in plan.body.lines_mut() {
        collect_blocks(line, &mut blocks);
    }
    if blocks.is_empty() {
        return Ok(());
    }
    let names = Printer::names(&plan.variables);
    for block in blocks {
        block.shipping = shipping_of(compiler, block, &names)?;
        if compiler.view.tables == Some(block.home) {
            let routine = Routine::of_block(
                plan.variables.clone(),
                &block.parameters,
                block.ops.clone(),
                &block.results,
            );
            block.shipping.for_tables = Some(TableBlock::new(routine, compiler.view.asker()));
        }
    }
    Ok(())
}

fn collect_blocks<'a>(steps: &'a mut [Step], blocks: &mut Vec<&'a mut RemoteBlock>) {
    for step in steps {
        if step.branches().is_empty() {
            blocks.extend(step.blocks_mut());
            continue;
        }
        for branch in step.branches_mut() {
            collect_blocks(branch, blocks);
        }
    }
}

fn shipping_of(compiler: Compiler, block: &RemoteBlock, names: &[String]) -> Result<Shipping> {
    let Compiler { view, routines, .. } = compiler;
    // Each way of forming a block asks what can travel. This is the last defence, should one forget
    // to.
    if !block.ops.iter().all(|op| prints_exactly(op, routines)) {
        return Err(Error::internal(
            "a block would not mean the same at its home",
        ));
    }
    let printer = Printer::new(&view.catalog, routines, names, Some(block.home));
    let text = printer.block(&block.parameters, &block.ops, &block.results);

    let may_call_others = may_call_others(view, block);
    let is_deferred = match block.role {
        Role::Require(_) => true,
        Role::Write => {
            compiler.allows().deferred_writes && block.is_blind_write() && !may_call_others
        }
        Role::Search | Role::Fetch => false,
    };
    Ok(Shipping {
        text: text.into(),
        for_tables: None,
        is_deferred,
        may_call_others,
        may_clash: any_op(block, |op| writes_unique_value(view, op)),
    })
}

/// Whether an operator of the block passes the test, at any depth.
fn any_op(block: &RemoteBlock, test: impl Fn(&Op) -> bool) -> bool {
    let mut found = false;
    for op in &block.ops {
        op.visit(&mut |op| found |= test(op));
    }
    found
}

fn writes_unique_value(view: &View, op: &Op) -> bool {
    let creates_one = |creation: &Creation| {
        let mut names = creation.attributes.iter().map(|(name, _)| name);
        names.any(|name| view.is_unique(creation.type_id, name))
    };
    let sets_one = |set: &Assignment| set.owners.iter().any(|id| view.is_unique(id, &set.name));
    match op {
        Op::Create(creations) => creations.iter().any(creates_one),
        Op::Set(assignments) => assignments.iter().any(sets_one),
        Op::Merge(_) | Op::Reshape(_) => true,
        _ => false,
    }
}

fn may_call_others(view: &View, block: &RemoteBlock) -> bool {
    // The sender does not know what a home's named patterns and derived attributes read.
    let is_computed =
        |expr: &Expr| matches!(expr.node, Node::Holds(_)) || expr.reads_derived(&view.catalog);
    let mut reads_computed = false;
    for op in &block.ops {
        op.visit_exprs(&mut |expr| reads_computed |= is_computed(expr));
    }

    reads_computed
        || any_op(block, |op| match op {
            Op::Create(creations) => has_foreign_end(view, creations, block.home),
            Op::Merge(merge) => has_foreign_end(view, &merge.creations, block.home),
            Op::Reshape(reshape) => !matches!(reshape.how, How::Copy(_)),
            Op::Call(_) => true,
            _ => false,
        })
}

/// Whether a new edge may end at an element of another home, which must then be told.
fn has_foreign_end(view: &View, creations: &[Creation], home: HomeId) -> bool {
    let ends = creations.iter().flat_map(|creation| &creation.ends);
    let mut end_types = ends.filter_map(|end| end.ty.elements());
    end_types.any(|types| view.catalog.homes_of(types) != [home])
}
