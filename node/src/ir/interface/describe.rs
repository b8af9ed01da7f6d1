//! A specification as data, for tools that complete names, read files or draw.

use pleach_schema::{Attribute, Form, HomeId, Kind, TypeId, TypeSet, Value};

use crate::datum::record;
use crate::ir::print::quote_name;
use crate::ir::view::enum_of;
use crate::ir::{Module, Routine};

fn attribute(it: &Attribute) -> Value {
    record([
        ("name", it.name.as_str().into()),
        ("type", it.value_type.to_string().into()),
        (
            "values",
            enum_of(&it.value_type)
                .map(|choices| choices.variants.clone())
                .into(),
        ),
        ("optional", it.optional.into()),
        ("key", it.key.into()),
        ("auto", it.auto.into()),
        ("derived", it.derived.into()),
        ("default", it.default.clone().into()),
    ])
}

impl Module {
    pub(crate) fn describe(&self) -> Value {
        let (catalog, reachable) = (self.catalog(), self.view.reachable());
        let types = reachable
            .iter()
            .filter(|&id| catalog.info(id).form != Form::Meta);
        let routines = self
            .routines
            .iter()
            .filter(|routine| self.view.may_call(routine));
        let peer = |name: &String| {
            let offered = self.names_offered_to(name);
            record([
                ("name", name.as_str().into()),
                (
                    "exports",
                    Value::Map(offered.map(|it| (it.0, it.1.into())).collect()),
                ),
            ])
        };
        record([
            ("application", self.name().into()),
            (
                "types",
                Value::List(types.map(|id| self.describe_type(id)).collect()),
            ),
            (
                "routines",
                Value::List(
                    routines
                        .map(|routine| self.describe_routine(routine))
                        .collect(),
                ),
            ),
            (
                "functions",
                self.view
                    .functions
                    .keys()
                    .cloned()
                    .collect::<Vec<_>>()
                    .into(),
            ),
            (
                "peers",
                Value::List(self.peer_views.keys().map(peer).collect()),
            ),
        ])
    }

    fn describe_type(&self, id: TypeId) -> Value {
        let (catalog, info) = (self.catalog(), self.catalog().info(id));
        let full = |id: TypeId| {
            format!(
                "{}.{}",
                catalog.home_name(catalog.info(id).home),
                catalog.info(id).name
            )
        };
        let names = |types: &TypeSet| Value::from(types.iter().map(full).collect::<Vec<_>>());
        let end = |side: usize| {
            names(
                &info
                    .ends
                    .get(side)
                    .map(|end| catalog.roots(&end.types))
                    .unwrap_or_default(),
            )
        };
        let label = self
            .view
            .types
            .iter()
            .find(|entry| *entry.1 == id && !entry.0.contains('.'));
        let kind = match (info.form, info.kind) {
            (Form::Relation, _) => "relation",
            (Form::Role, _) => "role",
            (Form::Containment, _) => "containment",
            (_, Kind::Node) => "node",
            _ => "edge",
        };
        record([
            ("id", full(id).into()),
            ("name", info.name.as_str().into()),
            ("home", catalog.home_name(info.home).into()),
            ("label", label.map(|entry| quote_name(entry.0)).into()),
            ("kind", kind.into()),
            ("abstract", info.is_abstract.into()),
            (
                "supertypes",
                names(&info.supertypes.filter(|above| above != id)),
            ),
            (
                "attributes",
                Value::List(info.attributes.iter().map(attribute).collect()),
            ),
            ("from", end(0)),
            ("to", end(1)),
        ])
    }

    fn describe_routine(&self, routine: &Routine) -> Value {
        let typed = |name: &str, ty: &crate::ir::Type| {
            [
                ("name", name.into()),
                ("type", ty.show(self.catalog()).into()),
            ]
        };
        let parameter = |it: &crate::ir::Parameter| {
            let rest = [
                ("optional", it.default.is_some().into()),
                ("default", it.default.clone().into()),
            ];
            record(typed(&it.name, &it.ty).into_iter().chain(rest))
        };
        record([
            ("name", routine.name.as_str().into()),
            (
                "home",
                self.catalog()
                    .home_name(routine.origin.as_ref().map_or(HomeId::LOCAL, |it| it.0))
                    .into(),
            ),
            ("kind", routine.kind.keyword().into()),
            ("writes", routine.writes.into()),
            (
                "parameters",
                Value::List(routine.parameters.iter().map(parameter).collect()),
            ),
            (
                "columns",
                Value::List(
                    routine
                        .columns
                        .iter()
                        .map(|it| record(typed(&it.0, &it.1.ty)))
                        .collect(),
                ),
            ),
        ])
    }
}
