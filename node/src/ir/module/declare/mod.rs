//! Type declarations to a [`Schema`]. This needs only the other applications' syntax, so they may
//! use each other.
//!
//! All names are known before any is looked up, so the order of declarations does not matter.

mod functions;
mod types;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_schema::{Attribute, Catalog, EnumType, Form, Schema, SchemaError, TypeDef, TypeName};

use super::values::plain_type;
use super::{Member, refuse_repeats};
use crate::datum::Native;
use crate::diagnostic::{Report, suggest};
use crate::ir::SOURCE;
use crate::language::ast::{self, Aliased, Name, Specification};
use crate::limits;

pub(super) struct Declared {
    pub(super) schema: Schema,
    /// Own and used types by the names that they have here.
    pub(super) types: BTreeMap<String, TypeName>,
    pub(super) enums: BTreeMap<String, Arc<EnumType>>,
    pub(super) functions: BTreeMap<String, Arc<Native>>,
}

pub(super) fn declare(
    member: &Member,
    syntax: &Specification,
    members: &[Member],
    report: &mut Report,
) -> Declared {
    let (empty, _) = Schema::new(&member.name, Vec::new());
    let mut declared = Declared {
        schema: empty,
        types: BTreeMap::new(),
        enums: BTreeMap::new(),
        functions: BTreeMap::new(),
    };
    if let Some(excess) = syntax.types.get(limits::TYPES) {
        let message = format!("an application may declare at most {} types", limits::TYPES);
        report.error(excess.name.span, message);
        return declared;
    }

    check_names(syntax, report);
    declared.add_own_names(syntax, report);
    for declaration in &syntax.uses {
        let position = member.find_used(&declaration.home.text, members);
        declared.add_use(declaration, position.map(|at| &members[at]), report);
    }

    declared.schema = declared.build_schema(syntax, report);
    for declaration in &syntax.types {
        check_indexes(declaration, &declared.schema, report);
        check_roles(declaration, &declared.schema, report);
    }
    check_renames(syntax, &declared.schema, report);
    declared.add_functions(syntax, report);
    declared
}

impl Declared {
    fn home(&self) -> &str {
        self.schema.home()
    }

    fn add_own_names(&mut self, syntax: &Specification, report: &mut Report) {
        for declaration in &syntax.enums {
            let name = &declaration.name;
            refuse_repeats(&declaration.variants, "a value", report);
            if plain_type(&name.text).is_some() {
                report.error(name.span, format!("`{}` is a built-in type", name.text));
            }
            self.enums
                .insert(name.text.clone(), enum_type(self.home(), declaration));
        }
        for declaration in &syntax.types {
            let name = &declaration.name.text;
            self.types
                .insert(name.clone(), TypeName::new(self.home(), name));
        }
    }

    /// Whether the items exist and are exported is checked later, against the interface. Until
    /// then, whatever is no enum counts as a type.
    fn add_use(&mut self, declaration: &ast::UseDecl, used: Option<&Member>, report: &mut Report) {
        let written_home = &declaration.home.text;
        let their_syntax = used.and_then(Member::syntax);
        let home = match used {
            Some(used) if their_syntax.is_some() => &used.name,
            _ => written_home,
        };
        if home == self.home() {
            report.error(declaration.home.span, "an application cannot use itself");
            return;
        }

        for Aliased { name, alias } in &declaration.items {
            let as_enum = their_syntax.and_then(|it| it.find_enum(&name.text));
            for spelling in [alias.text.clone(), format!("{written_home}.{}", name.text)] {
                if let Some(declaration) = as_enum {
                    self.enums
                        .entry(spelling)
                        .or_insert(enum_type(home, declaration));
                } else {
                    self.types
                        .entry(spelling)
                        .or_insert(TypeName::new(home, &name.text));
                }
            }
        }
    }

    fn build_schema(&self, syntax: &Specification, report: &mut Report) -> Schema {
        let mut seen = BTreeSet::new();
        let mut defs = Vec::new();
        for declaration in &syntax.types {
            // A second type of the same name has been reported.
            if seen.insert(&declaration.name.text) {
                defs.push(self.type_def(declaration, report));
            }
        }
        add_role_sources(self.home(), &mut defs);
        let (schema, errors) = Schema::new(self.home(), defs);
        report_schema_errors(errors, syntax, report);
        schema
    }
}

fn enum_type(home: &str, declaration: &ast::EnumDecl) -> Arc<EnumType> {
    let name = TypeName::new(home, &declaration.name.text);
    let variants = declaration.variants.iter().map(|it| it.text.clone());
    Arc::new(EnumType::new(name, variants.collect()))
}

