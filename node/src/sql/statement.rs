//! Divides a statement into one `SELECT` for all its parameter rows, and a rest that the engine
//! runs on its result.
//!
//! ```text
//! SELECT p.c1, q.c0, …             the number of the parameter row, and whether this is a result
//! FROM unnest($1, $2, …) p(…)      the parameter rows, sent as one list for each column
//! JOIN … ON …                      the row of each parameter that is an element
//! JOIN LATERAL (…) q ON true       the operators
//! ```
//!
//! Often the parameter rows differ only in one element. Its keys then stand for their numbers, and
//! are tested by `= ANY`, which PostgreSQL does in half the time of that join.
//!
//! All values go both ways as text.

use std::collections::BTreeMap;

use pleach_schema::{Catalog, TypeId, TypeSet, ValueType};

use super::fixed::{Fixed, can_be_array_of};
use super::operators::Writer;
use super::scope::{Element, Projection, Scope, Sql, sql_type};
use super::tables::{Key, Tables};
use super::values::may_not_fit;
use crate::ir::{Node, Op, Read, Routine, Type, Usage, Var};

/// What all values of a parameter are.
#[derive(Clone, Debug)]
pub(crate) enum Given {
    /// Elements of the tables, each as its type and its key.
    Elements {
        has_nulls: bool,
    },
    /// The same, where nothing else differs among the parameter rows. The first list has their
    /// keys, and each other list one value.
    OnlyElements,
    /// The same, but the rows of some have gone. Nothing is read of them.
    Keys,
    Values(Values),
    /// Only the engine can use them.
    Opaque,
}

#[derive(Clone, Debug)]
pub(crate) struct Values {
    pub(crate) ty: ValueType,
    /// The value, if it is the same in all parameter rows. The SQL then holds only for that one.
    pub(crate) fixed: Option<Fixed>,
    /// Each is an integer that is not negative.
    pub(crate) are_counts: bool,
}

impl Given {
    /// Turns one into `OnlyElements` if it can be, and returns its position.
    pub(crate) fn single_out(
        all: &mut [Given],
        routine: &Routine,
        tables: &Tables,
    ) -> Option<usize> {
        let differs = |given: &Given| match given {
            Given::Values(values) => values.fixed.is_none(),
            given => !matches!(given, Given::Opaque),
        };
        let position = all.iter().position(differs)?;
        let (_, mapped) = tables.only(routine.parameters[position].ty.elements()?)?;
        // Another cast would be made anew for each row.
        let has_simple_key = mapped.has_plain_key()
            && !mapped.may_respell_keys
            && matches!(mapped.key.class.sql_type(), "int8" | "text" | "uuid");
        let is_alone = !all[position + 1..].iter().any(differs);
        if !has_simple_key
            || !is_alone
            || !matches!(all[position], Given::Elements { has_nulls: false })
        {
            return None;
        }
        all[position] = Given::OnlyElements;
        Some(position)
    }
    /// For a statement that is explained, and not run.
    pub(crate) fn assumed(ty: &Type) -> Self {
        let mut given = Self::of_type(ty);
        if let Given::Values(values) = &mut given {
            values.fixed = Some(Fixed::Assumed);
        }
        given
    }

    /// For any values of a type.
    pub(crate) fn of_type(ty: &Type) -> Self {
        if ty.elements().is_some() {
            return Given::Elements { has_nulls: false };
        }
        match ty.value_type() {
            Some(ValueType::List(item)) if !can_be_array_of(&item) => Given::Opaque,
            Some(ty) => Given::Values(Values {
                ty,
                fixed: None,
                are_counts: false,
            }),
            None => Given::Opaque,
        }
    }
}

/// Some columns of the result.
#[derive(Clone, Debug)]
pub(crate) enum Output {
    /// With what a message calls it.
    Value(ValueType, String),
    /// The same, and then the key of the row that holds it.
    ValueInRow(ValueType, String),
    /// Its type, its key, and these attributes.
    Element(Vec<String>),
}

#[derive(Clone)]
pub(crate) struct Translation {
    /// Its parameters are lists: the numbers of the rows, and the values of each parameter that is
    /// not opaque. The constants follow.
    pub(crate) sql: String,
    pub(crate) constants: Vec<String>,
    /// A row has the number of its parameter row, whether it is a result, and then these.
    pub(crate) outputs: Vec<(Var, Output)>,
    /// How many of the outputs are parameters. They are there even in a row that is no result.
    pub(crate) parameters: usize,
    /// The operators that are left for the engine.
    pub(crate) rest: Vec<Op>,
}

/// The attributes that come along with an element.
enum Attributes {
    All,
    Only(Vec<String>),
}

