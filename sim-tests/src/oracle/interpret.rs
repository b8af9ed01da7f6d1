//! Runs clauses on lists of rows, by trying every element in every place.

use std::collections::BTreeMap;

use super::graph::{Element, Graph};
use super::schema::{Form, Schema};
use super::syntax::{
    Clause, Expr, Link, New, Pattern, Place, Projection, Selection, Val, attribute, binary,
};
use super::value::{apply, operate};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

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
    /// What is left of the work that a case may take. At zero, its results mean nothing.
    pub budget: &'a Cell<u32>,
    /// The tuples of the named patterns, and the graph for which they hold.
    solved: RefCell<(Graph, Vec<BTreeSet<[usize; 2]>>)>,
}

pub fn with(row: &Row, name: &str, value: Val) -> Row {
    let mut row = row.clone();
    row.insert(name.to_owned(), value);
    row
}

impl<'a> Interpreter<'a> {
    pub fn new(schema: &'a Schema, graph: &Graph, caller: usize, budget: &'a Cell<u32>) -> Self {
        Self {
            schema,
            graph: graph.clone(),
            caller,
            budget,
            solved: RefCell::default(),
        }
    }

    pub fn spend(&self, work: u32) -> bool {
        self.budget.set(self.budget.get().saturating_sub(work));
        self.budget.get() > 0
    }

    fn give_up(&self) {
        self.budget.set(0);
    }

    /// Tries all pairs of elements again and again, until no further one is a tuple.
    fn tuples(&self, number: usize) -> BTreeSet<[usize; 2]> {
        if self.solved.borrow().0 != self.graph {
            self.solved.replace((self.graph.clone(), Vec::new()));
        }
        while self.solved.borrow().1.len() <= number {
            let at = self.solved.borrow().1.len();
            let (definition, all) = (&self.schema.definitions[at], 0..self.graph.0.len());
            let members = |side: usize| {
                all.clone().filter(move |&it| {
                    self.schema
                        .is_any(self.graph.0[it].ty, &definition.types[side])
                        && self.graph.0[it].is_alive
                })
            };
            let is_tuple = |pair: &[usize; 2]| {
                let row = ["a", "b"]
                    .into_iter()
                    .zip(pair)
                    .map(|(name, &it)| (name.to_owned(), Val::Element(it)))
                    .collect();
                definition
                    .alternatives
                    .iter()
                    .any(|pattern| !self.matches(pattern, &row).is_empty())
            };
            self.solved.borrow_mut().1.push(BTreeSet::new());
            loop {
                let known = self.solved.borrow().1[at].clone();
                let found: Vec<_> = members(0)
                    .flat_map(|a| members(1).map(move |b| [a, b]))
                    .filter(|it| !known.contains(it) && is_tuple(it))
                    .collect();
                if found.is_empty() {
                    break;
                }
                self.solved.borrow_mut().1[at].extend(found);
            }
        }
        self.solved.borrow().1[number].clone()
    }

