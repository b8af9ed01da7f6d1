//! The specification of each application: it declares and exports its own types, and uses those of
//! the others.

use super::{Constraint, Definition, Form, SIDES, Schema, TARGET, Type, union};
use crate::oracle::syntax::{joined, word_if};
use crate::oracle::value::COLOURS;

/// The attributes that follow `id`, `n`, `s` and `o`.
const OTHER_ATTRIBUTES: &str =
    "b: Bool?, f: Float?, m: Decimal?, t: Date?, w: DateTime?, c: Colour?, l: List<Int>?";

impl Schema {
    pub fn specification(&self, home: usize) -> String {
        let mut text = format!("application A{home}\n");
        if home == 0 {
            text += &format!("enum Colour {{ {} }}\n", COLOURS.join(", "));
            text += "export { Colour }\n";
        } else {
            text += "use A0 { Colour }\n";
        }

        let uses_others = !self.is_tables(home);
        for (number, ty) in self.types.iter().enumerate() {
            if ty.home == home {
                text += &self.exported_type(number, ty);
            } else if uses_others {
                text += &format!("use A{} {{ T{number} }}\n", ty.home);
            }
        }
        for (number, definition) in self.definitions.iter().enumerate() {
            let owner = definition.home.unwrap_or(home);
            if owner == home {
                text += &exported_pattern(number, definition);
            } else if uses_others {
                text += &format!("use A{owner} {{ P{number} }}\n");
            }
        }
        for (number, constraint) in self.constraints.iter().enumerate() {
            if constraint.home == home {
                text += &constraint_declaration(number, constraint);
            }
        }
        text
    }

    fn exported_type(&self, number: usize, ty: &Type) -> String {
        let mut text = type_heading(number, ty);
        if ty.is_root() {
            text += &format!(" {{ {} }}", self.attributes(ty));
        }
        let mut grants = format!("T{number} {{ * }}");
        if !self.is_tables(ty.home) {
            grants += &format!(", set T{number}, create T{number}, delete T{number}");
        }
        format!("{text}\nexport {{ {grants} }}\n")
    }

    fn attributes(&self, ty: &Type) -> String {
        let key = word_if(ty.has_key, "key ");
        let unique = word_if(ty.is_unique, "unique ");
        let mut text =
            format!("{key}id: Int, n: Int = 0, s: String?, {unique}o: Int?, {OTHER_ATTRIBUTES}");
        if let Some(name) = ty.index {
            text += &format!(", index {name}");
        }
        if let Some(value) = &self.derived {
            text += &format!(", derived d: Int = {value}");
        }
        text
    }
}

/// The declaration of a type, up to its attributes.
fn type_heading(number: usize, ty: &Type) -> String {
    let mut name = format!("T{number}");
    if !ty.is_root() {
        let supertypes = ty.supertypes.iter().map(|above| format!("T{above}"));
        name += &format!(" extends {}", joined(supertypes, ", "));
    }
    match (&ty.ends, ty.form) {
        (None, Form::Relation) => format!("relation {name} (T{})", number + 1),
        (None, _) => format!("{}node {name}", word_if(ty.is_abstract, "abstract ")),
        (Some(ends), Form::Role) => format!("role {name} -> {}", union(&ends[TARGET])),
        (Some(ends), form) => {
            let end = |side: usize| union(&ends[side]) + word_if(ty.at_most_one[side], " [0..1]");
            let [source, target] = SIDES.map(end);
            let containment = word_if(form == Form::Containment, "containment ");
            let restrict = word_if(ty.restrict, " on delete restrict");
            format!("{containment}edge {name}: {source} -> {target}{restrict}")
        }
    }
}

fn exported_pattern(number: usize, definition: &Definition) -> String {
    let [a, b] = definition.types.each_ref().map(|types| union(types));
    let bodies = definition
        .alternatives
        .iter()
        .map(|pattern| format!("{{ MATCH {pattern} }}"));
    let bodies = joined(bodies, " or ");
    format!("pattern P{number}(a: {a}, b: {b}) {bodies}\nexport {{ call P{number} }}\n")
}

fn constraint_declaration(number: usize, constraint: &Constraint) -> String {
    let mut text = format!("forbid C{number} {{ MATCH {} }}", constraint.pattern);
    if let Some(repair) = &constraint.repair {
        text += &format!(" repair {{ {repair} }}");
    }
    text + "\n"
}
