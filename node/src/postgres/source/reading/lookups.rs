//! The queries that the source asks for itself, each about one type.

use std::sync::Arc;

use pleach_schema::{TypeId, TypeSet};

use super::query::{Query, block_of};
use crate::ir::{Element, Link, Op, Pattern, Read, Type, Variables};
use crate::postgres::source::Source;
use crate::store::Side;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Lookup {
    /// For an element of the type: itself, if it exists. An edge's source and target follow.
    Existence,
    /// For an element of the type: itself, with all its attributes.
    WithAttributes,
    /// For a node: each edge of the type that has it at this side, with its source and its target.
    EdgesAt(Side),
}

impl Source {
    pub(crate) fn lookup(&self, type_id: TypeId, lookup: Lookup) -> Arc<Query> {
        if let Some(known) = self.lookups.get(&(type_id, lookup)) {
            return known;
        }
        let query = Arc::new(self.new_lookup(type_id, lookup));
        self.lookups.insert((type_id, lookup), query.clone());
        query
    }

    fn new_lookup(&self, type_id: TypeId, lookup: Lookup) -> Query {
        let view = &self.host.module.view;
        let mut variables = Variables::default();
        let mut types = vec![TypeSet::from_iter([type_id])];
        if lookup != Lookup::WithAttributes {
            types.extend(
                view.catalog
                    .info(type_id)
                    .ends
                    .iter()
                    .map(|it| it.types.clone()),
            );
        }
        let given = match lookup {
            Lookup::EdgesAt(side) => 1 + side as usize,
            _ => 0,
        };

        let mut pattern = Pattern::default();
        let mut results = Vec::new();
        for (at, types) in types.into_iter().enumerate() {
            let var = variables.add_unnamed(Type::Element(types.clone()));
            results.push(var);
            pattern.elements.push(if at == given {
                Element::bound(var, types)
            } else {
                Element::unbound(var, types)
            });
        }
        let parameter = results[given];

        let mut ops = Vec::new();
        if let [edge, source, target] = results[..] {
            pattern.links.push(Link {
                edge,
                ends: [source, target],
                either_way: false,
            });
            ops.push(Op::Match(pattern));
        }
        if lookup == Lookup::WithAttributes {
            let all = variables
                .read(parameter)
                .read(Read::Properties, Type::Map(None));
            let var = variables.add_unnamed(Type::Map(None));
            ops.push(Op::Let(var, all));
            results.push(var);
        }
        Query::new(
            self,
            view,
            &block_of(&variables, &[parameter], ops, &results),
        )
    }
}