    pub fn value(&self, expr: &Expr, row: &Row) -> Val {
        let about = |var: &str, read: &dyn Fn(usize) -> Val| {
            if let Val::Element(element) = row[var] {
                read(element)
            } else {
                Val::Null
            }
        };
        match expr {
            Expr::Const(value) | Expr::Bare(value) => value.clone(),
            Expr::Switch(parts) => {
                let is_equal = operate("=", self.value(&parts[0], row), self.value(&parts[1], row));
                self.value(&parts[if is_equal == Val::Bool(true) { 2 } else { 3 }], row)
            }
            Expr::Apply(form, operand) => apply(form, self.value(operand, row)),
            Expr::Map(entries) => Val::Map(Box::new(
                entries.each_ref().map(|entry| self.value(entry, row)),
            )),
            Expr::Var(name) => row[name].clone(),
            Expr::Attribute(var, "d") => about(var, &|element| {
                self.value(
                    self.schema.derived.as_ref().unwrap(),
                    &with(&Row::new(), "self", Val::Element(element)),
                )
            }),
            Expr::Holds(number, [a, b]) => Val::Bool(
                self.tuples(*number)
                    .iter()
                    .any(|it| it.map(Val::Element) == [row[a].clone(), row[b].clone()]),
            ),
            Expr::Fold(way, list) => {
                let Val::List(items) = &row[list] else {
                    return Val::Null;
                };
                let numbers = items.iter().map(|item| {
                    self.value(&attribute("item", "n"), &with(row, "item", item.clone()))
                });
                match way {
                    0 => Val::Int(items.len() as i64),
                    1 => numbers.fold(Val::Int(0), |sum, it| operate("+", sum, it)),
                    _ => Val::Int(numbers.filter(|it| matches!(it, Val::Int(1..))).count() as i64),
                }
            }
            Expr::Greatest(pattern, value) => self
                .matches(pattern, row)
                .iter()
                .map(|row| self.value(value, row))
                .max()
                .unwrap_or(Val::Null),
            Expr::Wrapped(operand) => self.value(operand, row),
            Expr::Reflected(var, ty) => Val::Bool(
                matches!(row[var], Val::Element(it) if self.graph.0[it].is_alive && self.schema.is_a(self.graph.0[it].ty, *ty)),
            ),
            Expr::Attribute(var, name) => {
                about(var, &|element| self.graph.attribute(element, name))
            }
            Expr::HasType(var, ty) => about(var, &|element| {
                Val::Bool(self.schema.is_a(self.graph.0[element].ty, *ty))
            }),
            Expr::TypeName(var) => about(var, &|element| {
                Val::Text(format!("T{}", self.graph.0[element].ty))
            }),
            Expr::Binary(operator, operands) => {
                let result = operate(
                    operator,
                    self.value(&operands[0], row),
                    self.value(&operands[1], row),
                );
                if result.is_too_large() {
                    self.give_up();
                    return Val::Null;
                }
                result
            }
            Expr::Not(operand) => operate("=", self.value(operand, row), Val::Bool(false)),
            Expr::IsNull(operand) => Val::Bool(self.value(operand, row) == Val::Null),
            Expr::If(parts) => {
                self.value(&parts[if self.holds(&parts[0], row) { 1 } else { 2 }], row)
            }
            Expr::Coalesce(operands) => operands
                .iter()
                .map(|it| self.value(it, row))
                .find(|it| *it != Val::Null)
                .unwrap_or(Val::Null),
            Expr::Exists(clauses) => Val::Bool(!self.nested(clauses, row).is_empty()),
            Expr::Count(clauses) => Val::Int(self.nested(clauses, row).len() as i64),
            Expr::ForAll(pattern, condition) => Val::Bool(
                self.matches(pattern, row)
                    .iter()
                    .all(|row| self.holds(condition, row)),
            ),
            Expr::Aggregate(..) | Expr::Total(..) => panic!("{expr} is no column"),
        }
    }

    fn holds(&self, condition: &Expr, row: &Row) -> bool {
        self.value(condition, row) == Val::Bool(true)
    }

    fn nested(&self, clauses: &[Clause], outer: &Row) -> Vec<Row> {
        clauses.iter().fold(vec![outer.clone()], |rows, clause| {
            self.read(clause, rows, outer)
        })
    }

    /// The row with each element in its place, if they fit.
    pub fn put(&self, row: &Row, places: &[(&Place, usize)]) -> Option<Row> {
        let fits = |&((var, label), element): &(&Place, usize)| {
            (label.is_empty() || self.schema.is_any(self.graph.0[element].ty, label))
                && row
                    .get(var)
                    .is_none_or(|known| *known == Val::Element(element))
                && places
                    .iter()
                    .all(|other| other.0.0 != *var || other.1 == element)
        };
        (places.iter().all(fits) && self.spend(1)).then(|| {
            let mut row = row.clone();
            row.extend(
                places
                    .iter()
                    .map(|(place, element)| (place.0.clone(), Val::Element(*element))),
            );
            row
        })
    }

