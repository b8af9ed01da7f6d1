//! A statement on the tables, with what has been worked out about it: its SQL, and what is left for
//! the engine. It asks the database nothing.
//!
//! The SQL depends on the values of the parameters, and on whether rows are to be locked. What goes
//! with each text that has come up is kept as a [`Variant`].

use std::sync::{Arc, Mutex, OnceLock};

use pleach_schema::{HomeId, Right, TypeSet};

use crate::compile::Compiler;
use crate::datum::{Datum, Function};
use crate::engine::instruction::Procedure;
use crate::error::Result;
use crate::host::lock;
use crate::ir::{Body, Expr, Node, Op, Printer, Read, Routine, Type, Var, Variables, View};
use crate::postgres::source::Source;
use crate::postgres::source::searches::Scopes;
use crate::sql::{self, Given, Tables, Translation, is_by_row, may_be_large, translate};
use crate::store::Graph;

const MOST_VARIANTS: usize = 8;

pub(crate) struct Query {
    /// The application's own, or that of the peer on whose behalf it runs.
    pub(crate) view: Arc<View>,
    /// For its parameters and its variables. It has no operators and no columns.
    pub(crate) routine: Routine,
    ops: Vec<Op>,
    /// The variable of each column.
    results: Vec<Var>,
    pub(crate) hoisted: Option<Box<Hoisted>>,
    with_reads_apart: OnceLock<Box<Hoisted>>,
    /// If it needs nothing of the tables, its plan.
    in_engine: OnceLock<Arc<Procedure>>,
    variants: Mutex<Vec<Arc<Variant>>>,
}

/// The same statement in two parts, if that lets more of it be SQL.
pub(crate) struct Hoisted {
    /// It gives all the parameters of the other part.
    pub(crate) parameters: Query,
    pub(crate) query: Query,
}

pub(crate) struct Variant {
    tables: Arc<Tables>,
    /// It locks nothing, and its constants have been taken out.
    pub(crate) translation: Translation,
    /// Only for a writer.
    pub(crate) search: Option<Arc<SearchText>>,
    pub(crate) finish: Finish,
    /// Its rows are best fetched in parts.
    pub(crate) streams: bool,
}

/// What a writer keeps of a statement, to run it again.
pub(crate) struct SearchText {
    pub(crate) locking_sql: String,
    pub(crate) plain_sql: String,

    /// What another call would have to write to give it a row that it has not seen.
    pub(crate) scopes: Scopes,
    /// All that it reads.
    pub(crate) tables: Scopes,
}

/// How the rows of the `SELECT` become the results.
pub(crate) enum Finish {
    /// Each column is the output at this position.
    Outputs(Vec<usize>),
    /// The engine goes on. For each parameter row it gets the parameters at the `plain` positions,
    /// those that are elements, and the list of the selected rows.
    Engine {
        procedure: Arc<Procedure>,
        plain: Vec<usize>,
        /// The types whose tables it needs whole. There are some only if a value could not be sent
        /// to the database, such as a text with a zero character.
        searched: TypeSet,
    },
}

impl Query {
    pub(crate) fn new(source: &Source, view: &Arc<View>, routine: &Routine) -> Self {
        let mut routine = routine.clone();
        routine.loosen(false);
        let mut ops = Vec::new();
        routine.each_op(&mut |op| ops.push(op.clone()));
        let mut results = Vec::new();
        for (name, value) in std::mem::take(&mut routine.columns) {
            let var = routine.variables.add(&name, value.ty.clone());
            results.push(var);
            ops.push(Op::Let(var, value));
        }
        routine.body = Body::Statement(Vec::new());

        let hoisted = sql::hoist(&source.tables(), &view.catalog, &routine, &ops);
        let mut query = Self::of_parts(view, routine, ops, results);
        query.hoisted = hoisted.map(|hoisted| query.divide(hoisted));
        query
    }

    fn divide(&self, hoisted: sql::Hoisted) -> Box<Hoisted> {
        let mut all: Vec<Var> = self.routine.parameters.iter().map(|it| it.var).collect();
        let given = with_parameters(&hoisted.variables, &all);
        all.extend(hoisted.values.iter().map(|&(var, _)| var));
        let lets = hoisted.values.into_iter().map(|(var, it)| Op::Let(var, it));
        let extended = with_parameters(&hoisted.variables, &all);
        Box::new(Hoisted {
            parameters: Self::of_parts(&self.view, given, lets.collect(), all),
            query: Self::of_parts(&self.view, extended, hoisted.ops, self.results.clone()),
        })
    }

