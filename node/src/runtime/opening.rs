//! Opens an application's data: from its storage or a backup, and under a specification that may
//! have changed.

use std::sync::Arc;

use pleach_planner::Strategy;

use crate::compile::{Compiler, Link, Statistics};
use crate::datum::{Aggregator, Datum, Implementation, mix};
use crate::engine::{Machine, Pause, Reads, Rows, Workspace};
use crate::error::{Error, Result, refuse};
use crate::host::environment::{Environment, is_planted, open_storage};
use crate::interrupt::heavy;
use crate::ir::{Aggregation, Body, Constraint, Matches, Module, Op, Type};
use crate::runtime::node::{Settings, wall_clock};
use crate::store::Layout;
use crate::txn::{Ledger, Opening, Storage, Timestamp, Upgrade, recover};

pub(crate) type Functions = Option<Arc<[Option<Implementation>]>>;

/// What has been registered for each `function`.
pub(crate) fn functions(settings: &Settings) -> Result<Functions> {
    let declared = &settings.module.view.functions;
    if let Some(name) = settings
        .functions
        .keys()
        .find(|name| !declared.contains_key(*name))
    {
        refuse!(
            Configuration,
            "{} declares no `function {name}(…)`",
            settings.module.name()
        );
    }
    let mut all = vec![None; declared.len()];
    for (name, native) in declared {
        if let crate::datum::Native::Function(function) = &**native {
            all[function.number] = settings.functions.get(name).cloned();
        }
    }
    Ok((!all.is_empty()).then(|| all.into()))
}

const EPOCH_BITS: u32 = 23;

/// Each start takes its ids from a far and random place. Were it a fixed distance, two starts from
/// the same old data would meet there.
fn skipped_ids(run: u64, environment: Option<&dyn Environment>) -> u64 {
    const LEAST: u64 = 1 << 32;
    const MOST: u64 = 1 << 40;
    if is_planted(environment, "ids go on where they were") {
        0
    } else {
        LEAST + mix(!run, 0) % (MOST - LEAST)
    }
}

pub(crate) fn open(
    settings: &mut Settings,
    layout: Arc<Layout>,
    run: u64,
) -> Result<(Ledger, Option<Box<dyn Storage>>)> {
    let (mut backup, functions) = (settings.backup.take(), functions(settings)?);
    let is_trial = settings
        .postgres
        .as_ref()
        .is_some_and(|data| data.lease().is_none());
    let postgres = settings
        .postgres
        .take()
        .map(|it| Box::new(it) as Box<dyn Storage>);
    let (module, environment) = (&*settings.module, settings.environment.as_deref());
    let renames: Vec<_> = module
        .renames
        .iter()
        .map(|it| crate::txn::Rename {
            type_name: &it.type_name,
            attribute: it.attribute.as_deref(),
            former: &it.former.text,
        })
        .collect();
    let opening = Opening {
        schema: &module.schema,
        layout,
        epoch: mix(run, 0) >> (64 - EPOCH_BITS),
        skipped_ids: skipped_ids(run, environment),
        wall: wall_clock(environment),
        upgrade: Upgrade {
            renames: &renames,
            drops: &settings.drops,
        },
        rules: module.rules,
        is_trial,
        expects_data: settings.expects_data.as_deref(),
        verify: &|ledger| {
            verify(
                module,
                ledger,
                &functions,
                settings.call_bytes,
                wall_clock(environment),
            )
        },
    };
    let place = match (&backup, &settings.data) {
        (None, _) if postgres.is_some() => "PostgreSQL".to_owned(),
        (None, Some(folder)) => folder.display().to_string(),
        (None, None) => "memory".to_owned(),
        _ => "its backup".to_owned(),
    };
    let load = || {
        let open = |folder: &std::path::PathBuf| {
            Ok(Box::new(open_storage(folder, environment)?) as Box<dyn Storage>)
        };
        let mut storage = postgres
            .map(Ok)
            .or_else(|| settings.data.as_ref().map(open))
            .transpose()?;
        let ledger = recover(storage.as_mut(), backup.as_mut(), &opening)?;
        Ok((ledger, storage))
    };
    load().map_err(|error: Error| {
        let code = error.cause();
        error.reworded(code, |message| {
            format!("{} cannot start from {place}: {message}", module.name())
        })
    })
}