    pub fn matches(&self, pattern: &Pattern, row: &Row) -> Vec<Row> {
        if !self.spend(1) {
            return Vec::new();
        }
        let mut rows = vec![row.clone()];
        for node in &pattern.nodes {
            rows = rows
                .iter()
                .flat_map(|row| {
                    self.graph
                        .alive()
                        .filter_map(|(element, _)| self.put(row, &[(node, element)]))
                })
                .collect();
        }
        for link in &pattern.links {
            let edges = self
                .graph
                .alive()
                .filter_map(|(edge, it)| Some((edge, it.ends?)));
            let ways: Vec<_> = edges
                .flat_map(|(edge, [a, b])| {
                    [
                        Some((edge, a, b)),
                        (link.either_way && a != b).then_some((edge, b, a)),
                    ]
                })
                .flatten()
                .collect();
            let extend = |row: &Row, &(edge, a, b): &(usize, usize, usize)| {
                self.put(
                    row,
                    &[(&link.edge, edge), (&link.source, a), (&link.target, b)],
                )
            };
            rows = rows
                .iter()
                .flat_map(|row| ways.iter().filter_map(|way| extend(row, way)))
                .collect();
        }
        for region in &pattern.regions {
            rows = rows
                .iter()
                .flat_map(|row| self.repetitions(region, row))
                .collect();
        }
        for (number, args) in &pattern.calls {
            let (tuples, [a, b]) = (
                self.tuples(*number),
                args.clone().map(|name| (name, Vec::new())),
            );
            rows = rows
                .iter()
                .flat_map(|row| {
                    tuples
                        .iter()
                        .filter_map(|it| self.put(row, &[(&a, it[0]), (&b, it[1])]))
                })
                .collect();
        }
        let has_no_other_ends = |row: &Row| {
            let is_end = |it: &Element| {
                it.ends
                    .is_some_and(|ends| Val::Element(ends[0]) == row[&pattern.links[0].source.0])
            };
            self.graph
                .alive()
                .filter(|(_, it)| self.schema.types[it.ty].form == Form::Role && is_end(it))
                .count()
                == pattern.links.len()
        };
        rows.retain(|row| {
            self.spend(1)
                && super::repeat::is_injective(pattern, row)
                && (!pattern.is_bracketed || has_no_other_ends(row))
                && pattern.filter.iter().all(|filter| self.holds(filter, row))
        });
        let all = rows.clone();
        let maximal = pattern
            .regions
            .iter()
            .filter(|region| region.selection == Selection::Maximal);
        maximal.for_each(|region| {
            rows.retain(|row| {
                self.spend(all.len() as u32 / 8)
                    && !all
                        .iter()
                        .any(|other| super::repeat::goes_on(pattern, region, row, other))
            })
        });
        rows
    }

    /// `outer` holds the variables that no projection drops.
    fn read(&self, clause: &Clause, rows: Vec<Row>, outer: &Row) -> Vec<Row> {
        let each = |rows_of: &dyn Fn(&Row) -> Vec<Row>| rows.iter().flat_map(rows_of).collect();
        match clause {
            Clause::Match(pattern) => each(&|row| self.matches(pattern, row)),
            Clause::Optional(pattern) => each(&|row| {
                let nulls = pattern
                    .variables()
                    .into_iter()
                    .map(|name| (name.clone(), Val::Null))
                    .chain(row.clone())
                    .collect();
                Some(self.matches(pattern, row))
                    .filter(|found| !found.is_empty())
                    .unwrap_or(vec![nulls])
            }),
            Clause::Unwind(var, items) => each(&|row| {
                items
                    .iter()
                    .map(|&item| with(row, var, Val::Int(item)))
                    .collect()
            }),
            Clause::With(projection) | Clause::Return(projection) => {
                self.project(projection, &rows, outer)
            }
            Clause::Call(branches) => each(&|row| {
                branches
                    .iter()
                    .flat_map(|branch| self.nested(branch, row))
                    .collect()
            }),
            _ => panic!("{clause} writes"),
        }
    }

