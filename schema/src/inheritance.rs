//! Resolves `extends`: orders the types, merges their attributes, and finds what cannot be inherited.

use std::collections::HashMap;

use crate::definition::{Attribute, Form, Schema, TypeDef};

/// A declaration that contradicts another.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SchemaError {
    type_name: String,
    message: String,
}

impl SchemaError {
    pub(crate) fn new(type_name: &str, message: String) -> Self {
        Self { type_name: type_name.to_owned(), message }
    }

    /// The type whose declaration is at fault.
    pub fn type_name(&self) -> &str {
        &self.type_name
    }
}

impl Schema {
    /// Resolves the inheritance among `types`. A faulty `extends` is reported and then ignored, so the schema
    /// can still serve to find further mistakes.
    pub fn new(home: impl Into<String>, mut types: Vec<TypeDef>) -> (Self, Vec<SchemaError>) {
        let mut errors = Vec::new();
        let lineage = lineages(&types, &mut errors);
        for position in 0..types.len() {
            let kept: Vec<String> = lineage[position].iter().map(|&above| types[above].name.clone()).collect();
            types[position].supertypes.retain(|name| kept[..kept.len() - 1].contains(name));
        }
        let attributes = lineage.iter().map(|line| merged_attributes(&types, line, &mut errors)).collect();
        (Self { home: home.into(), types, lineage, attributes }, errors)
    }
}

fn is_relational(def: &TypeDef) -> bool {
    matches!(def.form, Form::Relation | Form::Role)
}

fn lineages(types: &[TypeDef], errors: &mut Vec<SchemaError>) -> Vec<Vec<usize>> {
    let positions: HashMap<&str, usize> = types.iter().enumerate().map(|(at, def)| (&*def.name, at)).collect();
    let mut direct: Vec<Vec<usize>> = Vec::new();
    for def in types {
        let mut found = Vec::new();
        for name in &def.supertypes {
            let message = match positions.get(name.as_str()) {
                Some(&above) if is_relational(&types[above]) != is_relational(def) => {
                    format!(
                        "`{}` cannot extend `{name}`: a relation extends only relations, and a role only roles",
                        def.name
                    )
                }
                Some(&above) if types[above].kind == def.kind => {
                    found.push(above);
                    continue;
                }
                Some(_) => {
                    format!("`{}` cannot extend `{name}`: one is a node type, the other an edge type", def.name)
                }
                None => format!("`{}` extends `{name}`, which this application does not declare", def.name),
            };
            errors.push(SchemaError::new(&def.name, message));
        }
        direct.push(found);
    }

    // Rounds instead of recursion: a long chain of supertypes must not overflow the stack.
    let mut lineage: Vec<Vec<usize>> = vec![Vec::new(); types.len()];
    while let Some(waiting) = lineage.iter().position(Vec::is_empty) {
        let mut progress = false;
        for position in waiting..types.len() {
            if lineage[position].is_empty() && direct[position].iter().all(|&above| !lineage[above].is_empty()) {
                let mut seen = vec![false; types.len()];
                let inherited = direct[position].iter().flat_map(|&above| &lineage[above]).copied();
                let fresh = inherited.filter(|&above| !std::mem::replace(&mut seen[above], true));
                lineage[position] = fresh.chain([position]).collect();
                progress = true;
            }
        }
        if !progress {
            // Walking up through unresolved supertypes for long enough ends on the cycle itself.
            let mut on_cycle = waiting;
            for _ in types {
                on_cycle = *direct[on_cycle].iter().find(|&&above| lineage[above].is_empty()).unwrap_or(&on_cycle);
            }
            let name = &types[on_cycle].name;
            errors
                .push(SchemaError::new(name, format!("`{name}` extends itself, directly or through other types")));
            direct[on_cycle].retain(|&above| !lineage[above].is_empty());
        }
    }
    lineage
}

fn merged_attributes(types: &[TypeDef], lineage: &[usize], errors: &mut Vec<SchemaError>) -> Vec<Attribute> {
    let own = &types[lineage[lineage.len() - 1]];
    let mut merged: Vec<Attribute> = Vec::new();
    for def in lineage.iter().map(|&position| &types[position]) {
        for attribute in &def.attributes {
            let Some(earlier) = merged.iter_mut().find(|earlier| earlier.name == attribute.name) else {
                merged.push(attribute.clone());
                continue;
            };
            if earlier.value_type != attribute.value_type {
                let message = format!(
                    "`{}` has the attribute `{}` twice, as {} and as {}",
                    own.name, attribute.name, earlier.value_type, attribute.value_type
                );
                errors.push(SchemaError::new(&own.name, message));
                continue;
            }
            if earlier.derived != attribute.derived {
                let message =
                    format!("`{}` has the attribute `{}` both stored and derived", own.name, attribute.name);
                errors.push(SchemaError::new(&own.name, message));
            }
            // An element is one of each of its supertypes, so the stricter declaration holds.
            earlier.optional &= attribute.optional;
            earlier.key |= attribute.key;
            earlier.auto |= attribute.auto;
            earlier.default = attribute.default.clone().or(earlier.default.take());
        }
    }
    merged
}
