//! Prints what an application exports as a text that other teams can check against, and that holds
//! nothing else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_schema::{
    Attribute, Cardinality, EndDef, EnumType, Form, HomeId, Interface, Kind, Right, TypeDef,
    TypeId, TypeName, TypeSet, Value, ValueType,
};

use super::{exported_types, right_text};
use crate::datum::Datum;
use crate::ir::print::{commas, joined, literal};
use crate::ir::{Backing, Module, Routine, Type, quote_name};

/// Members that take this many bytes together get a line each.
const LONG_LINE_BYTES: usize = 70;

impl Module {
    /// With a role, only what that sees.
    pub(crate) fn interface_file(&self, role: Option<&str>) -> String {
        let shown = match role {
            Some(role) => self.audiences.of_role(role),
            None => &self.audiences.union,
        };
        let mut file = File {
            module: self,
            shown,
            uses: BTreeMap::new(),
            enums: BTreeMap::new(),
        };
        // These two come first, since they find out which uses and enums are needed.
        let types = file.types();
        let routines = file.routines();

        let sections = [
            file.heading(),
            file.uses(),
            file.enums(),
            types,
            routines,
            file.exports(role),
        ];
        joined(sections.into_iter().filter(|it| !it.is_empty()), "\n")
    }
}

struct File<'a> {
    module: &'a Module,
    shown: &'a Interface,
    /// The types of other applications that have been named so far, by their homes.
    uses: BTreeMap<String, BTreeSet<String>>,
    /// The enums that have been named so far.
    enums: BTreeMap<String, Arc<EnumType>>,
}

impl File<'_> {
    fn heading(&self) -> String {
        let mut text = format!("interface {}", quote_name(self.module.name()));
        text += match self.module.backing(HomeId::LOCAL) {
            Backing::Graph => "",
            Backing::ReadOnlyTables => " readonly",
            Backing::WritableTables => " writable",
        };
        text + "\n"
    }

    /// Each type gets an alias with its home in it, so that it can share its name with another.
    fn uses(&self) -> String {
        let mut text = String::new();
        for (home, names) in &self.uses {
            let mut items = Vec::new();
            for name in names {
                let alias = format!("{home}_{name}");
                items.push(format!("{} as {}", quote_name(name), quote_name(&alias)));
            }
            text += &format!("use {}{}\n", quote_name(home), braces(&items));
        }
        text
    }

    fn enums(&self) -> String {
        let mut text = String::new();
        for (name, choices) in &self.enums {
            let variants: Vec<String> = choices.variants.iter().map(|it| quote_name(it)).collect();
            text += &format!("enum {}{}\n", quote_name(name), braces(&variants));
        }
        text
    }

    fn types(&mut self) -> String {
        let mut text = String::new();
        for def in self.shown.schema().types() {
            text += &self.type_head(def);
            text += &braces(&self.members(def));
            text += "\n";
        }
        text
    }

    fn routines(&mut self) -> String {
        let mut text = String::new();
        for routine in &self.module.routines {
            if routine.is_own() && self.shown.grants(&Right::Call(routine.name.clone())) {
                text += &self.signature(routine);
                text += "\n";
            }
        }
        text
    }

    /// What everybody gets, and then what each role gets beyond that.
    fn exports(&self, only_role: Option<&str>) -> String {
        let audiences = &self.module.audiences;
        let mut text = export("export", &export_items(&audiences.anybody, None));
        for (role, interface) in &audiences.roles {
            if only_role.is_none_or(|only| only == role) {
                let items = export_items(interface, Some(&audiences.anybody));
                text += &export(&format!("export to {}", quote_name(role)), &items);
            }
        }
        text
    }

    /// The declaration of a type, up to its members.
    fn type_head(&mut self, def: &TypeDef) -> String {
        let mut text = String::new();
        if def.is_abstract {
            text += "abstract ";
        }
        text += match (def.kind, def.form) {
            (_, Form::Relation) => "relation ",
            (_, Form::Role) => "role ",
            (_, Form::Containment) => "containment edge ",
            (Kind::Node, _) => "node ",
            _ => "edge ",
        };
        text += &own_type_name(&def.name);
        if !def.supertypes.is_empty() {
            text += " extends ";
            text += &commas(def.supertypes.iter().map(|name| quote_name(name)));
        }
        if let [source, target] = &def.ends[..] {
            if def.form != Form::Role {
                text += &format!(": {}", self.end(source));
            }
            text += &format!(" -> {}", self.end(target));
        }
        if def.form == Form::Relation {
            let roles = def
                .roles
                .iter()
                .map(|(name, count)| quote_name(name) + &cardinality(*count));
            text += &format!("({})", commas(roles));
        }
        if def.restrict {
            text += " on delete restrict";
        }
        text
    }

    fn end(&mut self, end: &EndDef) -> String {
        let names = joined(end.types.iter().map(|name| self.type_name(name)), " | ");
        names + &cardinality(end.cardinality)
    }

    /// The attributes that it does not inherit, and its indexes.
    fn members(&mut self, def: &TypeDef) -> Vec<String> {
        let schema = self.shown.schema();
        let mut members = Vec::new();
        for attribute in &def.attributes {
            let has_it = |supertype: &String| schema.attributes(supertype).contains(attribute);
            if !def.supertypes.iter().any(has_it) {
                members.push(self.attribute(attribute));
            }
        }

        let mut indexes = BTreeMap::new();
        for index in &def.indexes {
            let keyword = if index.is_unique { "unique" } else { "index" };
            indexes.insert(&index.attribute, keyword);
        }
        for (attribute, keyword) in indexes {
            members.push(format!("{keyword} {}", quote_name(attribute)));
        }
        members
    }

    fn attribute(&mut self, attribute: &Attribute) -> String {
        let mut text = String::new();
        if attribute.key {
            text += "key ";
        }
        if attribute.derived {
            text += "derived ";
        }
        let ty = self.value_type(&attribute.value_type);
        text += &format!("{}: {ty}", quote_name(&attribute.name));
        if attribute.optional {
            text += "?";
        }
        text += &default(attribute.default.as_ref());
        if attribute.auto {
            text += " auto";
        }
        text
    }

    fn signature(&mut self, routine: &Routine) -> String {
        let mut parameters = Vec::new();
        for parameter in &routine.parameters {
            let typed = self.typed(&parameter.name, &parameter.ty);
            parameters.push(typed + &default(parameter.default.as_ref()));
        }
        let keyword = routine.kind.keyword();
        let name = quote_name(&routine.name);
        let mut text = format!("{keyword} {name}({})", commas(parameters));

        if !routine.columns.is_empty() {
            let columns = routine
                .column_types()
                .map(|(name, ty)| self.typed(name, ty));
            text += &format!(" yields ({})", commas(columns));
        }
        if routine.kind.writes_by_default() && !routine.writes {
            text += " readonly";
        }
        if !routine.can_fail {
            text += " total";
        }
        text
    }

    fn typed(&mut self, name: &str, ty: &Type) -> String {
        format!("{}: {}", quote_name(name), self.ty(ty))
    }

    fn ty(&mut self, ty: &Type) -> String {
        match ty {
            Type::Element(types) => self.element_type(types),
            Type::List(item) => format!("List<{}>", self.ty(item)),
            Type::Map(_) => "Map".into(),
            Type::Path(_) => "Path".into(),
            other => match other.value_type() {
                Some(value_type) => self.value_type(&value_type),
                None => "Any".into(),
            },
        }
    }

    fn element_type(&mut self, types: &TypeSet) -> String {
        let visible = types.filter(|id| self.appearance(id).is_some());
        let mut names = BTreeSet::new();
        for root in self.module.catalog().roots(&visible).iter() {
            if let Some(name) = self.appearance(root) {
                names.insert(self.type_name(&name));
            }
        }
        if names.is_empty() {
            return "Element".into();
        }
        joined(names, " | ")
    }

    /// The name under which the readers of the file see a type, unless it is hidden from them.
    fn appearance(&self, id: TypeId) -> Option<TypeName> {
        let catalog = self.module.catalog();
        let info = catalog.info(id);
        let name = if info.home == HomeId::LOCAL {
            self.shown.appearance(&info.name)?
        } else {
            &info.name
        };
        Some(TypeName::new(catalog.home_name(info.home), name))
    }

    /// Also notes that another application's type needs a `use`.
    fn type_name(&mut self, name: &TypeName) -> String {
        if name.home == self.module.name() {
            return own_type_name(&name.name);
        }
        let used = self.uses.entry(name.home.clone()).or_default();
        used.insert(name.name.clone());
        format!("{}.{}", quote_name(&name.home), quote_name(&name.name))
    }

    /// Also notes that an enum needs a declaration.
    fn value_type(&mut self, value_type: &ValueType) -> String {
        match value_type {
            ValueType::Enum(choices) => {
                self.enums
                    .insert(choices.name.name.clone(), choices.clone());
                quote_name(&choices.name.name)
            }
            ValueType::List(item) => format!("List<{}>", self.value_type(item)),
            plain => plain.to_string(),
        }
    }
}

