//! Regions, named patterns and relations as parts of a pattern, and the clauses that reshape.

use rand::Rng;

use super::Generator;
use crate::oracle::schema::Form;
use crate::oracle::syntax::{
    Clause, Link, Pattern, Region, Selection, attribute, binary, int, var,
};

impl Generator<'_> {
    fn ends_of(&self, edge: usize) -> [Vec<usize>; 2] {
        self.schema.types[edge]
            .ends
            .as_ref()
            .unwrap()
            .each_ref()
            .map(|end| self.schema.concrete(end))
    }

    /// Sometimes adds parts that are no plain links, and then says how many of those may join them.
    pub(super) fn special_parts(&mut self, pattern: &mut Pattern) -> Option<usize> {
        let role = self
            .schema
            .types
            .iter()
            .position(|ty| ty.form == Form::Role);
        match self.rng.random_range(0..16) {
            0..=3 if self.depth < 2 && !self.is_plain => {
                let selection = self.pick(&[
                    Selection::All,
                    Selection::All,
                    Selection::Maximal,
                    Selection::AnyShortest,
                    Selection::AllShortest,
                ]);
                pattern.regions.push(self.region(selection));
                if matches!(selection, Selection::AnyShortest | Selection::AllShortest) {
                    pattern.different_nodes = false;
                    return Some(0);
                }
                pattern
                    .regions
                    .extend(self.chance(0.15).then(|| self.region(Selection::All)));
            }
            4 | 5 => pattern.calls.push(self.named_pattern(true)?),
            6 => {
                let (role, joins) = (role?, self.chance(0.5));
                let [relations, targets] = self.ends_of(role);
                let source = (self.end(relations, joins).0, vec![role - 1]);
                for _ in 0..self.rng.random_range(1..=2) {
                    let (edge, target) = (
                        (self.declare(vec![role]), vec![role]),
                        self.end(targets.clone(), false),
                    );
                    pattern.links.push(Link {
                        source: source.clone(),
                        edge,
                        target,
                        either_way: false,
                    });
                }
                pattern.is_bracketed = true;
                return Some(0);
            }
            _ => return None,
        }
        Some(usize::from(self.chance(0.3)))
    }

    /// A link from a node of a region to a new one, with the types of that.
    fn hop(&mut self, from: &str, types: &mut Vec<usize>) -> (Link, String) {
        let fitting = |it: &Self, edge: usize, side: usize| {
            types.is_empty() || it.ends_of(edge)[side].iter().any(|ty| types.contains(ty))
        };
        let ways: Vec<(usize, usize)> = self
            .schema
            .of_sort(true)
            .into_iter()
            .flat_map(|edge| [(edge, 0), (edge, 1)])
            .collect();
        let (edge, side) = self.pick(
            &ways
                .into_iter()
                .filter(|&(edge, side)| fitting(self, edge, side))
                .collect::<Vec<_>>(),
        );
        let (label, either_way) = (
            [edge]
                .into_iter()
                .chain(
                    self.chance(0.3)
                        .then(|| self.pick(&self.schema.of_sort(true))),
                )
                .collect::<Vec<_>>(),
            self.chance(0.2),
        );
        *types = self.ends_of(edge)[1 - side].clone();
        let mut places = [
            (from.to_owned(), Vec::new()),
            (self.declare(types.clone()), Vec::new()),
        ];
        places[1]
            .1
            .extend(self.chance(0.15).then(|| self.pick(types)));
        let far = places[1].0.clone();
        places.swap(0, side);
        let [source, target] = places;
        (
            Link {
                source,
                edge: (self.declare(self.schema.concrete(&label)), label),
                target,
                either_way,
            },
            far,
        )
    }

    fn region(&mut self, selection: Selection) -> Region {
        let (mut body, mut types) = (Pattern::default(), Vec::new());
        let path = self.nested(|it| {
            it.lists.clear();
            let mut path = vec![it.declare(it.schema.concrete(&it.schema.of_sort(false)))];
            for _ in 0..if it.chance(0.2) { 2 } else { 1 } {
                let (link, far) = it.hop(&path[path.len() - 1], &mut types);
                body.links.push(link);
                path.push(far);
            }
            body.links.extend(
                it.chance(0.2)
                    .then(|| it.hop(&path[path.len() - 1], &mut types.clone()).0),
            );
            body.filter = it.chance(0.3).then(|| it.condition());
            path
        });
        let first = self.ends_of(body.links[0].edge.1[0])
            [usize::from(body.links[0].source.0 != path[0])]
        .clone();
        let (joins, closes) = (self.chance(0.7), self.chance(0.2));
        let mut ends = [self.end(first.clone(), joins), self.end(types, closes)];
        // Without a label or a repetition, a node would mean only those of the calling application.
        ends[0].1 = Some(ends[0].1.clone())
            .filter(|label| !label.is_empty())
            .unwrap_or(first);
        let min = self.pick(&[0, 1, 1, 2]);
        let max = (self.is_bounded || self.chance(0.6)).then(|| {
            min.max(
                self.rng
                    .random_range(1..=if self.is_bounded { 2 } else { 3 }),
            )
        });
        let region = Region {
            ends,
            path,
            body,
            min,
            max,
            selection,
        };
        let lists = region
            .body
            .links
            .iter()
            .map(|link| &link.edge.0)
            .chain(region.path.iter().filter(|_| !region.is_short()));
        self.lists.extend(
            lists
                .filter(|_| selection != Selection::AnyShortest)
                .cloned(),
        );
        region
    }

    /// A named pattern with its arguments. If it `binds`, some may be new.
    pub(super) fn named_pattern(&mut self, binds: bool) -> Option<(usize, [String; 2])> {
        let count =
            Some(self.schema.definitions.len()).filter(|&count| count > 0 && !self.is_plain)?;
        let number = self.rng.random_range(0..count);
        let [a, b] = self.schema.definitions[number]
            .types
            .each_ref()
            .map(|types| {
                let types = self.schema.concrete(types);
                let known = self.variable(|known| known.iter().any(|ty| types.contains(ty)));
                if binds {
                    known
                        .filter(|_| self.chance(0.6))
                        .or_else(|| Some(self.declare(types)))
                } else {
                    known
                }
            });
        Some((number, [a?, b?]))
    }

    pub(super) fn reshaping(&mut self, element: String) -> Clause {
        let (schema, at) = (
            self.schema,
            self.scope.iter().position(|it| it.0 == element).unwrap(),
        );
        let known = &schema.types[self.scope[at].1[0]];
        match (self.rng.random_range(0..5), &known.ends) {
            (0 | 1, _) => {
                let others = schema.concrete(&schema.of_sort(known.ends.is_some()));
                let ty = self.pick(
                    &others
                        .into_iter()
                        .filter(|&ty| schema.types[ty].home == known.home)
                        .collect::<Vec<_>>(),
                );
                self.scope[at].1 = vec![ty];
                Clause::Retype(element, ty)
            }
            (2, _) => {
                let (item, body) = self.nested(|it| (it.declare(Vec::new()), it.integer()));
                let sum = binary(attribute(&element, "o"), "+", binary(var(&item), "-", body));
                Clause::Foreach(
                    item,
                    vec![1, 2],
                    vec![Clause::Set(vec![(element, "o", sum)])],
                )
            }
            (_, Some(ends)) => {
                let side = self.rng.random_range(0..2);
                let end =
                    self.variable(|types| types.iter().any(|&ty| schema.is_any(ty, &ends[side])));
                Clause::Redirect(element.clone(), side, end.unwrap_or(element))
            }
            (_, None) => {
                let id = binary(
                    attribute(&element, "id"),
                    "+",
                    int(self.rng.random_range(1000..9000)),
                );
                Clause::Copy(element, self.declare(self.scope[at].1.clone()), id)
            }
        }
    }
}