    /// Its first part reads all that is needed of the parameters.
    pub(crate) fn with_reads_apart(&self) -> &Hoisted {
        let divide = || self.divide(sql::hoist_reads(&self.routine, &self.ops));
        self.with_reads_apart.get_or_init(divide)
    }

    pub(crate) fn has_patterns(&self) -> bool {
        let mut found = false;
        for op in &self.ops {
            op.visit(&mut |inner| found |= inner.pattern().is_some());
            op.visit_exprs(&mut |expr| found |= matches!(expr.node, Node::Identified));
        }
        found
    }

    fn of_parts(view: &Arc<View>, routine: Routine, ops: Vec<Op>, results: Vec<Var>) -> Self {
        Self {
            view: view.clone(),
            routine,
            ops,
            results,
            hoisted: None,
            with_reads_apart: OnceLock::new(),
            in_engine: OnceLock::new(),
            variants: Mutex::default(),
        }
    }

    /// Whether it searches, or has an element whose row must be there.
    pub(crate) fn needs_tables(&self) -> bool {
        let mut parameters = self.routine.parameters.iter();
        parameters.any(|it| it.ty.elements().is_some()) || self.ops.iter().any(Op::searches)
    }

    /// Its plan for the engine alone.
    pub(crate) fn in_engine(&self, source: &Source) -> Result<Arc<Procedure>> {
        if let Some(known) = self.in_engine.get() {
            return Ok(known.clone());
        }
        let procedure = self.compile(source, self.routine.clone(), self.ops.clone())?;
        Ok(self.in_engine.get_or_init(|| procedure).clone())
    }

    pub(crate) fn variant(
        &self,
        source: &Source,
        tables: &Arc<Tables>,
        given: &[Given],
        translation: Translation,
        locks: bool,
    ) -> Result<Arc<Variant>> {
        let fits = |it: &&Arc<Variant>| {
            Arc::ptr_eq(&it.tables, tables)
                && it.translation.sql == translation.sql
                && it.translation.rest.len() == translation.rest.len()
                && it.search.is_some() == locks
        };
        if let Some(known) = lock(&self.variants).iter().find(fits) {
            return Ok(known.clone());
        }

        let mut search = None;
        if locks {
            search = Some(Arc::new(SearchText {
                scopes: Scopes::searched_by(&self.ops, tables),
                tables: Scopes::named_in(&translation.sql, tables),
                locking_sql: self
                    .translate(tables, given, Some(&self.changeable_types()))
                    .sql,
                plain_sql: translation.sql.clone(),
            }));
        }
        let variant = Arc::new(Variant {
            tables: tables.clone(),
            streams: is_by_row(&translation.rest) && may_be_large(&self.ops, &self.view.catalog),
            finish: self.finish(source, tables, given, &translation)?,
            translation,
            search,
        });
        let mut variants = lock(&self.variants);
        variants.insert(0, variant.clone());
        variants.truncate(MOST_VARIANTS);
        Ok(variant)
    }

    pub(crate) fn translate(
        &self,
        tables: &Tables,
        given: &[Given],
        changeable: Option<&TypeSet>,
    ) -> Translation {
        let catalog = &self.view.catalog;
        translate(
            tables,
            catalog,
            &self.routine,
            &self.ops,
            given,
            &self.results,
            changeable,
        )
    }

    /// The types of which its caller may change or delete a row.
    fn changeable_types(&self) -> TypeSet {
        let view = &self.view;
        view.named().filter(|id| {
            let may_set = |name: &String| {
                let attribute = name.clone();
                view.may(id, |type_name| Right::Set {
                    type_name,
                    attribute,
                })
            };
            let is_edge = !view.catalog.info(id).ends.is_empty();
            view.may(id, Right::Delete)
                || is_edge && view.may(id, Right::Create)
                || view.attributes(id).iter().any(|it| may_set(&it.name))
        })
    }

