//! Type declarations to a [`Schema`]. This needs only the other applications' syntax, so they may
//! use each other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_schema::{
    Attribute, EndDef, EnumType, Form, Index, Kind, Schema, SchemaError, TypeDef, TypeName, Value,
    ValueType,
};

use crate::datum::{Datum, External, Function, Native, to_value};
use crate::diagnostic::{Report, Span, suggest};
use crate::language::ast::{self, ExprKind, Name, Qualified, TypeExpr, TypeKind};
use crate::limits;

pub(crate) const PLAIN_TYPES: [(&str, ValueType); 7] = [
    ("Bool", ValueType::Bool),
    ("Int", ValueType::Int),
    ("Float", ValueType::Float),
    ("Decimal", ValueType::Decimal),
    ("String", ValueType::String),
    ("Date", ValueType::Date),
    ("DateTime", ValueType::DateTime),
];

/// Finds the application that a `use` means: its name in the system, and its syntax.
pub(crate) type Resolver<'a> = dyn Fn(&str) -> Option<(&'a str, &'a ast::Specification)> + 'a;

pub(crate) struct Declared {
    pub(crate) schema: Schema,
    /// Own and used types by the names that they have here.
    pub(crate) types: BTreeMap<String, TypeName>,
    pub(crate) enums: BTreeMap<String, Arc<EnumType>>,
    pub(crate) functions: BTreeMap<String, Arc<Native>>,
}

pub(crate) fn written(name: &Qualified) -> String {
    name.home
        .iter()
        .map(|home| format!("{}.", home.text))
        .collect::<String>()
        + &name.name.text
}

/// Reports each name that has come before.
pub(crate) fn refuse_repeats<'a>(
    names: impl IntoIterator<Item = &'a Name>,
    what: &str,
    report: &mut Report,
) {
    let mut seen = BTreeSet::new();
    for name in names.into_iter().filter(|name| !seen.insert(&name.text)) {
        report.error(
            name.span,
            format!("there is already {what} named `{}`", name.text),
        );
    }
}

pub(crate) fn report_schema_errors(
    errors: Vec<SchemaError>,
    syntax: &ast::Specification,
    report: &mut Report,
) {
    for error in errors {
        let declaration = syntax
            .types
            .iter()
            .find(|it| it.name.text == error.type_name());
        report.error(
            declaration.map_or(syntax.name.span, |it| it.name.span),
            error.to_string(),
        );
    }
}

pub(crate) fn declare(
    home: &str,
    syntax: &ast::Specification,
    used: &Resolver,
    report: &mut Report,
) -> Declared {
    let mut declared = Declared {
        schema: Schema::new(home, Vec::new()).0,
        types: BTreeMap::new(),
        enums: BTreeMap::new(),
        functions: BTreeMap::new(),
    };
    if let Some(excess) = syntax.types.get(limits::TYPES) {
        report.error(
            excess.name.span,
            format!("an application may declare at most {} types", limits::TYPES),
        );
        return declared;
    }
    let own = syntax
        .types
        .iter()
        .map(|it| &it.name)
        .chain(syntax.enums.iter().map(|it| &it.name));
    let mut names: Vec<&Name> = own
        .chain(
            syntax
                .uses
                .iter()
                .flat_map(|it| &it.items)
                .map(|item| &item.1),
        )
        .collect();
    names.sort_by_key(|name| name.span.start);
    refuse_repeats(names.iter().copied(), "a type", report);
    for name in names.iter().filter(|name| name.text.contains(['&', '.'])) {
        report.error(name.span, "the name of a type cannot hold `&` or `.`");
    }
    for declaration in &syntax.enums {
        refuse_repeats(&declaration.variants, "a value", report);
        if PLAIN_TYPES
            .iter()
            .any(|plain| plain.0 == declaration.name.text)
        {
            report.error(
                declaration.name.span,
                format!("`{}` is a built-in type", declaration.name.text),
            );
        }
        declared
            .enums
            .insert(declaration.name.text.clone(), enum_type(home, declaration));
    }
    declared.types.extend(
        syntax
            .types
            .iter()
            .map(|it| (it.name.text.clone(), TypeName::new(home, &it.name.text))),
    );
    syntax
        .uses
        .iter()
        .for_each(|declaration| declared.add_use(declaration, used, report));

    let mut seen = BTreeSet::new();
    let firsts = syntax.types.iter().filter(|it| seen.insert(&it.name.text));
    let defs = firsts
        .map(|it| declared.type_def(home, it, report))
        .collect();
    let (schema, errors) = Schema::new(home, with_role_sources(home, defs));
    report_schema_errors(errors, syntax, report);
    syntax
        .types
        .iter()
        .for_each(|declaration| check_members(declaration, &schema, report));
    check_renames(syntax, &schema, report);
    declared.add_functions(syntax, report);
    Declared { schema, ..declared }
}

