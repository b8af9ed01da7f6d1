//! Prints what an application exports as a text that other teams can check against, and that holds
//! nothing else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_schema::{
    Attribute, Cardinality, EnumType, Form, HomeId, Interface, Kind, Right, TypeDef, TypeName,
    Value, ValueType,
};

use crate::datum::Datum;
use crate::ir::print::{commas, constant, quote_name};
use crate::ir::view::enum_of;
use crate::ir::{Module, Routine, RoutineKind, Type};

pub(crate) fn grant(right: &Right) -> String {
    match right {
        Right::Set {
            type_name,
            attribute,
        } => format!("set {}.{}", quote_name(type_name), quote_name(attribute)),
        Right::Create(name) => format!("create {}", quote_name(name)),
        Right::Delete(name) => format!("delete {}", quote_name(name)),
        Right::Call(name) => format!("call {}", quote_name(name)),
        other => format!("{other:?}"),
    }
}

/// A hidden type with several exported supertypes gets a name that tells nothing else.
fn own_name(name: &str) -> String {
    quote_name(&name.replace('&', " and "))
}

fn default(value: Option<&Value>) -> String {
    let datum = value.and_then(|value| Datum::from_value(value).ok());
    datum
        .map(|datum| format!(" = {}", constant(&datum)))
        .unwrap_or_default()
}

fn cardinality(cardinality: Cardinality) -> String {
    if cardinality == Cardinality::default() {
        String::new()
    } else {
        format!(" {cardinality}")
    }
}

fn braces(members: &[String]) -> String {
    match commas(members.iter().cloned()) {
        line if line.is_empty() => line,
        line if line.len() < 70 => format!(" {{ {line} }}"),
        _ => format!(" {{\n  {}\n}}", members.join("\n  ")),
    }
}

struct File<'a> {
    module: &'a Module,
    shown: &'a Interface,
    uses: BTreeMap<String, BTreeSet<String>>,
    enums: BTreeMap<String, Arc<EnumType>>,
}

impl Module {
    /// With a role, only what that sees.
    pub(crate) fn interface_file(&self, role: Option<&str>) -> String {
        let all = &self.audiences;
        let shown = role.map_or(&all.union, |role| {
            all.roles.get(role).unwrap_or(&all.anybody)
        });
        let mut file = File {
            module: self,
            shown,
            uses: BTreeMap::new(),
            enums: BTreeMap::new(),
        };
        let types: String = shown
            .schema()
            .types()
            .iter()
            .map(|def| file.type_def(def) + "\n")
            .collect();
        let is_granted =
            |it: &&Routine| it.origin.is_none() && shown.grants(&Right::Call(it.name.clone()));
        let routines: String = self
            .routines
            .iter()
            .filter(is_granted)
            .map(|it| file.signature(it) + "\n")
            .collect();
        let mut exported = exports("", &all.anybody, None);
        for (name, interface) in all
            .roles
            .iter()
            .filter(|it| role.is_none_or(|role| role == it.0))
        {
            exported += &exports(
                &format!(" to {}", quote_name(name)),
                interface,
                Some(&all.anybody),
            );
        }
        let enums = file.enums.values().map(|it| {
            let variants: Vec<String> = it.variants.iter().map(|name| quote_name(name)).collect();
            format!("enum {}{}\n", quote_name(&it.name.name), braces(&variants))
        });
        let uses = file.uses.iter().map(|(home, names)| {
            let item = |name: &String| {
                format!(
                    "{} as {}",
                    quote_name(name),
                    quote_name(&format!("{home}_{name}"))
                )
            };
            format!(
                "use {}{}\n",
                quote_name(home),
                braces(&names.iter().map(item).collect::<Vec<_>>())
            )
        });
        let heading = format!(
            "interface {}{}\n",
            quote_name(self.name()),
            if self.is_source(HomeId::LOCAL) {
                " readonly"
            } else {
                ""
            }
        );
        let parts = [
            heading,
            uses.collect(),
            enums.collect(),
            types,
            routines,
            exported,
        ];
        parts
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("\n")
    }
}

/// An `export` of what the interface has beyond another.
fn exports(to: &str, interface: &Interface, known: Option<&Interface>) -> String {
    let listed = |interface: &Interface, name: &str| {
        let def = interface.schema().find(name)?;
        Some(
            def.attributes
                .iter()
                .filter(|it| !it.key)
                .map(|it| quote_name(&it.name))
                .collect::<Vec<_>>(),
        )
    };
    let mut items = Vec::new();
    for def in interface
        .schema()
        .types()
        .iter()
        .filter(|def| !def.name.contains('&'))
    {
        let attributes = listed(interface, &def.name);
        if known.is_none_or(|known| listed(known, &def.name) != attributes) {
            items.push(
                quote_name(&def.name)
                    + &braces(&attributes.unwrap_or_default()).replace('\n', "\n  "),
            );
        }
    }
    let is_new = |right: &&Right| known.is_none_or(|known| !known.rights().contains(right));
    items.extend(interface.rights().iter().filter(is_new).map(grant));
    if items.is_empty() {
        String::new()
    } else {
        format!("export{to}{}\n", braces(&items))
    }
}