    fn project(&self, projection: &Projection, rows: &[Row], outer: &Row) -> Vec<Row> {
        let is_key = |value: &Expr| !matches!(value, Expr::Aggregate(..) | Expr::Total(..));
        let values = || projection.columns.iter().map(|column| &column.1);
        let mut table: Vec<Vec<Val>> = if values().all(is_key) {
            rows.iter()
                .map(|row| values().map(|value| self.value(value, row)).collect())
                .collect()
        } else {
            let mut groups: BTreeMap<Vec<Val>, Vec<&Row>> = BTreeMap::new();
            groups.extend((!values().any(is_key)).then(Default::default));
            rows.iter().for_each(|row| {
                groups
                    .entry(
                        values()
                            .filter(|it| is_key(it))
                            .map(|it| self.value(it, row))
                            .collect(),
                    )
                    .or_default()
                    .push(row)
            });
            groups
                .values()
                .map(|group| {
                    values()
                        .map(|value| self.over_group(value, group))
                        .collect()
                })
                .collect()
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
        if let Expr::Total(zero, operand) = value {
            let values = group
                .iter()
                .map(|row| self.value(operand, row))
                .filter(|it| *it != Val::Null);
            return values.fold(zero.clone(), |sum, it| operate("+", sum, it));
        }
        let Expr::Aggregate(name, distinct, operand) = value else {
            return self.value(value, group[0]);
        };
        let mut values: Vec<Val> = group
            .iter()
            .map(|row| {
                operand
                    .as_ref()
                    .map_or(Val::Int(1), |it| self.value(it, row))
            })
            .filter(|it| *it != Val::Null)
            .collect();
        values.sort();
        values.dedup_by(|a, b| *distinct && a == b);
        match *name {
            "count" => Val::Int(values.len() as i64),
            "sum" => values
                .into_iter()
                .fold(Val::Int(0), |sum, it| operate("+", sum, it)),
            "min" => values.first().cloned().unwrap_or(Val::Null),
            "max" => values.pop().unwrap_or(Val::Null),
            _ => Val::List(values),
        }
    }

    /// A clause finishes all its rows before the next begins.
    pub fn run(
        &mut self,
        clauses: &[Clause],
        mut rows: Vec<Row>,
        outer: &Row,
    ) -> Result<Vec<Row>, Stop> {
        for clause in clauses {
            rows = match clause {
                Clause::Assert(condition) if rows.iter().all(|row| self.holds(condition, row)) => {
                    rows
                }
                Clause::Assert(_) => return Err(Stop::Refused),
                _ if !clause.writes() => self.read(clause, rows, outer),
                Clause::Delete(detach, vars) => {
                    let named = rows.iter().flat_map(|row| vars.iter().map(|var| &row[var]));
                    let doomed: Vec<usize> = named
                        .filter_map(|value| {
                            if let Val::Element(element) = value {
                                Some(*element)
                            } else {
                                None
                            }
                        })
                        .collect();
                    if !detach && self.graph.would_dangle(self.schema, &doomed, self.caller) {
                        return Err(Stop::Dangling);
                    }
                    self.graph.delete(self.schema, &doomed);
                    rows
                }
                _ => rows
                    .into_iter()
                    .map(|row| self.write(clause, row))
                    .collect::<Result<Vec<_>, _>>()?
                    .concat(),
            };
        }
        Ok(rows)
    }

    fn write(&mut self, clause: &Clause, row: Row) -> Result<Vec<Row>, Stop> {
        match clause {
            Clause::Call(branches) => branches
                .iter()
                .try_for_each(|branch| self.run(branch, vec![row.clone()], &row).map(drop))?,
            Clause::Foreach(var, items, body) => {
                for row in items.iter().map(|&item| with(&row, var, Val::Int(item))) {
                    self.run(body, vec![row.clone()], &row)?;
                }
            }
            Clause::Retype(var, _) | Clause::Redirect(var, ..) | Clause::Copy(var, ..) => {
                return Ok(vec![self.reshape(clause, &row[var], &row)?]);
            }
            Clause::Create(elements) => {
                return Ok(vec![
                    elements
                        .iter()
                        .try_fold(row, |row, new| self.create(new, &row))?,
                ]);
            }
            Clause::Merge(new) => {
                if new
                    .attributes
                    .iter()
                    .any(|it| self.value(&it.1, &row) == Val::Null)
                {
                    return Err(Stop::Refused);
                }
                let tests = new
                    .attributes
                    .iter()
                    .map(|(name, value)| binary(attribute(&new.var, name), "=", value.clone()));
                let (mut pattern, place) = (
                    Pattern {
                        filter: tests.reduce(|a, b| binary(a, "AND", b)),
                        ..Pattern::default()
                    },
                    (new.var.clone(), vec![new.ty]),
                );
                match new
                    .ends
                    .clone()
                    .map(|ends| ends.map(|end| (end, Vec::new())))
                {
                    Some([source, target]) => pattern.links.push(Link {
                        source,
                        edge: place,
                        target,
                        either_way: false,
                    }),
                    None => pattern.nodes.push(place),
                }
                let found = self.matches(&pattern, &row);
                return if found.is_empty() {
                    Ok(vec![self.create(new, &row)?])
                } else {
                    Ok(found)
                };
            }
            Clause::Set(items) => {
                let targets = items.iter().filter_map(|(var, name, value)| {
                    if let Val::Element(it) = row[var] {
                        Some((it, *name, self.value(value, &row)))
                    } else {
                        None
                    }
                });
                let writes: Vec<_> = targets.collect();
                writes.iter().for_each(|(element, name, value)| {
                    drop(
                        self.graph.0[*element]
                            .attributes
                            .insert(name, value.clone().stored_as(name)),
                    )
                });
                if writes.iter().any(|it| {
                    !self.graph.0[it.0].is_alive || self.graph.repeats_key(self.schema, it.0)
                }) {
                    return Err(Stop::Refused);
                }
            }
            _ => panic!("{clause} does not write row by row"),
        }
        Ok(vec![row])
    }

    fn reshape(&mut self, clause: &Clause, target: &Val, row: &Row) -> Result<Row, Stop> {
        let (mut row, &Val::Element(mut element)) = (row.clone(), target) else {
            return Ok(if let Clause::Copy(_, copy, _) = clause {
                with(row, copy, Val::Null)
            } else {
                row.clone()
            });
        };
        match clause {
            Clause::Retype(_, ty) => self.graph.0[element].ty = *ty,
            Clause::Redirect(_, side, end) => match row[end] {
                Val::Element(end) if end != element && self.graph.0[end].is_alive => {
                    self.graph.0[element].ends.as_mut().unwrap()[*side] = end
                }
                _ => return Err(Stop::Refused),
            },
            Clause::Copy(_, name, id) => {
                let mut copy = self.graph.0[element].clone();
                copy.attributes.insert("id", self.value(id, &row));
                element = self.graph.0.len();
                self.graph.0.push(copy);
                row.insert(name.clone(), Val::Element(element));
            }
            _ => panic!("{clause} does not reshape"),
        }
        let is_valid = self.graph.0[element].is_alive
            && self.graph.is_well_typed(self.schema)
            && !self.graph.repeats_key(self.schema, element);
        if is_valid {
            Ok(row)
        } else {
            Err(Stop::Refused)
        }
    }

    fn create(&mut self, new: &New, row: &Row) -> Result<Row, Stop> {
        let end = |side: usize, var: &String| match row[var] {
            Val::Element(it)
                if self.graph.0[it].is_alive
                    && self.schema.is_any(
                        self.graph.0[it].ty,
                        &self.schema.types[new.ty].ends.as_ref().unwrap()[side],
                    ) =>
            {
                Ok(it)
            }
            _ => Err(Stop::Refused),
        };
        let ends = new
            .ends
            .as_ref()
            .map(|[source, target]| Ok([end(0, source)?, end(1, target)?]))
            .transpose()?;
        let attributes = [("n", Val::Int(0))]
            .into_iter()
            .chain(
                new.attributes
                    .iter()
                    .map(|(name, value)| (*name, self.value(value, row).stored_as(name))),
            )
            .collect();
        self.graph.0.push(Element {
            ty: new.ty,
            attributes,
            ends,
            is_alive: true,
            has_fallen: false,
        });
        let element = self.graph.0.len() - 1;
        if self.graph.repeats_key(self.schema, element) {
            Err(Stop::Refused)
        } else {
            Ok(with(row, &new.var, Val::Element(element)))
        }
    }
}
