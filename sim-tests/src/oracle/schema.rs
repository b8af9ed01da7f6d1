//! Types `T0`, `T1`, …, divided over the applications `A0`, `A1`, …, which all use each other and
//! grant everything.
//!
//! Every type has the same attributes, at least one of each value type, so that any expression fits
//! any element.

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::syntax::{Clause, Expr, Pattern, joined, text};
use super::value::COLOURS;

/// The attributes that follow `id`, `n`, `s` and `o`. `A0` declares the enum.
const OTHER_ATTRIBUTES: &str =
    "b: Bool?, f: Float?, m: Decimal?, t: Date?, w: DateTime?, c: Colour?, l: List<Int>?";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Form {
    #[default]
    Plain,
    Relation,
    Role,
    Containment,
}

/// The pattern `P(a, b)`. Either one application exports it, or each has its own.
#[derive(Clone, Debug)]
pub struct Definition {
    pub home: Option<usize>,
    pub types: [Vec<usize>; 2],
    pub alternatives: Vec<Pattern>,
}

#[derive(Clone, Debug)]
pub struct Constraint {
    pub home: usize,
    pub pattern: Pattern,
    pub repair: Option<Clause>,
}

#[derive(Clone, Debug, Default)]
pub struct Type {
    pub home: usize,
    pub supertypes: Vec<usize>,
    pub is_abstract: bool,
    /// For a type without supertypes: `id` is its key.
    pub has_key: bool,
    /// For an edge type, the types at its source and at its target.
    pub ends: Option<[Vec<usize>; 2]>,
    /// At each end: at most one element stands there for each at the other.
    pub at_most_one: [bool; 2],
    pub restrict: bool,
    pub form: Form,
    /// For a type without supertypes: it has an index on this attribute, and `o` is unique.
    pub index: Option<&'static str>,
    pub is_unique: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub homes: usize,
    /// The graph of `A0` is existing tables, so it uses nothing and grants no write.
    pub has_tables: bool,
    pub types: Vec<Type>,
    /// The attribute `d` that every type derives from `self`.
    pub derived: Option<Expr>,
    pub definitions: Vec<Definition>,
    pub constraints: Vec<Constraint>,
}

pub fn union(types: &[usize]) -> String {
    types
        .iter()
        .map(|it| format!("T{it}"))
        .collect::<Vec<_>>()
        .join("|")
}

impl Schema {
    pub fn random(homes: usize, rng: &mut SmallRng) -> Self {
        let mut schema = Self {
            homes,
            ..Self::default()
        };
        for _ in 0..rng.random_range(2..=4) {
            let mut new = Type {
                home: rng.random_range(0..homes),
                has_key: rng.random_bool(0.6),
                ..Type::default()
            };
            let neighbours: Vec<usize> = (0..schema.types.len())
                .filter(|&it| schema.types[it].home == new.home)
                .collect();
            if rng.random_bool(0.6) {
                let count = rng.random_range(1..=2);
                new.supertypes = neighbours.choose_multiple(rng, count).copied().collect();
                new.supertypes
                    .iter()
                    .for_each(|&above| schema.types[above].is_abstract |= rng.random_bool(0.15));
            }
            schema.types.push(new);
        }
        let nodes = schema.types.len();
        for _ in 0..rng.random_range(2..=4) {
            let count = schema.types.len();
            let mut end = || {
                (0..rng.random_range(1..=2))
                    .map(|_| {
                        let below = if rng.random_bool(0.12) { count } else { nodes };
                        rng.random_range(0..below)
                    })
                    .collect()
            };
            let ends = Some([end(), end()]);
            let at_most_one = [(); 2].map(|()| rng.random_bool(0.1));
            let mut new = Type {
                home: rng.random_range(0..homes),
                ends,
                at_most_one,
                restrict: rng.random_bool(0.15),
                ..Type::default()
            };
            if count > nodes && rng.random_bool(0.2) {
                let above = &schema.types[count - 1];
                new = Type {
                    home: above.home,
                    ends: above.ends.clone(),
                    supertypes: vec![count - 1],
                    ..new
                };
            }
            let joins_nodes = new.ends.iter().flatten().flatten().all(|&end| end < nodes);
            new.form = match new.supertypes.first() {
                Some(&above) => schema.types[above].form,
                None if joins_nodes && rng.random_bool(0.15) => Form::Containment,
                None => Form::Plain,
            };
            schema.types.push(new);
        }
        if rng.random_bool(0.3) {
            let (home, relation) = (rng.random_range(0..homes), schema.types.len());
            let ends = Some([
                vec![relation],
                vec![rng.random_range(0..nodes), rng.random_range(0..relation)],
            ]);
            schema.types.push(Type {
                home,
                form: Form::Relation,
                ..Type::default()
            });
            schema.types.push(Type {
                home,
                form: Form::Role,
                ends,
                ..Type::default()
            });
        }
        for ty in &mut schema.types {
            (ty.index, ty.is_unique) = (
                ["n", "n", "s", "s", "f", "m", "t", "w", "c"]
                    .choose(rng)
                    .copied()
                    .filter(|_| rng.random_bool(0.6)),
                rng.random_bool(0.05),
            );
        }
        schema
    }

