//! A specification as data, for tools that complete names, read files or draw.

use pleach_schema::{Attribute, Form, Kind, TypeId, TypeSet, Value};

use crate::datum::record;
use crate::ir::{Module, Routine, SOURCE, TARGET, enum_of, quote_name};

impl Module {
    pub(crate) fn describe(&self) -> Value {
        let view = &self.view;
        let types = view
            .reachable()
            .filter(|id| view.catalog.info(id).form != Form::Meta);
        let types = types.iter().map(|id| self.describe_type(id));
        let routines = self.routines.iter().filter(|it| view.may_call(it));
        let routines = routines.map(|routine| self.describe_routine(routine));
        let functions: Vec<String> = view.functions.keys().cloned().collect();
        let peers = self.peer_views.keys().map(|it| self.describe_peer(it));
        record([
            ("application", self.name().into()),
            ("types", Value::List(types.collect())),
            ("routines", Value::List(routines.collect())),
            ("functions", functions.into()),
            ("peers", Value::List(peers.collect())),
        ])
    }

    fn describe_peer(&self, peer: &str) -> Value {
        let offered = self.names_offered_to(peer).into_iter();
        let exports = offered.map(|(name, what)| (name, what.into()));
        record([
            ("name", peer.into()),
            ("exports", Value::Map(exports.collect())),
        ])
    }

    fn describe_type(&self, id: TypeId) -> Value {
        let catalog = self.catalog();
        let info = catalog.info(id);
        let kind = match (info.form, info.kind) {
            (Form::Relation, _) => "relation",
            (Form::Role, _) => "role",
            (Form::Containment, _) => "containment",
            (_, Kind::Node) => "node",
            _ => "edge",
        };
        let supertypes = info.supertypes.filter(|above| above != id);
        let attributes = info.attributes.iter().map(describe_attribute);
        let end = |side: usize| match info.ends.get(side) {
            Some(end) => self.full_names(&catalog.roots(&end.types)),
            None => Value::List(Vec::new()),
        };
        record([
            ("id", self.full_name(id).into()),
            ("name", info.name.as_str().into()),
            ("home", catalog.home_name(info.home).into()),
            ("label", self.label(id).into()),
            ("kind", kind.into()),
            ("abstract", info.is_abstract.into()),
            ("supertypes", self.full_names(&supertypes)),
            ("attributes", Value::List(attributes.collect())),
            ("from", end(SOURCE)),
            ("to", end(TARGET)),
        ])
    }

    /// How a statement here names the type, if it can.
    fn label(&self, id: TypeId) -> Option<String> {
        let mut names = self.view.types.iter();
        let (name, _) = names.find(|(name, known)| **known == id && !name.contains('.'))?;
        Some(quote_name(name))
    }

    fn full_name(&self, id: TypeId) -> String {
        let info = self.catalog().info(id);
        format!("{}.{}", self.catalog().home_name(info.home), info.name)
    }

    fn full_names(&self, types: &TypeSet) -> Value {
        Value::List(types.iter().map(|id| self.full_name(id).into()).collect())
    }

    fn describe_routine(&self, routine: &Routine) -> Value {
        let catalog = self.catalog();
        let parameters = routine.parameters.iter().map(|parameter| {
            record([
                ("name", parameter.name.as_str().into()),
                ("type", parameter.ty.show(catalog).into()),
                ("optional", parameter.default.is_some().into()),
                ("default", parameter.default.clone().into()),
            ])
        });
        let columns = routine
            .column_types()
            .map(|(name, ty)| record([("name", name.into()), ("type", ty.show(catalog).into())]));
        record([
            ("name", routine.name.as_str().into()),
            ("home", catalog.home_name(routine.home()).into()),
            ("kind", routine.kind.keyword().into()),
            ("writes", routine.writes.into()),
            ("parameters", Value::List(parameters.collect())),
            ("columns", Value::List(columns.collect())),
        ])
    }
}

fn describe_attribute(attribute: &Attribute) -> Value {
    let values = enum_of(&attribute.value_type).map(|it| it.variants.clone());
    record([
        ("name", attribute.name.as_str().into()),
        ("type", attribute.value_type.to_string().into()),
        ("values", values.into()),
        ("optional", attribute.optional.into()),
        ("key", attribute.key.into()),
        ("auto", attribute.auto.into()),
        ("derived", attribute.derived.into()),
        ("default", attribute.default.clone().into()),
    ])
}
