//! An interface as a list of terms, so that two versions of it can be compared by name and type.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{HomeId, Interface, Kind, Right, TypeId, TypeSet};

use crate::ir::view::enum_of;
use crate::ir::{How, Module, Node, Op, Read, Routine, Type, reachable};

/// What each name is. The name of a term about something starts with that thing's name, and a
/// comma.
pub(crate) type Contract = BTreeMap<String, String>;

/// A term that one side relies on, and that the other lacks or has otherwise.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mismatch {
    pub(crate) name: String,
    pub(crate) expected: String,
    pub(crate) found: Option<String>,
}

impl Mismatch {
    /// Names that only `found` has are additions, and pass.
    pub(crate) fn between(expected: &Contract, found: &Contract) -> Vec<Self> {
        let differing = expected
            .iter()
            .filter(|(name, shape)| found.get(*name) != Some(shape));
        differing
            .map(|it| Self {
                name: it.0.clone(),
                expected: it.1.clone(),
                found: found.get(it.0).cloned(),
            })
            .collect()
    }

    fn subject(&self) -> &str {
        self.name.split(", ").next().unwrap_or_default()
    }
}

/// The types of elements are left out, since each side knows them by other names. The home checks
/// them anyway.
fn outline(ty: &Type) -> String {
    match ty {
        Type::Element(_) => "an element".into(),
        Type::List(item) => format!("List<{}>", outline(item)),
        Type::Map(_) => "Map".into(),
        Type::Path(_) => "Path".into(),
        Type::Null | Type::Any => "Any".into(),
        plain => plain
            .value_type()
            .map(|it| it.to_string())
            .unwrap_or_default(),
    }
}

fn terms<'a>(
    interface: &Interface,
    routines: impl Iterator<Item = (&'a str, &'a Routine)>,
) -> Contract {
    let schema = interface.schema();
    let mut terms = terms_without_supertypes(interface, routines);
    for def in schema.types().iter().filter(|def| !def.name.contains('&')) {
        let mut above: Vec<&String> = def.supertypes.iter().collect();
        while let Some(name) = above.pop() {
            if terms
                .insert(format!("{}, as a {name}", def.name), "a subtype".into())
                .is_none()
            {
                above.extend(schema.find(name).into_iter().flat_map(|it| &it.supertypes));
            }
        }
    }
    terms
}

fn terms_without_supertypes<'a>(
    interface: &Interface,
    routines: impl Iterator<Item = (&'a str, &'a Routine)>,
) -> Contract {
    let (schema, mut terms) = (interface.schema(), Contract::new());
    for def in schema.types().iter().filter(|def| !def.name.contains('&')) {
        let end = |side: usize| {
            Vec::from_iter(
                def.ends[side]
                    .types
                    .iter()
                    .map(|it| &*it.name)
                    .collect::<BTreeSet<_>>(),
            )
            .join(" | ")
        };
        let shape = match (def.kind, def.form) {
            (Kind::Node, _) => "a node type".into(),
            (_, pleach_schema::Form::Role) => format!("a role of {}", end(1)),
            _ => format!("an edge type from {} to {}", end(0), end(1)),
        };
        terms.insert(def.name.clone(), shape);
        for attribute in schema.attributes(&def.name) {
            let name = format!("{}.{}", def.name, attribute.name);
            terms.extend(
                attribute
                    .key
                    .then(|| (format!("{name}, as a key"), "a key".into())),
            );
            for choices in enum_of(&attribute.value_type).into_iter() {
                let value = |it: &String| {
                    (
                        format!("{}.{it}", choices.name.name),
                        "an enum value".into(),
                    )
                };
                terms.extend(choices.variants.iter().map(value));
            }
            terms.insert(name, attribute.value_type.to_string());
        }
    }
    terms.extend(
        interface
            .rights()
            .iter()
            .map(|right| (crate::ir::interface::file::grant(right), "granted".into())),
    );
    for (name, routine) in routines.filter(|it| interface.grants(&Right::Call(it.0.to_owned()))) {
        let mut about =
            |part: String, shape: String| terms.insert(format!("call {name}, {part}"), shape);
        for (at, parameter) in routine.parameters.iter().enumerate() {
            about(format!("parameter {}", at + 1), outline(&parameter.ty));
        }
        routine
            .columns
            .iter()
            .for_each(|it| drop(about(format!("column {}", it.0), outline(&it.1.ty))));
        if !routine.writes {
            about("in its effects".into(), "read-only".into());
        }
    }
    terms
}