    /// Two applications, where the first is existing tables. What those cannot hold goes to the
    /// second.
    pub fn over_tables(rng: &mut SmallRng) -> Self {
        let mut schema = Self {
            homes: 2,
            has_tables: true,
            ..Self::random(rng.random_range(1..=2), rng)
        };
        for number in 0..schema.types.len() {
            let (types, ty) = (&schema.types, &schema.types[number]);
            let ends = ty.ends.iter().flatten().flatten();
            let is_unfit = ends.clone().any(|&end| types[end].ends.is_some())
                || ends
                    .chain(&ty.supertypes)
                    .any(|&other| types[other].home == 1)
                || matches!(ty.form, Form::Relation | Form::Role);
            let ty = &mut schema.types[number];
            (ty.home, ty.restrict) = (ty.home.max(usize::from(is_unfit)), false);
            ty.form = if ty.form == Form::Containment {
                Form::Plain
            } else {
                ty.form
            };
        }
        schema
    }

    pub fn is_a(&self, ty: usize, other: usize) -> bool {
        ty == other
            || self.types[ty]
                .supertypes
                .iter()
                .any(|&above| self.is_a(above, other))
    }

    pub fn is_any(&self, ty: usize, others: &[usize]) -> bool {
        others.iter().any(|&other| self.is_a(ty, other))
    }

    /// The types that elements of this union can have.
    pub fn concrete(&self, union: &[usize]) -> Vec<usize> {
        (0..self.types.len())
            .filter(|&ty| !self.types[ty].is_abstract && self.is_any(ty, union))
            .collect()
    }

    pub fn of_sort(&self, edges: bool) -> Vec<usize> {
        (0..self.types.len())
            .filter(|&ty| self.types[ty].ends.is_some() == edges)
            .collect()
    }

    /// The types whose keys an element of this type must not repeat.
    pub fn keys(&self, ty: usize) -> Vec<usize> {
        (0..self.types.len())
            .filter(|&it| {
                self.is_a(ty, it) && self.types[it].has_key && self.types[it].supertypes.is_empty()
            })
            .collect()
    }

    pub fn specification(&self, home: usize) -> String {
        let mut text = format!("application A{home}\n");
        text += &match home {
            0 => format!(
                "enum Colour {{ {} }}\nexport {{ Colour }}\n",
                COLOURS.join(", ")
            ),
            _ => "use A0 { Colour }\n".to_owned(),
        };
        let is_source = self.has_tables && home == 0;
        for (number, ty) in self.types.iter().enumerate() {
            if ty.home != home {
                text.extend((!is_source).then(|| format!("use A{} {{ T{number} }}\n", ty.home)));
                continue;
            }
            let extends = if ty.supertypes.is_empty() {
                String::new()
            } else {
                format!(" extends {}", union(&ty.supertypes).replace('|', ", "))
            };
            text += &match &ty.ends {
                None if ty.form == Form::Relation => {
                    format!("relation T{number} (T{})", number + 1)
                }
                Some(ends) if ty.form == Form::Role => {
                    format!("role T{number} -> {}", union(&ends[1]))
                }
                None => format!(
                    "{}node T{number}{extends}",
                    if ty.is_abstract { "abstract " } else { "" }
                ),
                Some(ends) => {
                    let [source, target] = [0, 1].map(|side| {
                        union(&ends[side]) + if ty.at_most_one[side] { " [0..1]" } else { "" }
                    });
                    format!(
                        "{}edge T{number}{extends}: {source} -> {target}{}",
                        if ty.form == Form::Containment {
                            "containment "
                        } else {
                            ""
                        },
                        if ty.restrict {
                            " on delete restrict"
                        } else {
                            ""
                        }
                    )
                }
            };
            if ty.supertypes.is_empty() {
                text += &format!(
                    " {{ {}id: Int, n: Int = 0, s: String?, {}o: Int?, {OTHER_ATTRIBUTES}{}{} }}",
                    if ty.has_key { "key " } else { "" },
                    if ty.is_unique { "unique " } else { "" },
                    joined(ty.index.map(|name| format!(", index {name}")), ""),
                    joined(
                        self.derived
                            .iter()
                            .map(|value| format!(", derived d: Int = {value}")),
                        ""
                    )
                );
            }
            let grants = if is_source {
                String::new()
            } else {
                format!(", set T{number}, create T{number}, delete T{number}")
            };
            text += &format!("\nexport {{ T{number} {{ * }}{grants} }}\n");
        }
        text + &self.routines(home)
    }

    fn routines(&self, home: usize) -> String {
        let definitions = self
            .definitions
            .iter()
            .enumerate()
            .map(|(number, it)| match it.home {
                Some(1) if self.has_tables && home == 0 => String::new(),
                Some(other) if other != home => format!("use A{other} {{ P{number} }}\n"),
                _ => {
                    let bodies = joined(
                        it.alternatives
                            .iter()
                            .map(|pattern| format!("{{ MATCH {pattern} }}")),
                        " or ",
                    );
                    format!(
                        "pattern P{number}(a: {}, b: {}) {bodies}\nexport {{ call P{number} }}\n",
                        union(&it.types[0]),
                        union(&it.types[1])
                    )
                }
            });
        let constraints = self
            .constraints
            .iter()
            .enumerate()
            .filter(|(_, it)| it.home == home)
            .map(|(number, it)| {
                let repair = if it.repair.is_some() {
                    format!(" repair {{ {} }}", text(it.repair.as_slice()))
                } else {
                    String::new()
                };
                format!("forbid C{number} {{ MATCH {} }}{repair}\n", it.pattern)
            });
        definitions.chain(constraints).collect()
    }
}