/// A former name that is still in use would leave it open which of the two the stored data is.
fn check_renames(syntax: &ast::Specification, schema: &Schema, report: &mut Report) {
    let mut seen = BTreeSet::new();
    for ast::Rename {
        type_name,
        attribute,
        former,
    } in &syntax.renames
    {
        let is_taken = match attribute {
            Some(_) => schema
                .attributes(type_name)
                .iter()
                .any(|it| it.name == former.text),
            None => schema.types().iter().any(|def| def.name == former.text),
        };
        if is_taken || !seen.insert((attribute.as_ref().map(|_| type_name), &former.text)) {
            let help =
                "start once with the new name alone, and then remove `was` and use the old name again".to_owned();
            report.error_with(
                former.span,
                format!("the former name `{}` is still in use", former.text),
                help,
            );
        }
    }
}

/// A role starts at the relations that list it, a role that it extends, or one that extends it.
fn with_role_sources(home: &str, mut defs: Vec<TypeDef>) -> Vec<TypeDef> {
    if defs.iter().all(|def| def.form != Form::Role) {
        return defs;
    }
    let schema = Schema::new(home, defs.clone()).0;
    let catalog = pleach_schema::Catalog::new(&schema, []).0;
    for (def, (_, role)) in defs
        .iter_mut()
        .zip(catalog.types())
        .filter(|(def, _)| def.form == Form::Role)
    {
        let family = role.supertypes.union(&role.subtypes);
        let relations = catalog
            .types()
            .filter(|(_, info)| info.roles.iter().any(|listed| family.contains(listed.0)));
        def.ends[0].types = relations
            .map(|(_, info)| TypeName::new(home, &info.name))
            .collect();
    }
    defs
}

fn check_members(declaration: &ast::TypeDecl, schema: &Schema, report: &mut Report) {
    let attributes = schema.attributes(&declaration.name.text);
    refuse_repeats(
        declaration.indexes.iter().map(|index| &index.0),
        "an index",
        report,
    );
    for (name, _) in &declaration.indexes {
        match attributes
            .iter()
            .find(|attribute| attribute.name == name.text)
        {
            Some(attribute) if attribute.derived => {
                report.error(name.span, "a derived attribute cannot have an index")
            }
            Some(_) => {}
            None => {
                let message = format!(
                    "`{}` has no attribute `{}`",
                    declaration.name.text, name.text
                );
                report.error_with(
                    name.span,
                    message,
                    suggest(&name.text, attributes.iter().map(|it| &it.name)),
                );
            }
        }
    }
    let roles = || {
        schema
            .types()
            .iter()
            .filter(|def| def.form == Form::Role)
            .map(|def| &def.name)
    };
    for (name, _) in declaration
        .roles
        .iter()
        .filter(|role| !roles().any(|known| *known == written(&role.0)))
    {
        let message = format!("this application declares no role `{}`", written(name));
        report.error_with(name.span(), message, suggest(&name.name.text, roles()));
    }
}

fn enum_type(home: &str, declaration: &ast::EnumDecl) -> Arc<EnumType> {
    let variants = declaration
        .variants
        .iter()
        .map(|variant| variant.text.clone())
        .collect();
    Arc::new(EnumType::new(
        TypeName::new(home, &declaration.name.text),
        variants,
    ))
}

impl Declared {
    /// Whether the items are exported is checked later, against the interface.
    fn add_use(&mut self, declaration: &ast::UseDecl, used: &Resolver, report: &mut Report) {
        let found = used(&declaration.home.text);
        let home = found.map_or(&*declaration.home.text, |found| found.0);
        if home == self.schema.home() {
            return report.error(declaration.home.span, "an application cannot use itself");
        }
        for (name, alias) in &declaration.items {
            let choices =
                found.and_then(|found| found.1.enums.iter().find(|it| it.name.text == name.text));
            for spelling in [
                alias.text.clone(),
                format!("{}.{}", declaration.home.text, name.text),
            ] {
                match choices {
                    Some(choices) => drop(
                        self.enums
                            .entry(spelling)
                            .or_insert(enum_type(home, choices)),
                    ),
                    None => drop(
                        self.types
                            .entry(spelling)
                            .or_insert(TypeName::new(home, &name.text)),
                    ),
                }
            }
        }
    }