fn export(head: &str, items: &[String]) -> String {
    if items.is_empty() {
        return String::new();
    }
    format!("{head}{}\n", braces(items))
}

/// What the interface shows and grants beyond another.
fn export_items(interface: &Interface, known: Option<&Interface>) -> Vec<String> {
    let mut items = Vec::new();
    for def in exported_types(interface) {
        let attributes = listed_attributes(def);
        let known_def = known.and_then(|it| it.schema().find(&def.name));
        if known_def.is_none_or(|it| listed_attributes(it) != attributes) {
            let indented = braces(&attributes).replace('\n', "\n  ");
            items.push(quote_name(&def.name) + &indented);
        }
    }
    for right in interface.rights() {
        if known.is_none_or(|it| !it.rights().contains(right)) {
            items.push(right_text(right));
        }
    }
    items
}

/// A key is exported without being listed.
fn listed_attributes(def: &TypeDef) -> Vec<String> {
    let listed = def.attributes.iter().filter(|it| !it.key);
    listed.map(|it| quote_name(&it.name)).collect()
}

/// A declared name cannot hold `&`, so a type that the interface has made up as `A&B` is declared
/// as `A and B`.
fn own_type_name(name: &str) -> String {
    quote_name(&name.replace('&', " and "))
}

// Each of the following has a space before it, or is empty.

fn default(value: Option<&Value>) -> String {
    match value.map(Datum::from_value) {
        Some(Ok(value)) => format!(" = {}", literal(&value)),
        _ => String::new(),
    }
}

fn cardinality(cardinality: Cardinality) -> String {
    if cardinality == Cardinality::default() {
        return String::new();
    }
    format!(" {cardinality}")
}

fn braces(members: &[String]) -> String {
    let line = members.join(", ");
    if line.is_empty() {
        line
    } else if line.len() < LONG_LINE_BYTES {
        format!(" {{ {line} }}")
    } else {
        format!(" {{\n  {}\n}}", members.join("\n  "))
    }
}