impl Attributes {
    const NONE: Self = Attributes::Only(Vec::new());

    /// Those that the engine may read when it runs these operators.
    fn read_by(ops: &[Op]) -> Self {
        let mut names = Vec::new();
        let mut may_read_any = false;
        for op in ops {
            op.visit(&mut |op| may_read_any |= matches!(op, Op::Call(_)));
            op.visit_exprs(&mut |expr| match &expr.node {
                Node::Read(Read::Attribute(name, _)) => names.push(name.to_string()),
                Node::Read(Read::Properties) | Node::Holds(_) => may_read_any = true,
                _ => {}
            });
        }
        if may_read_any {
            Attributes::All
        } else {
            Attributes::Only(names)
        }
    }

    fn contains(&self, name: &String) -> bool {
        match self {
            Attributes::All => true,
            Attributes::Only(names) => names.contains(name),
        }
    }
}

/// The outermost `SELECT`, which has a row for each parameter row.
struct ParameterRows {
    /// The parameter of the SQL statement for each column, with its cast.
    lists: Vec<String>,
    /// What tells the rows apart, if that is the key of an element and not a number.
    key: Option<String>,
    scope: Scope,
}

impl ParameterRows {
    fn new() -> Self {
        let mut rows = Self {
            lists: Vec::new(),
            key: None,
            scope: Scope::default(),
        };
        // The numbers of the rows.
        rows.add_list("int4");
        rows
    }

    /// Adds a column, and returns how it is read.
    fn add_list(&mut self, sql_type: &str) -> String {
        let number = self.lists.len() + 1;
        let mut list = format!("${number}::text[]");
        if sql_type != "text" {
            list += &format!("::{sql_type}[]");
        }
        self.lists.push(list);
        format!("p.c{number}")
    }

    fn add_values(&mut self, ty: &ValueType) -> Sql {
        // A list of lists must be rectangular in SQL, so each list is sent as one text.
        if let ValueType::List(item) = ty {
            let column = self.add_list("text");
            let item_type = sql_type(item).unwrap_or("text");
            return Sql::array(format!("{column}::{item_type}[]"), ty.clone());
        }
        Sql::scalar(self.add_list(sql_type(ty).unwrap_or("text")), ty.clone())
    }

    fn add_keys(&mut self, types: &TypeSet, tables: &Tables) -> Element {
        let class = tables.class(types);
        let tag = self.add_list("int4");
        let key = Key {
            sql: self.add_list(class.sql_type()),
            class,
        };
        Element {
            types: types.clone(),
            tag,
            key,
            row: None,
        }
    }

    /// A parameter row whose element is not in the tables has no results at all.
    fn add_elements(&mut self, types: &TypeSet, has_nulls: bool, writer: &mut Writer) -> Sql {
        let given = self.add_keys(types, writer.tables);

        let lookup = writer.lookup(&given, types);
        let found = lookup.found;
        let join = format!("JOIN {} ON {}", lookup.source, lookup.condition);
        if has_nulls {
            self.scope.from.push(format!("LEFT {join}"));
            let condition = format!(
                "({} IS NULL OR {} IS NOT NULL)",
                given.key.sql, found.key.sql
            );
            self.scope.conditions.push(condition);
        } else {
            self.scope.from.push(join);
        }
        self.scope
            .lock_guards
            .push(format!("({}) IS NOT FALSE", found.key.equals(&given.key)));
        writer.lock(&found, &mut self.scope);
        Sql::Element(found)
    }

    fn add_only_elements(&mut self, types: &TypeSet, writer: &mut Writer) -> Sql {
        let element = writer.join(types, &mut self.scope);
        let key = &element.key;
        let keys = format!("$1::text[]::{}[]", key.class.sql_type());
        self.scope
            .conditions
            .push(format!("{} = ANY ({keys})", key.sql));
        self.key = Some(key.sql.clone());
        Sql::Element(element)
    }

    fn row_name(&self) -> String {
        self.key.clone().unwrap_or("p.c1".into())
    }

    /// The whole statement. `body` joins the translated operators.
    fn select(&self, columns: &[String], body: &str) -> String {
        let first = usize::from(self.key.is_some());
        let names: Vec<String> = (first..self.lists.len())
            .map(|at| format!("c{}", at + 1))
            .collect();
        let mut lines = vec![format!("SELECT {}", as_texts(columns).join(", "))];
        if !names.is_empty() {
            let lists = self.lists[first..].join(", ");
            lines.push(format!(
                "CROSS JOIN unnest({lists}) p({})",
                names.join(", ")
            ));
        }
        lines.extend_from_slice(&self.scope.from);
        lines[1] = lines[1].replacen("CROSS JOIN", "FROM", 1);
        lines.push(body.to_owned());
        let conditions = self.scope.conditions_with_locks();
        if !conditions.is_empty() {
            lines.push(format!("WHERE {}", conditions.join(" AND ")));
        }
        lines.join("\n")
    }
}