    fn add_functions(&mut self, syntax: &ast::Specification, report: &mut Report) {
        refuse_repeats(
            syntax.functions.iter().map(|it| &it.name),
            "a function",
            report,
        );
        for ast::FunctionDecl {
            name,
            parameters,
            result,
        } in &syntax.functions
        {
            if crate::ir::check::is_built_in(&name.text)
                || syntax.routines.iter().any(|it| it.name.text == name.text)
            {
                report.error(
                    name.span,
                    format!(
                        "`{}` is a built-in function, or the name of a routine",
                        name.text
                    ),
                );
            }
            for default in parameters.iter().flat_map(|it| &it.default) {
                report.error(
                    default.span,
                    "the parameters of a function have no defaults",
                );
            }
            let mut value_type = |ty: &TypeExpr| match ty {
                TypeExpr::Union(names) if self.types.contains_key(&written(&names[0])) => {
                    report.error_with(
                        names[0].span(),
                        "a function takes and gives values, and no elements",
                        "pass it the attributes that it needs".to_owned(),
                    );
                    ValueType::String
                }
                _ => self.value_type(ty, report).unwrap_or(ValueType::String),
            };
            let parameters = parameters
                .iter()
                .map(|it| (it.name.text.clone(), value_type(&it.ty), it.optional))
                .collect();
            let function = External {
                number: self.functions.len(),
                name: name.text.clone(),
                parameters,
                result: value_type(result),
            };
            self.functions
                .entry(name.text.clone())
                .or_insert(Arc::new(Native::Function(function)));
        }
    }

    fn type_name(&self, name: &Qualified, report: &mut Report) -> Option<TypeName> {
        let found = self.types.get(&written(name)).cloned();
        if found.is_none() {
            let help = match &name.home {
                Some(home) => Some(format!("add `use {} {{ {} }}`", home.text, name.name.text)),
                None => suggest(
                    &name.name.text,
                    self.types.keys().filter(|_| !report.is_full()),
                ),
            };
            report.error_with(
                name.span(),
                format!("there is no node or edge type `{}`", written(name)),
                help,
            );
        }
        found
    }

    fn type_def(&self, home: &str, declaration: &ast::TypeDecl, report: &mut Report) -> TypeDef {
        let kind = if declaration.kind == TypeKind::Node {
            Kind::Node
        } else {
            Kind::Edge
        };
        let mut def = TypeDef::new(&declaration.name.text, kind);
        (def.is_abstract, def.restrict) = (declaration.is_abstract, declaration.restrict);
        def.form = declaration.form;
        def.roles = declaration
            .roles
            .iter()
            .map(|(name, cardinality)| (written(name), *cardinality))
            .collect();
        def.indexes = declaration
            .indexes
            .iter()
            .map(|(name, is_unique)| Index::new(&name.text, *is_unique))
            .collect();
        for supertype in &declaration.supertypes {
            match self.type_name(supertype, report) {
                Some(found) if found.home == home => def.supertypes.push(found.name),
                Some(found) => {
                    let message = format!(
                        "a type cannot extend `{}`, which belongs to {}",
                        found.name, found.home
                    );
                    report.error_with(
                        supertype.span(),
                        message,
                        "point at it with an edge instead".to_owned(),
                    );
                }
                None => {}
            }
        }
        for end in &declaration.ends {
            let types = end
                .types
                .iter()
                .filter_map(|name| self.type_name(name, report))
                .collect();
            def.ends.push(EndDef::new(types, end.cardinality));
        }
        if let Some(excess) = declaration.attributes.get(limits::TYPES) {
            report.error(
                excess.typed.name.span,
                format!("a type may have at most {} attributes", limits::TYPES),
            );
            return def;
        }
        refuse_repeats(
            declaration.attributes.iter().map(|it| &it.typed.name),
            "an attribute",
            report,
        );
        for second in declaration.attributes.iter().filter(|it| it.key).skip(1) {
            let help = "mark further attributes with `unique`".to_owned();
            report.error_with(
                second.typed.name.span,
                "a type declares one key at most",
                help,
            );
        }
        def.attributes = declaration
            .attributes
            .iter()
            .map(|it| self.attribute(it, report))
            .collect();
        def
    }

