//! `SET x = map` and `SET x += map`, as a value for each attribute.
//!
//! Unless the map is written out, only its run tells which entries it has. So the value for an
//! attribute is `CASE WHEN 'name' IN keys(map) THEN map.name ELSE … END`.

use pleach_schema::Attribute;

use super::assignment::NewValue;
use crate::datum::{Datum, Function};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::{equal, int, or, searched_case, size, text};
use crate::ir::{Expr, Node, Op, Read, Type};
use crate::language::ast::{Name, SetItem, SetKind};

impl<'a> Checker<'a> {
    /// The source is a map, or an element whose attributes are taken.
    pub(super) fn values_from_map(
        &mut self,
        element: &Expr,
        source: Expr,
        item: &SetItem,
        guards: &mut Vec<Op>,
    ) -> Vec<NewValue> {
        let span = item.span();
        let resets_others = matches!(item.kind, SetKind::Replace);
        let is_from_element =
            source.ty.elements().is_some() || matches!(source.node, Node::Read(Read::Properties));
        let map = self.properties(source, span);
        let attributes = self.stored_attributes(element);
        let find = |name: &str| attributes.iter().copied().find(|it| it.name == name);

        let mut names: Vec<String> = match &map.ty {
            Type::Map(Some(fields)) => fields.iter().map(|(name, _)| name.to_string()).collect(),
            _ => attributes.iter().map(|it| it.name.clone()).collect(),
        };
        if !matches!(map.node, Node::Map(_)) {
            guards.extend(self.entry_guards(element, &map, &names, span));
        }
        // The other element's subtypes may have attributes of which this one knows nothing.
        if is_from_element {
            names.retain(|name| find(name).is_some());
        }
        if resets_others {
            for attribute in &attributes {
                if !names.contains(&attribute.name) {
                    names.push(attribute.name.clone());
                }
            }
        }

        let mut values = Vec::new();
        for name in names {
            let name = Name::new(name, span);
            if let Some(value) = written_entry(&map, &name.text) {
                values.push(NewValue {
                    name,
                    value: value.clone(),
                    span,
                    is_explicit: true,
                });
                continue;
            }
            let attribute = find(&name.text);
            let is_key = attribute.is_some_and(|it| it.key);
            let otherwise = if resets_others && !is_key {
                default_of(attribute)
            } else {
                self.property(element.clone(), &name)
            };
            let value = self.entry_or(&map, &name, otherwise);
            values.push(NewValue {
                name,
                value,
                span,
                is_explicit: false,
            });
        }
        values
    }

    /// The attributes that any of the element's types stores, one for each name.
    fn stored_attributes(&self, element: &Expr) -> Vec<&'a Attribute> {
        let mut attributes = Vec::new();
        for id in element.ty.element_types().iter() {
            attributes.extend(self.view.attributes(id).iter().filter(|it| !it.derived));
        }
        attributes.sort_by_key(|attribute| &attribute.name);
        attributes.dedup_by_key(|attribute| &attribute.name);
        attributes
    }

    /// The map's entry if it has one, even if that is null.
    fn entry_or(&mut self, map: &Expr, name: &Name, otherwise: Expr) -> Expr {
        let args = vec![text(&name.text), keys(map.clone())];
        let is_given = Expr::call(Function::In, args, Type::Bool);
        let given = self.property(map.clone(), name);
        let ty = given.ty.unify(&otherwise.ty);
        searched_case(vec![is_given, given, otherwise], ty)
    }

    /// Asserts that a map has no entry for which the element has no attribute. `names` are all that
    /// it may have.
    fn entry_guards(
        &mut self,
        element: &Expr,
        map: &Expr,
        names: &[String],
        span: Span,
    ) -> Vec<Op> {
        let mut guards = Vec::new();
        if !matches!(map.ty, Type::Map(Some(_))) {
            let message = "the map has an entry that is no attribute of the element";
            guards.push(self.guard(has_only_keys(map, names), message, span));
        }
        let types = element.ty.element_types();
        for name in names {
            if let Some(is_owner) = self.type_test(element, &self.owners_of(name, &types)) {
                let entry = self.property(map.clone(), &Name::new(name, span));
                let condition = or(vec![entry.test(Function::IsNull), is_owner]);
                let message = format!("this element has no attribute `{name}`");
                guards.push(self.guard(condition, &message, span));
            }
        }
        guards
    }
}

/// The value of an entry, if the map is written out and has it.
fn written_entry<'e>(map: &'e Expr, name: &str) -> Option<&'e Expr> {
    let Node::Map(names) = &map.node else {
        return None;
    };
    let at = names.iter().position(|it| **it == *name)?;
    Some(&map.args[at])
}

/// What an attribute is reset to.
fn default_of(attribute: Option<&Attribute>) -> Expr {
    if let Some(attribute) = attribute
        && let Some(default) = &attribute.default
        && let Ok(value) = Datum::from_argument(default, &attribute.value_type)
    {
        return Expr::constant(value);
    }
    Expr::null()
}

fn keys(map: Expr) -> Expr {
    Expr::call(Function::Keys, vec![map], Type::list(Type::String))
}

/// Laid over a map that has just these keys, the map adds none.
fn has_only_keys(map: &Expr, names: &[String]) -> Expr {
    let allowed = Node::Map(names.iter().map(|name| name.as_str().into()).collect());
    let allowed = Expr::new(allowed, vec![Expr::null(); names.len()], Type::Map(None));
    let both = Expr::new(Node::Overlay, vec![allowed, map.clone()], Type::Map(None));
    equal(size(keys(both)), int(names.len() as i64))
}