fn as_texts(columns: &[String]) -> Vec<String> {
    columns
        .iter()
        .map(|column| format!("({column})::text"))
        .collect()
}

/// `results` are the variables that are wanted after the operators. With `changeable`, the types
/// that its caller may write, the statement locks the rows that it reads.
pub(crate) fn translate(
    tables: &Tables,
    catalog: &Catalog,
    routine: &Routine,
    ops: &[Op],
    given: &[Given],
    results: &[Var],
    changeable: Option<&TypeSet>,
) -> Translation {
    let mut writer = Writer::new(tables, catalog);
    writer.changeable = changeable;
    let outer = writer.parameter_rows(routine, given);
    let mut inner = outer.scope.nested();
    let rest = writer.as_far_as_possible(ops, &mut inner);

    let mut usage = Usage::of(&rest);
    for &var in results {
        usage.expr(&routine.variables.read(var));
    }
    let attributes = Attributes::read_by(&rest);
    let mut projection = Projection::new("q".into());
    let mut columns = vec![outer.row_name(), projection.add("true")];
    let mut outputs = Vec::new();

    // The engine has the parameters anyway, but not the attributes of those that are elements.
    for (&var, value) in &outer.scope.values {
        if let Sql::Element(element) = value
            && usage.uses(var)
        {
            outputs.push((
                var,
                writer.element_output(element, &attributes, &mut columns),
            ));
        }
    }
    let parameters = outputs.len();

    for (var, value) in inner.own_values().filter(|&(var, _)| usage.uses(var)) {
        let mut parts = Vec::new();
        let output = match value {
            Sql::Element(element) => writer.element_output(element, &attributes, &mut parts),
            Sql::Scalar(scalar) => {
                let sql = &scalar.sql;
                parts.push(if scalar.is_array {
                    format!("to_json({sql})")
                } else {
                    sql.clone()
                });
                let what = describe(var, ops, catalog);
                match &scalar.origin {
                    Some(origin) if may_not_fit(&scalar.ty) => {
                        parts.push(origin.element.key.sql.clone());
                        Output::ValueInRow(scalar.ty.clone(), what)
                    }
                    _ => Output::Value(scalar.ty.clone(), what),
                }
            }
        };
        outputs.push((var, output));
        columns.extend(parts.iter().map(|part| projection.add(part)));
    }

    let mut order = String::new();
    for key in &inner.order {
        order += &format!(", {}{}", projection.add(&key.sql), key.direction());
    }
    // The engine may count the rows of a parameter row that has none.
    let join = if rest.is_empty() { "JOIN" } else { "LEFT JOIN" };
    let select = inner.select_with_gap(&projection.columns, "\n  ");
    let mut sql = outer.select(
        &columns,
        &format!("{join} LATERAL (\n  {select}\n) q ON true"),
    );
    if !order.is_empty() {
        sql += &format!("\nORDER BY {}{order}", outer.row_name());
    }

    let sql = writer.finish(&sql);
    // Those of an operator that was given up may be left over. One text must always have one number
    // of parameters, since it is prepared only once.
    while let Some(last) = writer.constants.len().checked_sub(1)
        && !sql.contains(&format!("${}::", writer.first_constant + last))
    {
        writer.constants.pop();
    }

    Translation {
        sql,
        constants: writer.constants,
        outputs,
        parameters,
        rest,
    }
}

/// A `SELECT` of all elements of a type with their attributes, each followed by its two ends if it
/// is an edge; and what that gives.
pub(crate) fn whole_type(tables: &Tables, catalog: &Catalog, id: TypeId) -> (String, Vec<Output>) {
    let mut writer = Writer::new(tables, catalog);
    let mut scope = Scope::default();
    let mut columns = Vec::new();
    let element = writer.join(&TypeSet::from_iter([id]), &mut scope);
    let mut outputs = vec![writer.element_output(&element, &Attributes::All, &mut columns)];
    for (side, end) in catalog.info(id).ends.iter().enumerate() {
        let node = writer.join(&end.types, &mut scope);
        scope.conditions.push(writer.ends_at(&element, side, &node));
        outputs.push(writer.element_output(&node, &Attributes::NONE, &mut columns));
    }
    (writer.finish(&scope.select(&as_texts(&columns))), outputs)
}