/// A role starts at the relations that list it, a role that it extends, or one that extends it.
fn add_role_sources(home: &str, defs: &mut [TypeDef]) {
    if defs.iter().all(|def| def.form != Form::Role) {
        return;
    }
    // This catalog is only to learn what extends what. The real one reports the mistakes.
    let (schema, _) = Schema::new(home, defs.to_vec());
    let (catalog, _) = Catalog::new(&schema, []);
    for (def, (_, role)) in defs.iter_mut().zip(catalog.types()) {
        if def.form != Form::Role {
            continue;
        }
        let family = role.supertypes.union(&role.subtypes);
        let mut sources = Vec::new();
        for (_, relation) in catalog.types() {
            if relation
                .roles
                .iter()
                .any(|&(listed, _)| family.contains(listed))
            {
                sources.push(TypeName::new(home, &relation.name));
            }
        }
        def.ends[SOURCE].types = sources;
    }
}

/// Puts each error at the declaration of its type.
pub(super) fn report_schema_errors(
    errors: Vec<SchemaError>,
    syntax: &Specification,
    report: &mut Report,
) {
    for error in errors {
        let mut names = syntax.types.iter().map(|it| &it.name);
        let name = names.find(|it| it.text == error.type_name());
        report.error(name.unwrap_or(&syntax.name).span, error.to_string());
    }
}

/// Types, enums and what is used share one set of names.
fn check_names(syntax: &Specification, report: &mut Report) {
    let mut names: Vec<&Name> = syntax.types.iter().map(|it| &it.name).collect();
    names.extend(syntax.enums.iter().map(|it| &it.name));
    for declaration in &syntax.uses {
        names.extend(declaration.items.iter().map(|item| &item.alias));
    }
    names.sort_by_key(|name| name.span.start);

    refuse_repeats(names.iter().copied(), "a type", report);
    // `A&B` is a type that an interface has made up, and `A.B` is a type of another application.
    for name in names.iter().filter(|name| name.text.contains(['&', '.'])) {
        report.error(name.span, "the name of a type cannot hold `&` or `.`");
    }
}

/// An own or inherited attribute of a type. It is a mistake if there is none.
pub(super) fn find_attribute<'s>(
    schema: &'s Schema,
    owner: &Name,
    name: &Name,
    report: &mut Report,
) -> Option<&'s Attribute> {
    let attributes = schema.attributes(&owner.text);
    let found = attributes.iter().find(|it| it.name == name.text);
    if found.is_none() {
        let message = format!("`{}` has no attribute `{}`", owner.text, name.text);
        let help = suggest(&name.text, attributes.iter().map(|it| &it.name));
        report.error_with(name.span, message, help);
    }
    found
}

fn check_indexes(declaration: &ast::TypeDecl, schema: &Schema, report: &mut Report) {
    let indexed = declaration.indexes.iter().map(|index| &index.attribute);
    refuse_repeats(indexed.clone(), "an index", report);
    for name in indexed {
        let attribute = find_attribute(schema, &declaration.name, name, report);
        if attribute.is_some_and(|it| it.derived) {
            report.error(name.span, "a derived attribute cannot have an index");
        }
    }
}

fn check_roles(declaration: &ast::TypeDecl, schema: &Schema, report: &mut Report) {
    let roles = schema.types().iter().filter(|def| def.form == Form::Role);
    let known = roles.map(|def| &def.name);
    for listed in &declaration.roles {
        let text = listed.name.text();
        if !known.clone().any(|name| *name == text) {
            let message = format!("this application declares no role `{text}`");
            let help = suggest(&listed.name.name.text, known.clone());
            report.error_with(listed.name.span(), message, help);
        }
    }
}

/// A former name that is still in use would leave it open which of the two the stored data is. So
/// would one that is claimed twice.
fn check_renames(syntax: &Specification, schema: &Schema, report: &mut Report) {
    let mut former_types = BTreeSet::new();
    let mut former_attributes = BTreeSet::new();
    for rename in &syntax.renames {
        let former = &rename.former.text;
        let is_taken = if rename.attribute.is_some() {
            let attributes = schema.attributes(&rename.type_name);
            attributes.iter().any(|it| it.name == *former)
                || !former_attributes.insert((&rename.type_name, former))
        } else {
            schema.types().iter().any(|def| def.name == *former) || !former_types.insert(former)
        };
        if is_taken {
            report.error_with(
                rename.former.span,
                format!("the former name `{former}` is still in use"),
                "start once with the new name alone, \
                 and then remove `was` and use the old name again",
            );
        }
    }
}
