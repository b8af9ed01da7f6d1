//! Random graphs, statements and rules over a schema.

mod patterns;
mod routines;
mod values;

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::oracle::graph::Graph;
use crate::oracle::judge::{Answer, Call, borrowed, specifications};
use crate::oracle::schema::Schema;
use crate::oracle::syntax::{
    Clause, Expr, Link, New, Pattern, Place, Projection, Val, attribute, binary, int, var,
};
use values::Sort;

pub struct Generator<'a> {
    schema: &'a Schema,
    pub rng: &'a mut SmallRng,
    /// The variables in scope. An element has the types that it may have; an integer has none.
    scope: Vec<Place>,
    /// The lists of regions that are in scope.
    lists: Vec<String>,
    /// The variables in scope that hold neither an element nor an integer.
    values: Vec<(String, Sort)>,
    names: usize,
    depth: usize,
    /// Something may have been deleted, or the text must keep to plain patterns.
    is_plain: bool,
    /// Nothing may take long, since it will run before the oracle has seen it.
    pub is_bounded: bool,
}

/// What later clauses can use a column as.
enum Column {
    /// With the types that it may have.
    Element(Vec<usize>),
    Integer,
    Value(Sort),
    Unused,
}

/// Whether the checker accepts them. It may only refuse what the types rule out.
fn is_accepted(schema: &Schema, calls: &[Call], home: usize) -> bool {
    let specifications = specifications(schema, calls);
    let Err(error) = crate::cluster::system(&borrowed(&specifications)).check(&format!("A{home}"))
    else {
        return true;
    };
    if schema.has_tables && (home == 0 || error.to_string().contains("does not grant")) {
        return false;
    }
    let is_impossible = [
        "cannot start at",
        "cannot end at",
        "can never match",
        "no such edge",
        "must start at",
        "must end at",
        "and cannot at",
        "`a` must be",
        "`b` must be",
        "only an edge can",
        "only a node can",
        "cannot become an edge",
        "stays at its home",
        "cannot read the elements of",
        "would never end",
        "has mistakes",
    ];
    assert!(
        is_impossible
            .iter()
            .any(|it| error.to_string().contains(it)),
        "{error}\n{}",
        specifications[home].1
    );
    false
}

impl<'a> Generator<'a> {
    pub fn new(schema: &'a Schema, rng: &'a mut SmallRng) -> Self {
        Self {
            schema,
            rng,
            scope: Vec::new(),
            lists: Vec::new(),
            values: Vec::new(),
            names: 0,
            depth: 0,
            is_plain: false,
            is_bounded: false,
        }
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items.choose(self.rng).unwrap().clone()
    }

    fn fresh_name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn declare(&mut self, types: Vec<usize>) -> String {
        let name = self.fresh_name();
        self.scope.push((name.clone(), types));
        name
    }

    fn variable(&mut self, fits: impl Fn(&[usize]) -> bool) -> Option<String> {
        self.scope
            .iter()
            .filter(|it| fits(&it.1))
            .collect::<Vec<_>>()
            .choose(self.rng)
            .map(|it| it.0.clone())
    }

    fn element(&mut self) -> Option<String> {
        self.variable(|types| !types.is_empty())
    }

