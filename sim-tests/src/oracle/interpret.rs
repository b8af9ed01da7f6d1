//! Runs clauses on lists of rows, by trying every element in every place.

use std::collections::BTreeMap;

use super::graph::{Element, Graph};
use super::schema::Schema;
use super::syntax::{Clause, Expr, Link, New, Pattern, Place, Projection, Val, attribute, binary};

pub type Row = BTreeMap<String, Val>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Dangling,
    Refused,
}

pub struct Interpreter<'a> {
    pub schema: &'a Schema,
    pub graph: Graph,
    /// The application that was called.
    pub caller: usize,
}

fn with(row: &Row, name: &str, value: Val) -> Row {
    row.clone().into_iter().chain([(name.to_owned(), value)]).collect()
}

fn operate(operator: &str, a: Val, b: Val) -> Val {
    match (operator, a, b) {
        ("AND", Val::Bool(false), _) | ("AND", _, Val::Bool(false)) => Val::Bool(false),
        ("OR", Val::Bool(true), _) | ("OR", _, Val::Bool(true)) => Val::Bool(true),
        ("IN", item, Val::List(items)) => {
            items.into_iter().fold(Val::Bool(false), |any, it| operate("OR", any, operate("=", item.clone(), it)))
        }
        (_, Val::Null, _) | (_, _, Val::Null) => Val::Null,
        ("AND" | "OR", same, _) => same,
        ("+", Val::Int(a), Val::Int(b)) => Val::Int(a + b),
        ("-", Val::Int(a), Val::Int(b)) => Val::Int(a - b),
        ("%", Val::Int(a), Val::Int(b)) => Val::Int(a % b),
        ("STARTS WITH", Val::Text(a), Val::Text(b)) => Val::Bool(a.starts_with(&b)),
        ("=", a, b) => Val::Bool(a == b),
        ("<>", a, b) => Val::Bool(a != b),
        ("<", a, b) => Val::Bool(a < b),
        (">=", a, b) => Val::Bool(a >= b),
        (_, a, b) => panic!("{a} {operator} {b} means nothing"),
    }
}

