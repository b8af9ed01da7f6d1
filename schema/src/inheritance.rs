//! Resolves `extends`: orders the types, merges their attributes, and finds what cannot be
//! inherited.
//!
//! A type's *lineage* is all its supertypes, each after those that it extends, and then itself.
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
            let first_supertype = schema.direct_supertypes(position).next();
            let base = first_supertype.filter(|&above| clashes[above].is_empty());
            schema.merged[position] =
                schema.merge_attributes(position, base, &mut clashes[position]);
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
        let mut positions = HashMap::new();
        for (position, def) in types.iter().enumerate() {
            positions.insert(def.name.clone(), position);
        }
        let direct = valid_supertypes(&types, &positions, errors);
        let lineage = lineages(&types, direct, errors);

        // What was reported is dropped.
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
        let names = self.types[position].supertypes.iter();
        names.filter_map(|name| self.position(name))
    }

    /// All attributes of a type. `base` is a supertype with whose lineage that of the type starts,
    /// and whose attributes have been merged.
    pub(crate) fn merge_attributes(
        &self,
        position: usize,
        base: Option<usize>,
        errors: &mut Vec<SchemaError>,
    ) -> Option<Arc<[Attribute]>> {
        let (inherited, covered) = match base {
            Some(base) => (self.attributes_at(base), self.lineage[base].len()),
            None => (&[][..], 0),
        };
        let rest = &self.lineage[position][covered..];
        let added: Vec<&Attribute> = rest
            .iter()
            .flat_map(|&above| &self.types[above].attributes)
            .collect();
        if added.is_empty()
            && let Some(base) = base
            && let Some(shared) = &self.merged[base]
        {
            return Some(shared.clone());
        }

        let mut merged = inherited.to_vec();
        let mut places: HashMap<&str, usize> =
            HashMap::with_capacity(inherited.len() + added.len());
        for (place, attribute) in inherited.iter().enumerate() {
            places.insert(&attribute.name, place);
        }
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

/// For each type, the positions of the supertypes that it names and may extend.
fn valid_supertypes(
    types: &[TypeDef],
    positions: &HashMap<String, usize>,
    errors: &mut Vec<SchemaError>,
) -> Vec<Vec<usize>> {
    let mut direct = Vec::new();
    for def in types {
        let mut valid = Vec::new();
        for name in &def.supertypes {
            match find_supertype(def, name, types, positions) {
                Ok(position) => valid.push(position),
                Err(message) => errors.push(SchemaError::new(&def.name, message)),
            }
        }
        direct.push(valid);
    }
    direct
}

fn find_supertype(
    def: &TypeDef,
    name: &str,
    types: &[TypeDef],
    positions: &HashMap<String, usize>,
) -> Result<usize, String> {
    let own = &def.name;
    let Some(&position) = positions.get(name) else {
        return Err(format!(
            "`{own}` extends `{name}`, which this application does not declare"
        ));
    };
    let is_relational = |def: &TypeDef| matches!(def.form, Form::Relation | Form::Role);
    if is_relational(&types[position]) != is_relational(def) {
        return Err(format!(
            "`{own}` cannot extend `{name}`: a relation extends only relations, and a role only \
             roles"
        ));
    }
    if types[position].kind != def.kind {
        return Err(format!(
            "`{own}` cannot extend `{name}`: one is a node type, the other an edge type"
        ));
    }
    Ok(position)
}

/// It works in rounds and not by recursion, since a long chain of supertypes must not overflow the
/// stack. A lineage is empty until it is known.
fn lineages(
    types: &[TypeDef],
    mut direct: Vec<Vec<usize>>,
    errors: &mut Vec<SchemaError>,
) -> Vec<Vec<usize>> {
    let mut lineages: Vec<Vec<usize>> = vec![Vec::new(); types.len()];
    while let Some(first_unknown) = lineages.iter().position(Vec::is_empty) {
        let mut has_advanced = false;
        for position in first_unknown..types.len() {
            let is_known = |position: &usize| !lineages[*position].is_empty();
            if !is_known(&position) && direct[position].iter().all(is_known) {
                lineages[position] = lineage_of(position, &direct[position], &lineages);
                has_advanced = true;
            }
        }
        if has_advanced {
            continue;
        }

        // Walking up through unknown supertypes for long enough ends on a cycle itself.
        let mut on_cycle = first_unknown;
        for _ in types {
            if let Some(&above) = direct[on_cycle]
                .iter()
                .find(|&&above| lineages[above].is_empty())
            {
                on_cycle = above;
            }
        }
        let name = &types[on_cycle].name;
        let message = format!("`{name}` extends itself, directly or through other types");
        errors.push(SchemaError::new(name, message));
        direct[on_cycle].retain(|&above| !lineages[above].is_empty());
    }
    lineages
}

/// The lineages of its supertypes one after another, each type only once, and then itself.
fn lineage_of(position: usize, supertypes: &[usize], lineages: &[Vec<usize>]) -> Vec<usize> {
    let mut is_listed = vec![false; lineages.len()];
    let mut lineage = Vec::new();
    for &supertype in supertypes {
        for &above in &lineages[supertype] {
            if !is_listed[above] {
                is_listed[above] = true;
                lineage.push(above);
            }
        }
    }
    lineage.push(position);
    lineage
}

/// Joins two declarations of one attribute of the named type.
fn merge(
    earlier: &mut Attribute,
    later: &Attribute,
    type_name: &str,
    errors: &mut Vec<SchemaError>,
) {
    let has_it = format_args!("`{type_name}` has the attribute `{}`", later.name);
    if earlier.value_type != later.value_type {
        let message = format!(
            "{has_it} twice, as {} and as {}",
            earlier.value_type, later.value_type
        );
        errors.push(SchemaError::new(type_name, message));
        return;
    }
    if earlier.derived != later.derived {
        errors.push(SchemaError::new(
            type_name,
            format!("{has_it} both stored and derived"),
        ));
    }
    // An element is one of each of its supertypes, so the stricter declaration holds.
    earlier.optional &= later.optional;
    earlier.key |= later.key;
    earlier.auto |= later.auto;
    if later.default.is_some() {
        earlier.default.clone_from(&later.default);
    }
}
