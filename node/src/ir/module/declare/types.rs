//! One type declaration, and its attributes.

use pleach_schema::{Attribute, EndDef, Index, TypeDef, TypeName, Value, ValueType};

use super::Declared;
use crate::diagnostic::Report;
use crate::ir::module::refuse_repeats;
use crate::ir::module::values::{default_value, plain_type, report_unknown_type};
use crate::language::ast::{self, Qualified, TypeExpr};
use crate::limits;

/// It takes the place of a value type that has a mistake, so that the check can go on.
pub(super) const STAND_IN: ValueType = ValueType::String;

impl Declared {
    pub(super) fn type_def(&self, declaration: &ast::TypeDecl, report: &mut Report) -> TypeDef {
        let mut def = TypeDef::new(&declaration.name.text, declaration.kind);
        def.form = declaration.form;
        def.is_abstract = declaration.is_abstract;
        def.restrict = declaration.restrict;
        for role in &declaration.roles {
            def.roles.push((role.name.text(), role.cardinality));
        }
        for index in &declaration.indexes {
            def.indexes
                .push(Index::new(&index.attribute.text, index.is_unique));
        }
        for name in &declaration.supertypes {
            def.supertypes.extend(self.supertype(name, report));
        }
        for end in &declaration.ends {
            let types = end.types.iter().filter_map(|it| self.type_name(it, report));
            def.ends.push(EndDef::new(types.collect(), end.cardinality));
        }
        def.attributes = self.attributes(&declaration.attributes, report);
        def
    }

    fn type_name(&self, name: &Qualified, report: &mut Report) -> Option<TypeName> {
        let text = name.text();
        if let Some(found) = self.types.get(&text) {
            return Some(found.clone());
        }
        let help = match &name.home {
            Some(home) => Some(format!("add `use {} {{ {} }}`", home.text, name.name.text)),
            None => report.suggest(&text, self.types.keys()),
        };
        let message = format!("there is no node or edge type `{text}`");
        report.error_with(name.span(), message, help);
        None
    }

    fn supertype(&self, written: &Qualified, report: &mut Report) -> Option<String> {
        let TypeName { home, name, .. } = self.type_name(written, report)?;
        if home == self.home() {
            return Some(name);
        }
        let message = format!("a type cannot extend `{name}`, which belongs to {home}");
        report.error_with(written.span(), message, "point at it with an edge instead");
        None
    }

    fn attributes(
        &self,
        declarations: &[ast::AttributeDecl],
        report: &mut Report,
    ) -> Vec<Attribute> {
        if let Some(excess) = declarations.get(limits::TYPES) {
            let message = format!("a type may have at most {} attributes", limits::TYPES);
            report.error(excess.typed.name.span, message);
            return Vec::new();
        }
        refuse_repeats(
            declarations.iter().map(|it| &it.typed.name),
            "an attribute",
            report,
        );
        for further in declarations.iter().filter(|it| it.key).skip(1) {
            let help = "mark further attributes with `unique`";
            report.error_with(
                further.typed.name.span,
                "a type declares one key at most",
                help,
            );
        }
        declarations
            .iter()
            .map(|it| self.attribute(it, report))
            .collect()
    }

    fn attribute(&self, declaration: &ast::AttributeDecl, report: &mut Report) -> Attribute {
        let typed = &declaration.typed;
        let mut attribute = Attribute::new(&typed.name.text, STAND_IN);
        attribute.key = declaration.key;
        attribute.auto = declaration.auto;
        attribute.derived = declaration.derived;
        attribute.optional = typed.optional;

        let Some(value_type) = self.value_type(&typed.ty, report) else {
            return attribute;
        };
        if let Some(default) = &typed.default {
            attribute.default = default_value(default, &value_type, report);
        }
        attribute.value_type = value_type;
        if let Some(contradiction) = contradiction(&attribute) {
            report.error(typed.name.span, contradiction);
        }
        attribute
    }

    pub(super) fn value_type(&self, written: &TypeExpr, report: &mut Report) -> Option<ValueType> {
        match written {
            TypeExpr::List(item) => Some(ValueType::List(Box::new(self.value_type(item, report)?))),
            TypeExpr::Union(names) => self.named_value_type(names, report),
        }
    }

    fn named_value_type(&self, names: &[Qualified], report: &mut Report) -> Option<ValueType> {
        let name = names[0].text();
        let as_enum = || self.enums.get(&name).cloned().map(ValueType::Enum);
        let found = plain_type(&name).or_else(as_enum);
        if found.is_some() && names.len() == 1 {
            return found;
        }

        let span = names[0].span().to(names[names.len() - 1].span());
        if self.types.contains_key(&name) {
            let help = "declare an edge type instead";
            report.error_with(span, "an attribute cannot hold an element", help);
        } else if found.is_some() {
            report.error(span, "an attribute has one type");
        } else {
            report_unknown_type(&name, span, self.enums.keys(), report);
        }
        None
    }
}

/// What does not go together in the declaration of an attribute.
fn contradiction(attribute: &Attribute) -> Option<&'static str> {
    let Attribute {
        key,
        auto,
        optional,
        value_type,
        default,
        ..
    } = attribute;
    if *key && *optional {
        Some("a key cannot be optional")
    } else if *key && matches!(value_type, ValueType::List(_) | ValueType::Float) {
        Some("a key cannot be a list or a Float")
    } else if *auto && !(*key && *value_type == ValueType::Int) {
        Some("only a key of type Int can be `auto`")
    } else if *auto && default.is_some() {
        Some("an `auto` key has no default")
    } else if *default == Some(Value::Null) && !optional {
        Some("only an optional attribute can default to null")
    } else {
        None
    }
}