impl Interpreter<'_> {
    pub fn value(&self, expr: &Expr, row: &Row) -> Val {
        let about = |var: &str, read: &dyn Fn(usize) -> Val| {
            if let Val::Element(element) = row[var] { read(element) } else { Val::Null }
        };
        match expr {
            Expr::Const(value) => value.clone(),
            Expr::Var(name) => row[name].clone(),
            Expr::Attribute(var, name) => about(var, &|element| self.graph.attribute(element, name)),
            Expr::HasType(var, ty) => {
                about(var, &|element| Val::Bool(self.schema.is_a(self.graph.0[element].ty, *ty)))
            }
            Expr::TypeName(var) => about(var, &|element| Val::Text(format!("T{}", self.graph.0[element].ty))),
            Expr::Binary(operator, operands) => {
                operate(operator, self.value(&operands[0], row), self.value(&operands[1], row))
            }
            Expr::Not(operand) => operate("=", self.value(operand, row), Val::Bool(false)),
            Expr::IsNull(operand) => Val::Bool(self.value(operand, row) == Val::Null),
            Expr::If(parts) => self.value(&parts[if self.holds(&parts[0], row) { 1 } else { 2 }], row),
            Expr::Coalesce(operands) => {
                operands.iter().map(|it| self.value(it, row)).find(|it| *it != Val::Null).unwrap_or(Val::Null)
            }
            Expr::Exists(clauses) => Val::Bool(!self.nested(clauses, row).is_empty()),
            Expr::Count(clauses) => Val::Int(self.nested(clauses, row).len() as i64),
            Expr::ForAll(pattern, condition) => {
                Val::Bool(self.matches(pattern, row).iter().all(|row| self.holds(condition, row)))
            }
            Expr::Aggregate(..) => panic!("{expr} is no column"),
        }
    }

    fn holds(&self, condition: &Expr, row: &Row) -> bool {
        self.value(condition, row) == Val::Bool(true)
    }

    fn nested(&self, clauses: &[Clause], outer: &Row) -> Vec<Row> {
        clauses.iter().fold(vec![outer.clone()], |rows, clause| self.read(clause, rows, outer))
    }

    fn put(&self, row: Row, (var, label): &Place, element: usize) -> Option<Row> {
        let fits = label.is_empty() || self.schema.is_any(self.graph.0[element].ty, label);
        (fits && row.get(var).is_none_or(|known| *known == Val::Element(element)))
            .then(|| with(&row, var, Val::Element(element)))
    }

    fn matches(&self, pattern: &Pattern, row: &Row) -> Vec<Row> {
        let mut rows = vec![row.clone()];
        for node in &pattern.nodes {
            rows = rows
                .iter()
                .flat_map(|row| self.graph.alive().filter_map(|(element, _)| self.put(row.clone(), node, element)))
                .collect();
        }
        for link in &pattern.links {
            let edges = self.graph.alive().filter_map(|(edge, it)| Some((edge, it.ends?)));
            let ways: Vec<_> = edges
                .flat_map(|(edge, [a, b])| {
                    [Some((edge, a, b)), (link.either_way && a != b).then_some((edge, b, a))]
                })
                .flatten()
                .collect();
            let extend = |row: &Row, &(edge, a, b): &(usize, usize, usize)| {
                self.put(self.put(self.put(row.clone(), &link.edge, edge)?, &link.source, a)?, &link.target, b)
            };
            rows = rows.iter().flat_map(|row| ways.iter().filter_map(|way| extend(row, way))).collect();
        }
        let edges: Vec<&String> = pattern.links.iter().map(|link| &link.edge.0).collect();
        let ends = pattern.links.iter().flat_map(|link| [&link.source, &link.target]);
        let nodes: Vec<&String> =
            pattern.nodes.iter().chain(ends).map(|place| &place.0).filter(|_| pattern.different_nodes).collect();
        let differ =
            |vars: &[&String], row: &Row| vars.iter().all(|a| vars.iter().all(|b| a == b || row[*a] != row[*b]));
        rows.retain(|row| {
            differ(&edges, row)
                && differ(&nodes, row)
                && pattern.filter.iter().all(|filter| self.holds(filter, row))
        });
        rows
    }

    /// `outer` holds the variables that no projection drops.
    fn read(&self, clause: &Clause, rows: Vec<Row>, outer: &Row) -> Vec<Row> {
        let each = |rows_of: &dyn Fn(&Row) -> Vec<Row>| rows.iter().flat_map(rows_of).collect();
        match clause {
            Clause::Match(pattern) => each(&|row| self.matches(pattern, row)),
            Clause::Optional(pattern) => each(&|row| {
                let places = pattern
                    .nodes
                    .iter()
                    .chain(pattern.links.iter().flat_map(|link| [&link.source, &link.edge, &link.target]));
                let nulls = places.map(|place| (place.0.clone(), Val::Null)).chain(row.clone()).collect();
                Some(self.matches(pattern, row)).filter(|found| !found.is_empty()).unwrap_or(vec![nulls])
            }),
            Clause::Unwind(var, items) => {
                each(&|row| items.iter().map(|&item| with(row, var, Val::Int(item))).collect())
            }
            Clause::With(projection) | Clause::Return(projection) => self.project(projection, &rows, outer),
            Clause::Call(branches) => {
                each(&|row| branches.iter().flat_map(|branch| self.nested(branch, row)).collect())
            }
            _ => panic!("{clause} writes"),
        }
    }

    fn project(&self, projection: &Projection, rows: &[Row], outer: &Row) -> Vec<Row> {
        let is_key = |value: &Expr| !matches!(value, Expr::Aggregate(..));
        let values = || projection.columns.iter().map(|column| &column.1);
        let mut table: Vec<Vec<Val>> = if values().all(is_key) {
            rows.iter().map(|row| values().map(|value| self.value(value, row)).collect()).collect()
        } else {
            let mut groups: BTreeMap<Vec<Val>, Vec<&Row>> = BTreeMap::new();
            groups.extend((!values().any(is_key)).then(Default::default));
            rows.iter().for_each(|row| {
                groups
                    .entry(values().filter(|it| is_key(it)).map(|it| self.value(it, row)).collect())
                    .or_default()
                    .push(row)
            });
            groups.values().map(|group| values().map(|value| self.over_group(value, group)).collect()).collect()
        };
        if projection.distinct {
            table.sort();
            table.dedup();
        }
        if let Some((descends, skip, limit)) = projection.page {
            table.sort_by(|a, b| if descends { b.cmp(a) } else { a.cmp(b) });
            table = table.into_iter().skip(skip).take(limit).collect();
        }
        table
            .into_iter()
            .map(|cells| {
                outer
                    .clone()
                    .into_iter()
                    .chain(projection.columns.iter().map(|it| it.0.clone()).zip(cells))
                    .collect()
            })
            .collect()
    }

    fn over_group(&self, value: &Expr, group: &[&Row]) -> Val {
        let Expr::Aggregate(name, distinct, operand) = value else { return self.value(value, group[0]) };
        let mut values: Vec<Val> = group
            .iter()
            .map(|row| operand.as_ref().map_or(Val::Int(1), |it| self.value(it, row)))
            .filter(|it| *it != Val::Null)
            .collect();
        values.sort();
        values.dedup_by(|a, b| *distinct && a == b);
        match *name {
            "count" => Val::Int(values.len() as i64),
            "sum" => values.into_iter().fold(Val::Int(0), |sum, it| operate("+", sum, it)),
            "min" => values.first().cloned().unwrap_or(Val::Null),
            "max" => values.pop().unwrap_or(Val::Null),
            _ => Val::List(values),
        }
    }

    /// A clause finishes all its rows before the next begins.
    pub fn run(&mut self, clauses: &[Clause], mut rows: Vec<Row>, outer: &Row) -> Result<Vec<Row>, Stop> {
        for clause in clauses {
            rows = match clause {
                _ if !clause.writes() => self.read(clause, rows, outer),
                Clause::Delete(detach, vars) => {
                    let named = rows.iter().flat_map(|row| vars.iter().map(|var| &row[var]));
                    let doomed: Vec<usize> = named
                        .filter_map(|value| if let Val::Element(element) = value { Some(*element) } else { None })
                        .collect();
                    if !detach && self.graph.would_dangle(self.schema, &doomed, self.caller) {
                        return Err(Stop::Dangling);
                    }
                    self.graph.delete(&doomed);
                    rows
                }
                _ => rows.into_iter().map(|row| self.write(clause, row)).collect::<Result<Vec<_>, _>>()?.concat(),
            };
        }
        Ok(rows)
    }

    fn write(&mut self, clause: &Clause, row: Row) -> Result<Vec<Row>, Stop> {
        match clause {
            Clause::Call(branches) => {
                branches.iter().try_for_each(|branch| self.run(branch, vec![row.clone()], &row).map(drop))?
            }
            Clause::Create(elements) => {
                return Ok(vec![elements.iter().try_fold(row, |row, new| self.create(new, &row))?]);
            }
            Clause::Merge(new) => {
                if new.attributes.iter().any(|it| self.value(&it.1, &row) == Val::Null) {
                    return Err(Stop::Refused);
                }
                let tests = new
                    .attributes
                    .iter()
                    .map(|(name, value)| binary(attribute(&new.var, name), "=", value.clone()));
                let (mut pattern, place) = (
                    Pattern { filter: tests.reduce(|a, b| binary(a, "AND", b)), ..Pattern::default() },
                    (new.var.clone(), vec![new.ty]),
                );
                match new.ends.clone().map(|ends| ends.map(|end| (end, Vec::new()))) {
                    Some([source, target]) => {
                        pattern.links.push(Link { source, edge: place, target, either_way: false })
                    }
                    None => pattern.nodes.push(place),
                }
                let found = self.matches(&pattern, &row);
                return if found.is_empty() { Ok(vec![self.create(new, &row)?]) } else { Ok(found) };
            }
            Clause::Set(items) => {
                let targets = items.iter().filter_map(|(var, name, value)| {
                    if let Val::Element(it) = row[var] { Some((it, *name, self.value(value, &row))) } else { None }
                });
                let writes: Vec<_> = targets.collect();
                writes.iter().for_each(|(element, name, value)| {
                    drop(self.graph.0[*element].attributes.insert(name, value.clone()))
                });
                if writes.iter().any(|it| !self.graph.0[it.0].is_alive || self.graph.repeats_key(self.schema, it.0))
                {
                    return Err(Stop::Refused);
                }
            }
            _ => panic!("{clause} does not write row by row"),
        }
        Ok(vec![row])
    }

    fn create(&mut self, new: &New, row: &Row) -> Result<Row, Stop> {
        let end = |side: usize, var: &String| match row[var] {
            Val::Element(it)
                if self.graph.0[it].is_alive
                    && self
                        .schema
                        .is_any(self.graph.0[it].ty, &self.schema.types[new.ty].ends.as_ref().unwrap()[side]) =>
            {
                Ok(it)
            }
            _ => Err(Stop::Refused),
        };
        let ends = new.ends.as_ref().map(|[source, target]| Ok([end(0, source)?, end(1, target)?])).transpose()?;
        let attributes = [("n", Val::Int(0))]
            .into_iter()
            .chain(new.attributes.iter().map(|(name, value)| (*name, self.value(value, row))))
            .collect();
        self.graph.0.push(Element { ty: new.ty, attributes, ends, is_alive: true, has_fallen: false });
        let element = self.graph.0.len() - 1;
        if self.graph.repeats_key(self.schema, element) {
            Err(Stop::Refused)
        } else {
            Ok(with(row, &new.var, Val::Element(element)))
        }
    }
}