impl Module {
    fn own_terms(&self, interface: &Interface) -> Contract {
        terms(interface, self.own_routines())
    }

    fn own_routines(&self) -> impl Iterator<Item = (&str, &Routine)> {
        self.routines
            .iter()
            .filter(|it| it.origin.is_none())
            .map(|it| (&*it.name, it))
    }

    /// The terms that name something, without those about it.
    pub(crate) fn names_offered_to(&self, peer: &str) -> impl Iterator<Item = (String, String)> {
        let asker = self
            .peer_views
            .get(peer)
            .and_then(|view| view.asker.as_ref());
        let terms = asker.map(|asker| terms_without_supertypes(&asker.1, self.own_routines()));
        terms
            .into_iter()
            .flatten()
            .filter(|term| !term.0.contains(", "))
    }

    pub(crate) fn offered_to(&self, peer: &str) -> Contract {
        let asker = self
            .peer_views
            .get(peer)
            .and_then(|view| view.asker.as_ref());
        asker
            .map(|asker| self.own_terms(&asker.1))
            .unwrap_or_default()
    }

    pub(crate) fn expected_of(&self, home: HomeId) -> Contract {
        let imported = self.routines.iter().filter_map(|routine| {
            routine
                .origin
                .as_ref()
                .filter(|origin| origin.0 == home)
                .map(|origin| (&*origin.1, routine))
        });
        self.view.granted[home.index()]
            .as_ref()
            .map(|interface| terms(interface, imported))
            .unwrap_or_default()
    }

    /// What peers that were written against `old` would miss, each in a sentence.
    pub(crate) fn breaks(&self, old: &Module) -> Vec<String> {
        let roles = old
            .audiences
            .roles
            .iter()
            .map(|(role, interface)| (Some(role), interface));
        let (mut seen, mut lines) = (BTreeSet::new(), Vec::new());
        for (role, before) in [(None, &old.audiences.anybody)].into_iter().chain(roles) {
            let now = role
                .and_then(|role| self.audiences.roles.get(role))
                .unwrap_or(&self.audiences.anybody);
            let mismatches = Mismatch::between(&old.own_terms(before), &self.own_terms(now));
            let is_gone = |name: &str| {
                mismatches
                    .iter()
                    .any(|it| it.name == name && it.found.is_none())
            };
            let follows = |it: &Mismatch| {
                it.name
                    .split_once(['.', ','])
                    .is_some_and(|parts| is_gone(parts.0))
            };
            let sentences = mismatches
                .iter()
                .filter(|it| !follows(it))
                .map(|it| match &it.found {
                    Some(found) => format!("`{}` was {}, and is {found}", it.name, it.expected),
                    None => format!("`{}` was {}, and is gone", it.name, it.expected),
                });
            let demands = self
                .demands(now, before)
                .into_iter()
                .filter(|it| !old.demands(before, before).contains(it));
            for sentence in sentences.chain(demands) {
                let line = role.map_or(sentence.clone(), |role| format!("for {role}: {sentence}"));
                lines.extend((!seen.contains(&sentence)).then_some(line));
                seen.extend(role.is_none().then_some(sentence));
            }
        }
        lines
    }

    /// The values that must be given by those who use the rights of `user`.
    fn demands(&self, interface: &Interface, user: &Interface) -> Vec<String> {
        let mut demands = Vec::new();
        for right in interface.rights().intersection(user.rights()) {
            match right {
                Right::Create(name) => {
                    let attributes = interface.schema().attributes(name).iter();
                    let needed = attributes.filter(|it| {
                        !(it.optional || it.auto || it.derived || it.default.is_some())
                    });
                    demands.extend(
                        needed.map(|it| {
                            format!("`create {name}` now needs a value for `{}`", it.name)
                        }),
                    );
                }
                Right::Call(name) => {
                    let parameters = self
                        .routines
                        .iter()
                        .filter(|it| it.name == *name)
                        .flat_map(|it| &it.parameters);
                    let needed = (1..).zip(parameters).filter(|it| it.1.default.is_none());
                    demands.extend(
                        needed.map(|it| format!("`call {name}` now needs an argument {}", it.0)),
                    );
                }
                _ => {}
            }
        }
        demands
    }