/// A `SELECT` of the type and the key of each row of a type's table.
pub(crate) fn keys_of_type(tables: &Tables, catalog: &Catalog, id: TypeId) -> String {
    let mut writer = Writer::new(tables, catalog);
    let mut scope = Scope::default();
    let element = writer.join(&TypeSet::from_iter([id]), &mut scope);
    writer.finish(&scope.select(&as_texts(&[element.tag, element.key.sql])))
}

/// What a message calls a variable's value: by the attributes from which it comes.
fn describe(var: Var, ops: &[Op], catalog: &Catalog) -> String {
    let mut names = Vec::new();
    let mut wanted = vec![var];
    for op in ops.iter().rev() {
        let computes_wanted = op.binds().iter().any(|it| wanted.contains(it));
        if !computes_wanted || op.pattern().is_some() {
            continue;
        }
        op.visit_exprs(&mut |expr| match &expr.node {
            Node::Read(Read::Attribute(name, owners)) => {
                for id in catalog.roots(owners).iter() {
                    names.push(format!("`{}.{name}`", catalog.info(id).name));
                }
            }
            Node::Var(used) => wanted.push(*used),
            _ => {}
        });
    }
    if names.is_empty() {
        return "a value".into();
    }
    format!("a value of {}", names.join(" or "))
}

impl Writer<'_> {
    pub(super) fn scope_of_parameters(&mut self, routine: &Routine, given: &[Given]) -> Scope {
        self.parameter_rows(routine, given).scope
    }
    fn parameter_rows(&mut self, routine: &Routine, given: &[Given]) -> ParameterRows {
        let mut rows = ParameterRows::new();
        for (parameter, given) in routine.parameters.iter().zip(given) {
            let value = match *given {
                Given::Opaque => continue,
                Given::Values(ref values) => {
                    if let Some(fixed) = &values.fixed {
                        self.fixed_parameters.insert(parameter.var, fixed.clone());
                    }
                    if values.are_counts {
                        self.counts.insert(parameter.var);
                    }
                    rows.add_values(&values.ty)
                }
                Given::Elements { has_nulls } => {
                    rows.add_elements(&parameter.ty.element_types(), has_nulls, self)
                }
                Given::OnlyElements => rows.add_only_elements(&parameter.ty.element_types(), self),
                Given::Keys => {
                    self.doubts_elements = true;
                    Sql::Element(rows.add_keys(&parameter.ty.element_types(), self.tables))
                }
            };
            rows.scope.values.insert(parameter.var, value);
        }
        self.first_constant = rows.lists.len() + 1;
        rows
    }

    /// Appends the columns of an element, and returns what they are.
    fn element_output(
        &mut self,
        element: &Element,
        wanted: &Attributes,
        columns: &mut Vec<String>,
    ) -> Output {
        // By name, since several of its types may have one attribute.
        let mut attributes = BTreeMap::new();
        for (_, mapped) in self.tables.of(&element.types) {
            for name in mapped.attributes.keys() {
                if wanted.contains(name)
                    && let Some(column) = self.column(element, name)
                {
                    attributes.insert(name.clone(), column);
                }
            }
        }
        columns.push(element.tag.clone());
        columns.push(element.key.sql.clone());
        columns.extend(attributes.values().cloned());
        Output::Element(attributes.into_keys().collect())
    }

    /// Translates operators, and returns those that are left for the engine.
    ///
    /// A filter or a `LET` that cannot be translated is put aside. Later operators may still go
    /// ahead of it if they treat each row by itself, and do not need its value.
    fn as_far_as_possible(&mut self, ops: &[Op], scope: &mut Scope) -> Vec<Op> {
        let mut rest = Vec::new();
        for (at, op) in ops.iter().enumerate() {
            let is_by_row = matches!(
                op,
                Op::Match(_) | Op::Filter(_) | Op::Let(..) | Op::Apply(_)
            );
            if (is_by_row || rest.is_empty()) && self.try_op(op, scope, &mut rest) {
                continue;
            }
            if matches!(op, Op::Filter(_) | Op::Let(..)) {
                rest.push(op.clone());
            } else {
                rest.extend_from_slice(&ops[at..]);
                break;
            }
        }
        rest
    }

    /// Translates an operator, or else leaves the scope as it was. The conditions of a `MATCH` that
    /// cannot be translated go to `rest`.
    fn try_op(&mut self, op: &Op, scope: &mut Scope, rest: &mut Vec<Op>) -> bool {
        let mut trial = scope.clone();
        if let Op::Match(pattern) = op {
            let Some(untranslated) = self.pattern_in_part(pattern, &mut trial) else {
                return false;
            };
            rest.extend(untranslated.into_iter().map(Op::Filter));
        } else if self.op(op, &mut trial).is_none() {
            return false;
        }
        *scope = trial;
        true
    }
}