/// Finds out whether data that another process holds would open under this specification.
pub(crate) fn try_data(mut settings: Settings) -> Result<()> {
    if settings
        .postgres
        .as_ref()
        .is_none_or(|data| data.lease().is_some())
    {
        refuse!(
            Configuration,
            "only data that another process holds can be tried"
        );
    }
    // The holder may not have stored anything yet.
    settings.expects_data = None;
    let layout = Arc::new(Layout::new(
        settings.module.catalog().clone(),
        settings.module.view.reachable(),
    ));
    heavy(|| open(&mut settings, layout, 0).map(drop))
}

fn verify(
    module: &Module,
    ledger: &Ledger,
    functions: &Functions,
    memory: usize,
    now: Timestamp,
) -> Result<()> {
    let mut lines = String::new();
    for constraint in &module.constraints {
        let mut space = Workspace::new(
            (*ledger.head).clone(),
            Reads::default(),
            ledger.counters.clone(),
            0,
        );
        space.functions = functions.clone();
        space.now = pleach_schema::DateTime::from_micros((now / 1000) as i64);
        match violations(module, constraint, &mut space, memory)? {
            Some(0) => {}
            Some(count) => {
                lines += &format!(
                    "\n  the constraint {} is violated: {count}",
                    constraint.name
                )
            }
            None => tracing::warn!(
                application = module.name(),
                constraint = constraint.name,
                "a constraint reads other applications, so it is checked only on later changes"
            ),
        }
    }
    if !lines.is_empty() {
        refuse!(
            Specification,
            "the specification no longer fits the stored data, which is unchanged. Matches:{lines}"
        );
    }
    Ok(())
}

/// The number of a constraint's matches, unless finding them needs other applications, which may be
/// down.
fn violations(
    module: &Module,
    constraint: &Constraint,
    space: &mut Workspace,
    memory: usize,
) -> Result<Option<i64>> {
    let (mut routine, graph) = (
        module.routines[constraint.whole[0]].clone(),
        space.graph.clone(),
    );
    let (Body::Rule(search, _) | Body::Statement(search)) = &routine.body else {
        return Ok(None);
    };
    let var = routine.variables.add("", Type::Int);
    let count = Aggregation {
        var,
        aggregator: Aggregator::Count,
        distinct: false,
        args: Vec::new(),
    };
    routine.body =
        Body::Statement([&search[..], &[Op::Aggregate(Vec::new(), vec![count])]].concat());
    routine.columns = vec![(String::new(), routine.variables.read(var))];
    let links = module
        .catalog()
        .homes()
        .iter()
        .map(|_| Link {
            offset: None,
            row_cost: None,
            census: None,
        })
        .collect();
    let statistics = &Statistics {
        graph: &graph,
        links,
        argument: &|_| None,
        noise: 0,
    };
    let (view, routines, strategy) = (&*module.view, &module.routines[..], Strategy::Auto);
    let compiler = Compiler {
        module,
        view,
        routines,
        statistics,
        strategy,
        explained: None,
        is_traced: false,
    };
    let mut machine = Machine::new(
        compiler.entry(&routine, &[], Matches::First)?.procedure,
        &[],
        Rows::default(),
        memory,
    );
    loop {
        match machine.run(space)? {
            Pause::Fuel | Pause::Rows => {}
            Pause::Link(callee) => machine.link(callee, Arc::new(compiler.callee(callee)?)),
            Pause::Exchange | Pause::More(_) => return Ok(None),
            Pause::Done { .. } => {
                return Ok(if let [Datum::Int(count)] = machine.take_rows().cells[..] {
                    Some(count)
                } else {
                    None
                });
            }
        }
    }
}