    /// The first of a home's mismatches that a routine, or one that it calls, relies on.
    pub(crate) fn relies_on<'m>(
        &self,
        routine: &Routine,
        home: HomeId,
        all: &'m [Mismatch],
    ) -> Option<&'m Mismatch> {
        let mut uses = Uses {
            module: self,
            home,
            names: BTreeSet::new(),
        };
        let called = reachable(&self.routines, |visit| routine.each_op(visit));
        called
            .into_iter()
            .for_each(|number| uses.routine(&self.routines[number], false));
        uses.routine(routine, true);
        all.iter()
            .find(|mismatch| uses.names.contains(mismatch.subject()))
    }
}

/// The names of one home that routines use.
struct Uses<'a> {
    module: &'a Module,
    home: HomeId,
    names: BTreeSet<String>,
}

impl Uses<'_> {
    fn add(&mut self, types: &TypeSet, attribute: Option<&str>) {
        let catalog = self.module.catalog();
        for id in catalog
            .roots(&self.module.view.at_home(types, self.home))
            .iter()
        {
            let name = &catalog.info(id).name;
            self.names
                .insert(attribute.map_or(name.clone(), |attribute| format!("{name}.{attribute}")));
        }
    }

    fn creation<'n>(&mut self, id: TypeId, attributes: impl Iterator<Item = &'n str>) {
        attributes
            .map(Some)
            .chain([None])
            .for_each(|name| self.add(&TypeSet::from_iter([id]), name));
    }

    fn routine(&mut self, routine: &Routine, is_entry: bool) {
        self.names.extend(
            routine
                .origin
                .iter()
                .filter(|it| it.0 == self.home)
                .map(|it| format!("call {}", it.1)),
        );
        // An element that is returned shows all its attributes.
        let (mut read, mut whole) = (
            Vec::new(),
            Vec::from_iter(
                routine
                    .columns
                    .iter()
                    .map(|it| it.1.ty.clone())
                    .filter(|_| is_entry),
            ),
        );
        let mut note = |expr: &crate::ir::Expr| {
            if let Node::Read(Read::Attribute(name, owners)) = &expr.node {
                read.push((name.clone(), owners.clone()));
            } else if let Node::Read(Read::Properties) = &expr.node {
                whole.push(expr.args[0].ty.clone());
            }
        };
        routine
            .columns
            .iter()
            .for_each(|column| column.1.visit(&mut note));
        routine.each_op(&mut |op| {
            op.visit_exprs(&mut note);
            op.visit(&mut |op| self.op(op));
        });
        read.iter()
            .for_each(|(name, owners)| self.add(owners, Some(name)));
        for id in whole
            .iter()
            .flat_map(Type::parts)
            .filter_map(Type::elements)
            .flat_map(TypeSet::iter)
        {
            self.creation(
                id,
                self.module
                    .catalog()
                    .info(id)
                    .attributes
                    .iter()
                    .filter(|it| !it.derived)
                    .map(|it| &*it.name),
            );
        }
    }

    fn op(&mut self, op: &Op) {
        op.pattern()
            .iter()
            .flat_map(|it| &it.elements)
            .for_each(|element| self.add(&element.types, None));
        let (creations, assignments) = match op {
            Op::Create(creations) => (&creations[..], Vec::new()),
            Op::Set(assignments) => (&[][..], assignments.iter().collect()),
            Op::Merge(merge) => (
                &merge.creations[..],
                merge.on_create.iter().chain(&merge.on_match).collect(),
            ),
            Op::Reshape(reshape) if let How::Retype(id) = reshape.how => {
                return self.creation(id, reshape.attributes.iter().map(|it| &*it.0));
            }
            _ => return,
        };
        creations
            .iter()
            .for_each(|it| self.creation(it.type_id, it.attributes.iter().map(|it| &*it.0)));
        assignments
            .iter()
            .for_each(|it| self.add(&it.owners, Some(&it.name)));
    }
}