    fn finish(
        &self,
        source: &Source,
        tables: &Tables,
        given: &[Given],
        translation: &Translation,
    ) -> Result<Finish> {
        let output_of = |var: &Var| translation.outputs.iter().position(|(it, _)| it == var);
        if translation.rest.is_empty()
            && let Some(outputs) = self.results.iter().map(output_of).collect()
        {
            return Ok(Finish::Outputs(outputs));
        }

        let is_plain = |&at: &usize| matches!(given[at], Given::Values(_) | Given::Opaque);
        let plain: Vec<usize> = (0..given.len()).filter(is_plain).collect();
        let (elements, outputs) = translation.outputs.split_at(translation.parameters);
        let mut variables = self.routine.variables.clone();
        let list = variables.add_unnamed(Type::list(Type::list(Type::Any)));
        let row = variables.add_unnamed(Type::list(Type::Any));

        let declared = &self.routine.parameters;
        let mut parameters: Vec<Var> = plain.iter().map(|&at| declared[at].var).collect();
        parameters.extend(elements.iter().map(|&(var, _)| var));
        parameters.push(list);

        let mut ops = vec![Op::Unwind(row, variables.read(list))];
        for (position, &(var, _)) in (0..).zip(outputs) {
            let arguments = vec![variables.read(row), Expr::constant(Datum::Int(position))];
            let ty = variables[var].ty.clone();
            ops.push(Op::Let(var, Expr::call(Function::Index, arguments, ty)));
        }
        ops.extend(translation.rest.iter().cloned());
        Ok(Finish::Engine {
            searched: self.searched_types(&translation.rest, tables),
            procedure: self.compile(source, with_parameters(&variables, &parameters), ops)?,
            plain,
        })
    }

    /// A plan that runs on the rows that have been fetched.
    fn compile(
        &self,
        source: &Source,
        mut routine: Routine,
        ops: Vec<Op>,
    ) -> Result<Arc<Procedure>> {
        let column = |&var: &Var| (String::new(), routine.variables.read(var));
        routine.columns = self.results.iter().map(column).collect();
        routine.writes = ops.iter().any(Op::writes);
        routine.body = Body::Statement(ops);

        let graph = Graph::new(source.layout.clone());
        let block = Compiler::alone(&source.host.module, &self.view, &graph, |compiler| {
            compiler.block(routine, 1.0)
        })?;
        Ok(block.procedure)
    }

    /// The types that the operators search in the engine, with those at the ends of their edges.
    fn searched_types(&self, ops: &[Op], tables: &Tables) -> TypeSet {
        let mut types = TypeSet::default();
        for op in ops {
            op.visit(&mut |inner| {
                for element in inner.pattern().iter().flat_map(|it| &it.elements) {
                    types = types.union(&element.types);
                }
            });
            op.visit_exprs(&mut |expr| {
                if let Node::Read(Read::Source | Read::Target) = expr.node {
                    types = types.union(&expr.args[0].ty.element_types());
                }
            });
        }
        for id in types.clone().iter() {
            for end in &self.view.catalog.info(id).ends {
                types = types.union(&end.types);
            }
        }
        types.filter(|id| tables.by_type.contains_key(&id))
    }

    /// The lines of its SQL, and of what the engine does before and after it.
    pub(crate) fn explain(&self, tables: &Tables) -> Vec<String> {
        let in_engine = |query: &Query, when: &str, ops: &[Op]| {
            let names = Printer::names(&query.routine.variables);
            let printer = Printer::new(&self.view.catalog, &[], &names, Some(HomeId::LOCAL));
            let line = |op: &Op| format!("{when}, in the engine: {}", printer.op(op));
            ops.iter().map(line).collect::<Vec<_>>()
        };
        if let Some(hoisted) = &self.hoisted {
            let first = in_engine(&hoisted.parameters, "first", &hoisted.parameters.ops);
            return [first, hoisted.query.explain(tables)].concat();
        }

        let parameters = self.routine.parameters.iter();
        let mut given: Vec<Given> = parameters.map(|it| Given::assumed(&it.ty)).collect();
        Given::single_out(&mut given, &self.routine, tables);
        let Translation { sql, rest, .. } = self.translate(tables, &given, None);
        let mut lines: Vec<String> = sql.lines().map(str::to_owned).collect();
        lines.extend(in_engine(self, "then", &rest));
        lines
    }
}

/// A routine that has nothing but these parameters.
fn with_parameters(variables: &Variables, parameters: &[Var]) -> Routine {
    block_of(variables, parameters, Vec::new(), &[])
}

pub(crate) fn block_of(
    variables: &Variables,
    parameters: &[Var],
    ops: Vec<Op>,
    results: &[Var],
) -> Routine {
    let typed = |&var: &Var| (var, variables[var].ty.clone());
    let parameters: Vec<(Var, Type)> = parameters.iter().map(typed).collect();
    Routine::of_block(variables.clone(), &parameters, ops, results)
}
