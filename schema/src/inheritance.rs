//! Resolves `extends`: orders the types, merges their attributes, and finds what cannot be
//! inherited.
//!
//! A chain of n types has n² inherited attributes, so nothing here may take more than constant time
//! for each.

use std::collections::HashMap;
use std::sync::Arc;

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
        Self {
            type_name: type_name.to_owned(),
            message,
        }
    }

    /// The type whose declaration is at fault.
    pub fn type_name(&self) -> &str {
        &self.type_name
    }
}

impl Schema {
    /// Resolves the inheritance among `types`. A faulty `extends` is reported and then ignored, so
    /// the schema can still serve to find further mistakes.
    pub fn new(home: impl Into<String>, types: Vec<TypeDef>) -> (Self, Vec<SchemaError>) {
        let mut errors = Vec::new();
        let mut schema = Self::unmerged(home.into(), types, &mut errors);
        let mut clashes = vec![Vec::new(); schema.types.len()];
        for position in schema.supertypes_first() {
            // Its lineage starts with that of its first supertype, so it goes on from what was
            // merged for that. It starts afresh if that had a clash, which is then reported for
            // this type too.
            let first = schema
                .direct_supertypes(position)
                .next()
                .filter(|&above| clashes[above].is_empty());
            schema.merged[position] =
                schema.merge_attributes(position, first, &mut clashes[position]);
        }
        errors.extend(clashes.into_iter().flatten());
        (schema, errors)
    }

    /// With its lineages, and with each type's own attributes only.
    pub(crate) fn unmerged(
        home: String,
        mut types: Vec<TypeDef>,
        errors: &mut Vec<SchemaError>,
    ) -> Self {
        let positions = types
            .iter()
            .enumerate()
            .map(|(at, def)| (def.name.clone(), at))
            .collect();
        let lineage = lineages(&types, &positions, errors);
        for (def, line) in types.iter_mut().zip(&lineage) {
            let above = &line[..line.len() - 1];
            def.supertypes
                .retain(|name| positions.get(name).is_some_and(|at| above.contains(at)));
        }
        Self {
            home,
            merged: vec![None; types.len()],
            types,
            lineage,
            positions,
        }
    }

    /// The positions of all types, each after those of its supertypes.
    pub(crate) fn supertypes_first(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.types.len()).collect();
        order.sort_by_key(|&position| self.lineage[position].len());
        order
    }

    pub(crate) fn direct_supertypes(&self, position: usize) -> impl Iterator<Item = usize> {
        self.types[position]
            .supertypes
            .iter()
            .filter_map(|name| self.position(name))
    }

    /// `first` is a supertype with whose lineage that of the type starts, and whose attributes have
    /// been merged.
    pub(crate) fn merge_attributes(
        &self,
        position: usize,
        first: Option<usize>,
        errors: &mut Vec<SchemaError>,
    ) -> Option<Arc<[Attribute]>> {
        let rest = &self.lineage[position][first.map_or(0, |first| self.lineage[first].len())..];
        let inherited = first.map_or(&[][..], |first| self.attributes_at(first));
        let added: Vec<&Attribute> = rest
            .iter()
            .flat_map(|&above| &self.types[above].attributes)
            .collect();
        if let Some(shared) = first
            .and_then(|first| self.merged[first].clone())
            .filter(|_| added.is_empty())
        {
            return Some(shared);
        }
        let mut merged = inherited.to_vec();
        let mut places: HashMap<&str, usize> =
            HashMap::with_capacity(inherited.len() + added.len());
        places.extend(
            inherited
                .iter()
                .enumerate()
                .map(|(at, attribute)| (&*attribute.name, at)),
        );
        for attribute in added {
            let place = *places.entry(&attribute.name).or_insert(merged.len());
            match merged.get_mut(place) {
                Some(earlier) => merge(earlier, attribute, &self.types[position].name, errors),
                None => merged.push(attribute.clone()),
            }
        }
        Some(merged.into())
    }
}

fn is_relational(def: &TypeDef) -> bool {
    matches!(def.form, Form::Relation | Form::Role)
}

fn lineages(
    types: &[TypeDef],
    positions: &HashMap<String, usize>,
    errors: &mut Vec<SchemaError>,
) -> Vec<Vec<usize>> {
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
                    format!(
                        "`{}` cannot extend `{name}`: one is a node type, the other an edge type",
                        def.name
                    )
                }
                None => format!(
                    "`{}` extends `{name}`, which this application does not declare",
                    def.name
                ),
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
            if lineage[position].is_empty()
                && direct[position]
                    .iter()
                    .all(|&above| !lineage[above].is_empty())
            {
                let mut seen = vec![false; types.len()];
                let inherited = direct[position]
                    .iter()
                    .flat_map(|&above| &lineage[above])
                    .copied();
                let fresh = inherited.filter(|&above| !std::mem::replace(&mut seen[above], true));
                lineage[position] = fresh.chain([position]).collect();
                progress = true;
            }
        }
        if !progress {
            // Walking up through unresolved supertypes for long enough ends on the cycle itself.
            let mut on_cycle = waiting;
            for _ in types {
                on_cycle = *direct[on_cycle]
                    .iter()
                    .find(|&&above| lineage[above].is_empty())
                    .unwrap_or(&on_cycle);
            }
            let name = &types[on_cycle].name;
            errors.push(SchemaError::new(
                name,
                format!("`{name}` extends itself, directly or through other types"),
            ));
            direct[on_cycle].retain(|&above| !lineage[above].is_empty());
        }
    }
    lineage
}

/// Joins two declarations of one attribute of the named type.
fn merge(
    earlier: &mut Attribute,
    later: &Attribute,
    type_name: &str,
    errors: &mut Vec<SchemaError>,
) {
    if earlier.value_type != later.value_type {
        let message = format!(
            "`{type_name}` has the attribute `{}` twice, as {} and as {}",
            later.name, earlier.value_type, later.value_type
        );
        return errors.push(SchemaError::new(type_name, message));
    }
    if earlier.derived != later.derived {
        let message = format!(
            "`{type_name}` has the attribute `{}` both stored and derived",
            later.name
        );
        errors.push(SchemaError::new(type_name, message));
    }
    // An element is one of each of its supertypes, so the stricter declaration holds.
    earlier.optional &= later.optional;
    earlier.key |= later.key;
    earlier.auto |= later.auto;
    earlier.default = later.default.clone().or(earlier.default.take());
}