impl File<'_> {
    fn type_name(&mut self, name: &TypeName) -> String {
        if name.home == self.module.name() {
            return own_name(&name.name);
        }
        self.uses
            .entry(name.home.clone())
            .or_default()
            .insert(name.name.clone());
        format!("{}.{}", quote_name(&name.home), quote_name(&name.name))
    }

    fn value_type(&mut self, value_type: &ValueType) -> String {
        self.enums
            .extend(enum_of(value_type).map(|it| (it.name.name.clone(), it.clone())));
        match value_type {
            ValueType::Enum(choices) => quote_name(&choices.name.name),
            ValueType::List(item) => format!("List<{}>", self.value_type(item)),
            plain => plain.to_string(),
        }
    }

    fn attribute(&mut self, it: &Attribute) -> String {
        let flag = |is_set: bool, text: &'static str| if is_set { text } else { "" };
        let (name, ty) = (quote_name(&it.name), self.value_type(&it.value_type));
        let (key, derived) = (flag(it.key, "key "), flag(it.derived, "derived "));
        format!(
            "{key}{derived}{name}: {ty}{}{}{}",
            flag(it.optional, "?"),
            default(it.default.as_ref()),
            flag(it.auto, " auto")
        )
    }

    fn type_def(&mut self, def: &TypeDef) -> String {
        let schema = self.shown.schema();
        let keyword = match (def.kind, def.form) {
            (_, Form::Relation) => "relation",
            (_, Form::Role) => "role",
            (_, Form::Containment) => "containment edge",
            (Kind::Node, _) => "node",
            _ => "edge",
        };
        let mut text = format!(
            "{}{keyword} {}",
            if def.is_abstract { "abstract " } else { "" },
            own_name(&def.name)
        );
        if !def.supertypes.is_empty() {
            text += &format!(
                " extends {}",
                commas(def.supertypes.iter().map(|name| quote_name(name)))
            );
        }
        for (end, lead) in def
            .ends
            .iter()
            .zip([": ", " -> "])
            .skip(usize::from(def.form == Form::Role))
        {
            let names: Vec<String> = end.types.iter().map(|name| self.type_name(name)).collect();
            text += &format!(
                "{lead}{}{}",
                names.join(" | "),
                cardinality(end.cardinality)
            );
        }
        if def.form == Form::Relation {
            text += &format!(
                "({})",
                commas(
                    def.roles
                        .iter()
                        .map(|it| quote_name(&it.0) + &cardinality(it.1))
                )
            );
        }
        text += if def.restrict {
            " on delete restrict"
        } else {
            ""
        };
        let inherited = || {
            def.supertypes
                .iter()
                .flat_map(|name| schema.attributes(name))
        };
        let own = def
            .attributes
            .iter()
            .filter(|it| !inherited().any(|above| above == *it));
        let mut members: Vec<String> = own.map(|it| self.attribute(it)).collect();
        let indexes: BTreeMap<&str, bool> = def
            .indexes
            .iter()
            .map(|it| (&*it.attribute, it.is_unique))
            .collect();
        let index = |(name, is_unique)| {
            format!(
                "{} {}",
                if is_unique { "unique" } else { "index" },
                quote_name(name)
            )
        };
        members.extend(indexes.into_iter().map(index));
        text + &braces(&members)
    }

    fn ty(&mut self, ty: &Type) -> String {
        let (catalog, shown) = (self.module.catalog(), self.shown);
        match ty {
            Type::Element(types) => {
                let name = |id| {
                    let info = catalog.info(id);
                    let name = if info.home == HomeId::LOCAL {
                        shown.appearance(&info.name)?
                    } else {
                        &info.name
                    };
                    Some(TypeName::new(catalog.home_name(info.home), name))
                };
                let roots = catalog.roots(&types.filter(|id| name(id).is_some()));
                let names: BTreeSet<String> = roots
                    .iter()
                    .filter_map(name)
                    .map(|it| self.type_name(&it))
                    .collect();
                if names.is_empty() {
                    "Element".into()
                } else {
                    Vec::from_iter(names).join(" | ")
                }
            }
            Type::List(item) => format!("List<{}>", self.ty(item)),
            Type::Map(_) => "Map".into(),
            Type::Path(_) => "Path".into(),
            plain => plain
                .value_type()
                .map_or("Any".into(), |it| self.value_type(&it)),
        }
    }

    fn signature(&mut self, routine: &Routine) -> String {
        let parameters = routine.parameters.iter();
        let parameters = commas(parameters.map(|it| {
            format!(
                "{}: {}{}",
                quote_name(&it.name),
                self.ty(&it.ty),
                default(it.default.as_ref())
            )
        }));
        let mut text = format!(
            "{} {}({parameters})",
            routine.kind.keyword(),
            quote_name(&routine.name)
        );
        if !routine.columns.is_empty() {
            let columns = routine
                .columns
                .iter()
                .map(|it| format!("{}: {}", quote_name(&it.0), self.ty(&it.1.ty)));
            text += &format!(" yields ({})", commas(columns));
        }
        let may_write = matches!(routine.kind, RoutineKind::Rule | RoutineKind::Program);
        text + if may_write && !routine.writes {
            " readonly"
        } else {
            ""
        } + if routine.can_fail { "" } else { " total" }
    }
}