    fn attribute(&self, declaration: &ast::AttributeDecl, report: &mut Report) -> Attribute {
        let typed = &declaration.typed;
        let value_type = self.value_type(&typed.ty, report);
        let mut attribute = Attribute::new(
            &typed.name.text,
            value_type.clone().unwrap_or(ValueType::String),
        );
        (attribute.key, attribute.auto, attribute.optional) =
            (declaration.key, declaration.auto, typed.optional);
        attribute.derived = declaration.derived;
        let Some(value_type) = value_type else {
            return attribute;
        };
        attribute.default = typed
            .default
            .as_ref()
            .and_then(|value| default_value(value, &value_type, report));
        let mistake = match () {
            _ if attribute.key && attribute.optional => "a key cannot be optional",
            _ if attribute.key && matches!(value_type, ValueType::List(_) | ValueType::Float) => {
                "a key cannot be a list or a Float"
            }
            _ if attribute.auto && !(attribute.key && value_type == ValueType::Int) => {
                "only a key of type Int can be `auto`"
            }
            _ if attribute.auto && attribute.default.is_some() => "an `auto` key has no default",
            _ if attribute.default == Some(Value::Null) && !attribute.optional => {
                "only an optional attribute can default to null"
            }
            _ => return attribute,
        };
        report.error(typed.name.span, mistake);
        attribute
    }

    fn value_type(&self, ty: &TypeExpr, report: &mut Report) -> Option<ValueType> {
        let names = match ty {
            TypeExpr::List(item) => {
                return Some(ValueType::List(Box::new(self.value_type(item, report)?)));
            }
            TypeExpr::Union(names) => names,
        };
        let (name, span) = (
            written(&names[0]),
            names[0].span().to(names[names.len() - 1].span()),
        );
        let plain = PLAIN_TYPES
            .into_iter()
            .find(|plain| plain.0 == name)
            .map(|plain| plain.1);
        match plain.or_else(|| self.enums.get(&name).cloned().map(ValueType::Enum)) {
            Some(found) if names.len() == 1 => return Some(found),
            _ if self.types.contains_key(&name) => {
                report.error_with(
                    span,
                    "an attribute cannot hold an element",
                    "declare an edge type instead".to_owned(),
                );
            }
            Some(_) => report.error(span, "an attribute has one type"),
            None => unknown_value_type(&name, span, self.enums.keys(), report),
        }
        None
    }
}

pub(crate) fn unknown_value_type<'a>(
    name: &str,
    span: Span,
    known: impl Iterator<Item = &'a String>,
    report: &mut Report,
) {
    let familiar = match name.to_lowercase().as_str() {
        "integer" | "long" | "bigint" | "i64" => Some("Int"),
        "text" | "str" | "varchar" => Some("String"),
        "boolean" => Some("Bool"),
        "double" | "real" | "f64" => Some("Float"),
        "timestamp" | "time" => Some("DateTime"),
        _ => None,
    };
    let known = known
        .map(String::as_str)
        .chain(PLAIN_TYPES.map(|plain| plain.0))
        .filter(|_| !report.is_full());
    let help = familiar
        .map(|it| format!("did you mean `{it}`?"))
        .or_else(|| suggest(name, known));
    report.error_with(span, format!("there is no type `{name}`"), help);
}

/// A default, which is a literal.
pub(crate) fn default_value(
    expr: &ast::Expr,
    wanted: &ValueType,
    report: &mut Report,
) -> Option<Value> {
    let Some(value) = literal(expr, wanted) else {
        report.error_with(
            expr.span,
            "a default must be a literal",
            "such as 0, 'text', true or []".to_owned(),
        );
        return None;
    };
    let checked = Datum::from_argument(&value, wanted)
        .map_err(|error| report.error(expr.span, error.to_string()));
    Some(to_value(&checked.ok()?, &mut |_| Value::Null))
}

fn literal(expr: &ast::Expr, wanted: &ValueType) -> Option<Value> {
    let conversions = [Function::ToDate, Function::ToDateTime, Function::ToDecimal];
    Some(match (&expr.kind, wanted) {
        (ExprKind::Null, _) => Value::Null,
        (ExprKind::Bool(value), _) => Value::Bool(*value),
        (ExprKind::Integer(value), _) => Value::Int(*value),
        (ExprKind::Fraction(text), ValueType::Decimal) => Value::Untyped(text.clone()),
        (ExprKind::Fraction(text), _) => Value::Float(text.parse().ok()?),
        (ExprKind::Text(text), _) => Value::String(text.clone()),
        (ExprKind::List, _) => {
            let item = if let ValueType::List(item) = wanted {
                item
            } else {
                wanted
            };
            Value::List(
                expr.operands
                    .iter()
                    .map(|it| literal(it, item))
                    .collect::<Option<_>>()?,
            )
        }
        (ExprKind::Call { name, .. }, _)
            if conversions
                .iter()
                .any(|it| it.name().eq_ignore_ascii_case(&name.name.text)) =>
        {
            literal(expr.operands.first()?, wanted)?
        }
        _ => return None,
    })
}