    fn nested<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (
            self.scope.clone(),
            self.lists.clone(),
            self.values.clone(),
            self.depth,
        );
        self.depth += 1;
        let made = make(self);
        (self.scope, self.lists, self.values, self.depth) = outer;
        made
    }

    /// One statement that creates a small valid graph, and that graph.
    pub fn graph(&mut self) -> (Call, Graph) {
        let (mut elements, mut graph) = (Vec::<New>::new(), Graph::default());
        let caller = self.caller();
        for number in 0..self.rng.random_range(16..34) {
            let ty = self.pick(&self.schema.concrete(&self.schema.of_sort(number > 7)));
            let mut end = |types: &Vec<usize>| {
                elements
                    .iter()
                    .filter(|it| self.schema.is_any(it.ty, types))
                    .collect::<Vec<_>>()
                    .choose(self.rng)
                    .map(|it| it.var.clone())
            };
            let Some(ends) = self.schema.types[ty]
                .ends
                .as_ref()
                .map_or(Some(None), |ends| {
                    Some(Some([end(&ends[0])?, end(&ends[1])?]))
                })
            else {
                continue;
            };
            let mut attributes = vec![("id", int(number)), ("n", self.number())];
            attributes.extend(
                [("s", self.word()), ("o", int(self.rng.random_range(0..3)))]
                    .into_iter()
                    .filter(|_| self.chance(0.7)),
            );
            for sort in Sort::ALL {
                if self.chance(0.85) {
                    attributes.push((sort.attribute(), Expr::Bare(self.literal(sort))));
                }
            }
            elements.push(New {
                var: format!("x{number}"),
                ty,
                ends,
                attributes,
            });
            match Call::statement(caller, vec![Clause::Create(elements.clone())])
                .outcomes(self.schema, &Graph::default())
                .as_deref()
            {
                Some([(Answer::Rows(_), after)]) => graph = after.clone(),
                _ => drop(elements.pop()),
            }
        }
        if elements.is_empty() {
            // A constraint forbids every node, and a `CREATE` of nothing is no statement.
            let nothing = Projection {
                columns: vec![("created".into(), int(0))],
                ..Projection::default()
            };
            return (
                Call::statement(caller, vec![Clause::Return(nothing)]),
                graph,
            );
        }
        (
            Call::statement(caller, vec![Clause::Create(elements)]),
            graph,
        )
    }

    /// Sums of the larger ones overflow a column of 32 bits.
    fn number(&mut self) -> Expr {
        let all = [0, 1, 2, 3, -7, i32::MAX.into(), i32::MIN.into()];
        int(self.pick(&all[..if self.schema.has_tables { all.len() } else { 4 }]))
    }

    /// A database sorts the later ones in another order than their bytes.
    fn word(&mut self) -> Expr {
        let all = ["a", "ab", "b", "", "A", "B", "é", "a%"];
        Expr::Const(Val::Text(
            self.pick(&all[..if self.schema.has_tables { all.len() } else { 4 }])
                .into(),
        ))
    }

    fn integer(&mut self) -> Expr {
        match (self.rng.random_range(0..21), self.element()) {
            (19 | 20, _) => self.integer_of_value(),
            (0..4 | 13, _) if let Some(list) = self.lists.choose(self.rng).cloned() => {
                Expr::Fold(self.rng.random_range(0..3), list)
            }
            (16, Some(element)) if self.schema.derived.is_some() => attribute(&element, "d"),
            (17, _) if self.depth < 1 => {
                self.nested(|it| Expr::Greatest(Box::new(it.pattern(1)), Box::new(it.integer())))
            }
            (18, _) if self.chance(0.4) => Expr::Wrapped(Box::new(self.integer())),
            (14 | 15, _) if self.schema.has_tables => binary(
                self.integer(),
                self.pick(&["/", "%", "*"]),
                int(self.pick(&[2, -3, -1])),
            ),
            (0..=6, Some(element)) => attribute(&element, self.pick(&["n", "n", "o", "id"])),
            (7, _) => binary(self.integer(), self.pick(&["+", "-"]), self.integer()),
            (8, _) if self.depth < 2 => Expr::Count(self.nested(Self::subquery)),
            (9, _) => Expr::Coalesce(Box::new([self.integer(), self.integer()])),
            (10, _) if self.depth < 2 => {
                self.nested(|it| Expr::If(Box::new([it.condition(), it.integer(), it.integer()])))
            }
            (11 | 12, _) if let Some(name) = self.variable(<[usize]>::is_empty) => var(&name),
            _ => int(self.rng.random_range(0..4)),
        }
    }

    fn string(&mut self) -> Expr {
        self.element()
            .filter(|_| self.chance(0.7))
            .map_or_else(|| self.word(), |element| attribute(&element, "s"))
    }

    fn condition(&mut self) -> Expr {
        match (self.rng.random_range(0..28), self.element()) {
            (23.., _) => self.condition_on_value(),
            (20 | 21, _) if let Some((number, args)) = self.named_pattern(false) => {
                Expr::Holds(number, args)
            }
            (22, Some(element)) if !self.is_plain => {
                Expr::Reflected(element, self.rng.random_range(0..self.schema.types.len()))
            }
            (0 | 1, _) => binary(
                self.condition(),
                self.pick(&["AND", "AND", "OR"]),
                self.condition(),
            ),
            (2, _) => Expr::Not(Box::new(self.condition())),
            (3, _) => Expr::IsNull(Box::new(self.integer())),
            (4, _) => binary(
                self.string(),
                self.pick(&["STARTS WITH", "<>", ">="]),
                self.string(),
            ),
            (5, Some(element)) => {
                Expr::HasType(element, self.rng.random_range(0..self.schema.types.len()))
            }
            (6, Some(element)) => binary(
                var(&element),
                self.pick(&["=", "<>", "<>"]),
                var(&self.element().unwrap()),
            ),
            (7, Some(element)) => binary(
                attribute(&element, "id"),
                "=",
                if self.chance(0.5) {
                    self.integer()
                } else {
                    int(self.rng.random_range(0..8))
                },
            ),
            (8, Some(element)) => binary(
                attribute(&element, "id"),
                "IN",
                Expr::Const(Val::List(
                    (0..6)
                        .map(|_| Val::Int(self.rng.random_range(0..9)))
                        .collect(),
                )),
            ),
            (9..=11, _) if self.depth < 2 => Expr::Exists(self.nested(Self::subquery)),
            (12..=14, _) if self.depth < 2 => {
                Expr::Not(Box::new(Expr::Exists(self.nested(Self::subquery))))
            }
            (15, _) if self.depth < 2 => {
                self.nested(|it| Expr::ForAll(Box::new(it.pattern(1)), Box::new(it.condition())))
            }
            _ => binary(
                self.integer(),
                self.pick(&["=", "<>", "<", ">=", ">="]),
                self.integer(),
            ),
        }
    }

    /// A variable for an end of these types: mostly one that is there already, if `joins`.
    fn end(&mut self, types: Vec<usize>, joins: bool) -> Place {
        let known = self
            .variable(|known| known.iter().any(|ty| types.contains(ty)))
            .filter(|_| joins);
        let name = known.unwrap_or_else(|| self.declare(types.clone()));
        let at = self.scope.iter().position(|it| it.0 == name).unwrap();
        self.scope[at].1.retain(|ty| types.contains(ty));
        let label = if self.chance(0.25) {
            vec![self.pick(&self.scope[at].1.clone())]
        } else {
            Vec::new()
        };
        self.scope[at]
            .1
            .retain(|&ty| label.is_empty() || self.schema.is_any(ty, &label));
        (name, label)
    }

    fn pattern(&mut self, most_links: usize) -> Pattern {
        let (schema, mut pattern) = (
            self.schema,
            Pattern {
                different_nodes: self.chance(0.25),
                ..Pattern::default()
            },
        );
        let special = self.special_parts(&mut pattern);
        for _ in 0..special.unwrap_or_else(|| {
            self.rng
                .random_range(usize::from(!self.scope.is_empty())..=most_links)
        }) {
            let mut label: Vec<usize> = (0..if self.chance(0.2) { 2 } else { 1 })
                .map(|_| self.pick(&schema.of_sort(true)))
                .collect();
            let ends = |side: usize| {
                schema.concrete(
                    &label
                        .iter()
                        .flat_map(|&it| schema.types[it].ends.as_ref().unwrap()[side].clone())
                        .collect::<Vec<_>>(),
                )
            };
            let (first, closes) = (self.chance(0.5), self.chance(0.15));
            let (source, target) = (
                self.end(ends(0), first || closes),
                self.end(ends(1), !first || closes),
            );
            let edge = self
                .variable(|known| known.iter().any(|&ty| schema.is_any(ty, &label)))
                .filter(|_| self.chance(0.1));
            let edge = edge.unwrap_or_else(|| self.declare(schema.concrete(&label)));
            // Without a label, or without a direction, an edge can lead to types that `scope` does
            // not list.
            label.retain(|_| source.1.is_empty() || self.rng.random_bool(0.8));
            pattern.links.push(Link {
                source,
                edge: (edge, label),
                target,
                either_way: self.chance(0.12),
            });
        }
        if special.is_none() && (pattern.links.is_empty() || self.chance(0.1)) {
            let label: Vec<usize> = (0..self.rng.random_range(1..=2))
                .map(|_| self.pick(&schema.of_sort(false)))
                .collect();
            pattern
                .nodes
                .push((self.declare(schema.concrete(&label)), label));
        }
        pattern.filter = self.chance(0.55).then(|| self.condition());
        pattern
    }

    fn subquery(&mut self) -> Vec<Clause> {
        let mut clauses = vec![Clause::Match(self.pattern(2))];
        clauses.extend(
            self.chance(0.15)
                .then(|| Clause::With(self.projection(false))),
        );
        clauses
    }

    fn projection(&mut self, is_last: bool) -> Projection {
        let (groups, is_paged) = (self.chance(0.4), self.chance(0.25));
        let mut values: Vec<(Expr, Column)> = Vec::new();
        for _ in 0..self.rng.random_range(usize::from(!groups)..=3) {
            let sort = self.pick(&Sort::ALL);
            values.push(match (self.rng.random_range(0..18), self.element()) {
                (0..6, Some(element)) if !is_paged => {
                    let types = self
                        .scope
                        .iter()
                        .find(|it| it.0 == element)
                        .unwrap()
                        .1
                        .clone();
                    (var(&element), Column::Element(types))
                }
                (6 | 7, Some(element)) => (
                    if self.chance(0.5) {
                        Expr::TypeName(element)
                    } else {
                        self.string()
                    },
                    Column::Unused,
                ),
                (8..13, _) => (self.value(sort), Column::Value(sort)),
                (13, _) => (self.map(sort), Column::Unused),
                _ => (self.integer(), Column::Integer),
            });
        }
        for _ in 0..if groups {
            self.rng.random_range(1..=2)
        } else {
            0
        } {
            let sort = self.pick(&Sort::ALL);
            if self.chance(0.25) {
                values.push((self.aggregate_of_value(sort), Column::Value(sort)));
                continue;
            }
            let name = self.pick(&[
                "count",
                "count",
                "sum",
                "min",
                "max",
                if is_last && !is_paged {
                    "collect"
                } else {
                    "count"
                },
            ]);
            let takes_anything = ["count", "collect"].contains(&name);
            let operand = match (self.rng.random_range(0..10), self.element()) {
                _ if name == "count" && self.chance(0.4) => None,
                (0..3, Some(element)) if takes_anything => Some(var(&element)),
                // The order inside a collected list is open, and that inside a list attribute is
                // not.
                (3..6, _) if takes_anything && sort != Sort::List => Some(self.value(sort)),
                _ => Some(self.integer()),
            };
            let distinct = operand.is_some() && self.chance(0.3);
            values.push((
                Expr::Aggregate(name, distinct, operand.map(Box::new)),
                Column::Integer,
            ));
        }
        self.scope.clear();
        self.lists.clear();
        self.values.clear();
        let mut columns = Vec::new();
        for (value, column) in values {
            let name = self.fresh_name();
            match column {
                Column::Element(types) => self.scope.push((name.clone(), types)),
                Column::Integer => self.scope.push((name.clone(), Vec::new())),
                Column::Value(sort) => self.values.push((name.clone(), sort)),
                Column::Unused => {}
            }
            columns.push((name, value));
        }
        Projection {
            columns,
            distinct: self.chance(0.25),
            page: is_paged.then(|| {
                (
                    self.chance(0.5),
                    self.rng.random_range(0..2),
                    self.rng.random_range(1..4),
                )
            }),
        }
    }

    fn reading(&mut self) -> Clause {
        match self.rng.random_range(0..11) {
            10 => Clause::Assert(binary(self.condition(), "OR", self.condition())),
            0..=2 => Clause::Match(self.pattern(2)),
            3..=5 => {
                let before = self.scope.clone();
                let pattern = self.pattern(2);
                self.scope.splice(..before.len(), before);
                Clause::Optional(pattern)
            }
            6 => Clause::Unwind(
                self.declare(Vec::new()),
                (0..self.rng.random_range(1..3))
                    .map(|_| self.rng.random_range(0..4))
                    .collect(),
            ),
            7 => {
                let name = format!("c{}", self.declare(Vec::new()));
                self.scope.pop();
                let branch = |it: &mut Self| {
                    let (pattern, value) = (it.pattern(1), it.integer());
                    let (totals, page) = (it.chance(0.4), it.chance(0.3).then_some((true, 0, 2)));
                    let value = if totals {
                        Expr::Aggregate("sum", false, Some(Box::new(value)))
                    } else {
                        value
                    };
                    vec![
                        Clause::Match(pattern),
                        Clause::Return(Projection {
                            columns: vec![(name.clone(), value)],
                            distinct: it.chance(0.3),
                            page,
                        }),
                    ]
                };
                let branches = (0..self.rng.random_range(1..=2))
                    .map(|_| self.nested(branch))
                    .collect();
                self.scope.push((name, Vec::new()));
                Clause::Call(branches)
            }
            _ => Clause::With(self.projection(false)),
        }
    }

    fn search(&mut self, most_clauses: usize) -> Vec<Clause> {
        let first = Clause::Match(self.pattern(3));
        [first]
            .into_iter()
            .chain((0..self.rng.random_range(0..most_clauses)).map(|_| self.reading()))
            .collect()
    }

    fn new_element(&mut self, is_merged: bool) -> New {
        let schema = self.schema;
        let ty = self.pick(&schema.concrete(&schema.of_sort(true)));
        let [source, target] = [0, 1].map(|side| {
            self.variable(|known| {
                known
                    .iter()
                    .any(|&it| schema.is_any(it, &schema.types[ty].ends.as_ref().unwrap()[side]))
            })
        });
        let ends = source
            .zip(target)
            .map(<[String; 2]>::from)
            .filter(|_| self.chance(0.7));
        let ty = if ends.is_some() {
            ty
        } else {
            self.pick(&schema.concrete(&schema.of_sort(false)))
        };
        let offset = if is_merged {
            0
        } else {
            self.rng.random_range(30..900)
        };
        let mut attributes = vec![(
            "id",
            binary(
                Expr::Coalesce(Box::new([self.integer(), int(1)])),
                "+",
                int(offset),
            ),
        )];
        attributes.extend((!is_merged).then(|| {
            if self.chance(0.5) {
                ("o", self.integer())
            } else {
                ("s", self.string())
            }
        }));
        if !is_merged {
            let sort = self.pick(&Sort::ALL);
            attributes.push((sort.attribute(), self.storable(sort)));
        }
        New {
            var: self.declare(vec![ty]),
            ty,
            ends,
            attributes,
        }
    }

    /// A write that a later row of the same clause can see is only made where the order of rows is
    /// accounted for.
    fn writing(&mut self) -> Clause {
        match (self.rng.random_range(0..14), self.element()) {
            (11..=13, Some(element)) => self.reshaping(element),
            (0..=3, Some(_)) => {
                let mut item = |_| {
                    let element = self.element().unwrap();
                    let sort = self.pick(&Sort::ALL);
                    match self.rng.random_range(0..12) {
                        8.. => (element, sort.attribute(), self.storable(sort)),
                        0..=2 => (
                            element.clone(),
                            "n",
                            binary(
                                attribute(&element, "n"),
                                "+",
                                int(self.rng.random_range(-1..3)),
                            ),
                        ),
                        3 => (element, "s", self.string()),
                        4 => (element, self.pick(&["n", "id"]), self.integer()),
                        _ => (element, "o", self.integer()),
                    }
                };
                Clause::Set(
                    [0, 1]
                        .map(&mut item)
                        .into_iter()
                        .take(self.rng.random_range(1..=2))
                        .collect(),
                )
            }
            (4..=6, Some(first)) => Clause::Delete(
                self.chance(0.5),
                [first]
                    .into_iter()
                    .chain(self.element().filter(|_| self.chance(0.4)))
                    .collect(),
            ),
            (7, _) => Clause::Merge(self.new_element(true)),
            (8, _) if self.depth == 0 => Clause::Call(vec![self.nested(|it| {
                let pattern = it.pattern(1);
                let element = it.element().unwrap();
                let write = if it.chance(0.3) {
                    Clause::Delete(true, vec![element])
                } else {
                    Clause::Set(vec![(
                        element.clone(),
                        "n",
                        binary(attribute(&element, "n"), "+", int(1)),
                    )])
                };
                vec![Clause::Match(pattern), write]
            })]),
            _ => Clause::Create(
                (0..self.rng.random_range(1..=3))
                    .map(|_| self.new_element(false))
                    .collect(),
            ),
        }
    }

    fn rewrite(&mut self, mut clauses: Vec<Clause>) -> Vec<Clause> {
        for _ in 0..self.rng.random_range(1..=3) {
            let clause = self.writing();
            self.is_plain |= matches!(clause, Clause::Delete(..) | Clause::Call(_));
            // Two plain deletes in a row are one, and the rows that a merge adds come in no fixed
            // order.
            if matches!(
                (&clause, clauses.last()),
                (Clause::Delete(false, _), Some(Clause::Delete(false, _)))
                    | (_, Some(Clause::Merge(_)))
            ) {
                if let Clause::Create(_) | Clause::Merge(_) | Clause::Copy(..) = clause {
                    return clauses;
                }
                break;
            }
            clauses.push(clause);
        }
        clauses.extend(
            self.chance(0.7)
                .then(|| Clause::Return(self.projection(true))),
        );
        clauses
    }

    /// Calls until one passes the checker, which refuses patterns that the types rule out.
    fn checked(&mut self, make: impl Fn(&mut Self) -> Call) -> Call {
        loop {
            (self.scope, self.lists, self.values, self.is_plain) = Default::default();
            let call = make(self);
            let as_rule = Call {
                rule: call.rule.clone().or(Some(("R".into(), Vec::new()))),
                ..call.clone()
            };
            if is_accepted(self.schema, &[as_rule], call.caller) {
                return call;
            }
        }
    }

    /// Tables can only be asked themselves if they hold everything.
    fn caller(&mut self) -> usize {
        let first = self.schema.has_tables && self.schema.types.iter().any(|it| it.home > 0);
        self.rng.random_range(usize::from(first)..self.schema.homes)
    }

    pub fn query(&mut self) -> Call {
        self.checked(|it| {
            let mut clauses = it.search(3);
            clauses.push(Clause::Return(it.projection(true)));
            Call::statement(it.caller(), clauses)
        })
    }

    pub fn update(&mut self) -> Call {
        self.checked(|it| {
            let search = it.search(2);
            Call::statement(it.caller(), it.rewrite(search))
        })
    }

    pub fn rule(&mut self, name: &str) -> Call {
        self.checked(|it| {
            let keyed: Vec<usize> = it
                .schema
                .of_sort(false)
                .into_iter()
                .filter(|&ty| !it.schema.keys(ty).is_empty())
                .collect();
            let types: Vec<Option<usize>> = (0..it.rng.random_range(0..=2))
                .map(|_| {
                    keyed
                        .choose(it.rng)
                        .copied()
                        .filter(|_| it.rng.random_bool(0.6))
                })
                .collect();
            let parameters = types
                .into_iter()
                .map(|ty| {
                    (
                        it.declare(ty.map(|ty| it.schema.concrete(&[ty])).unwrap_or_default()),
                        ty,
                    )
                })
                .collect();
            let search = it.search(2);
            Call {
                rule: Some((name.to_owned(), parameters)),
                ..Call::statement(it.caller(), it.rewrite(search))
            }
        })
    }

    /// The rule with arguments, which mostly name elements of the graph.
    pub fn with_arguments(&mut self, rule: &Call, graph: &Graph) -> Call {
        let mut argument = |ty: &Option<usize>| {
            let members: Vec<Val> = graph
                .alive()
                .filter(|it| ty.is_some_and(|ty| self.schema.is_a(it.1.ty, ty)))
                .map(|it| graph.attribute(it.0, "id"))
                .collect();
            match members.choose(self.rng) {
                Some(Val::Int(key)) if self.rng.random_bool(0.95) => *key,
                _ => self.rng.random_range(0..4),
            }
        };
        Call {
            arguments: rule
                .rule
                .iter()
                .flat_map(|it| &it.1)
                .map(|parameter| argument(&parameter.1))
                .collect(),
            ..rule.clone()
        }
    }
}
