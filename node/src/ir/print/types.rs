//! Types and labels as text.

use pleach_schema::{TypeId, TypeSet};

use super::{Printer, joined, quote_name};
use crate::ir::Type;

impl Printer<'_> {
    pub(super) fn type_name(&self, id: TypeId) -> String {
        quote_name(&self.catalog.info(id).name)
    }

    pub(super) fn parameter_type(&self, ty: &Type) -> String {
        match ty {
            Type::Null => "Any".into(),
            Type::Path(_) => self.parameter_type(&ty.without_paths()),
            Type::List(item) => format!("List<{}>", self.parameter_type(item)),
            Type::Enum(choices) => quote_name(&choices.name.name),
            Type::Element(types) => self.element_type(types),
            other => other.show(self.catalog),
        }
    }

    /// The reader's own types by their names, and all others as `Any.Reference`.
    fn element_type(&self, types: &TypeSet) -> String {
        let own = types.filter(|id| Some(self.catalog.info(id).home) == self.reader);
        let mut names = Vec::new();
        for root in self.catalog.roots(&own).iter() {
            names.extend(self.parts(root).map(|part| self.type_name(part)));
        }
        if own != *types || own.is_empty() {
            names.push("Any.Reference".to_owned());
        }
        names.join(" | ")
    }

    /// A label for exactly these types, such as `A&!(B)|C`: each term is a type without those of
    /// its subtypes that are not wanted.
    pub(crate) fn label(&self, types: &TypeSet) -> String {
        let mut terms = Vec::new();
        let mut uncovered = types.clone();
        while let Some(root) = self.catalog.roots(&uncovered).iter().next() {
            let mut term = self.simple_label(root);
            let mut covered = self.matched_by(root);
            let unwanted = covered.filter(|id| !types.contains(id));
            for excluded in self.catalog.roots(&unwanted).iter() {
                term += &format!("&!({})", self.simple_label(excluded));
                // This may also exclude wanted subtypes, which then get terms of their own.
                let lost = self.matched_by(excluded);
                covered = covered.filter(|id| !lost.contains(id));
            }
            terms.push(term);
            uncovered = uncovered.filter(|id| id != root && !covered.contains(id));
        }
        terms.join("|")
    }

    fn simple_label(&self, id: TypeId) -> String {
        joined(self.parts(id).map(|part| self.type_name(part)), "&")
    }

    /// The types that its [`simple_label`](Self::simple_label) matches.
    fn matched_by(&self, id: TypeId) -> TypeSet {
        let subtypes = |part| self.catalog.info(part).subtypes.clone();
        let common = self
            .parts(id)
            .map(subtypes)
            .reduce(|a, b| a.intersection(&b));
        common.unwrap_or_default()
    }

    /// The type, or those that it stands for if an interface made it up as `A&B`.
    fn parts(&self, id: TypeId) -> impl Iterator<Item = TypeId> {
        let info = self.catalog.info(id);
        let names = info.name.split('&');
        names.filter_map(|name| self.catalog.find(info.home, name))
    }
}
