//! The routines that other applications export to this one. Each becomes a routine that only calls
//! its home.

use std::sync::Arc;

use pleach_schema::{HomeId, TypeId, TypeSet};

use crate::ir::{
    Body, Call, Expr, Matches, Module, Op, Parameter, Routine, RoutineKind, Type, Variables, View,
};

/// Translates a provider's types into those of the application that uses it.
struct Translator<'a> {
    provider: &'a Module,
    /// What the provider shows to the user.
    shown: &'a View,
    user: &'a View,
}

impl Translator<'_> {
    fn element(&self, id: TypeId) -> Option<TypeSet> {
        let (theirs, ours) = (self.provider.catalog(), &self.user.catalog);
        let info = theirs.info(id);
        let name = if info.home == HomeId::LOCAL {
            self.shown.appearance(id)?
        } else {
            &info.name
        };
        Some(
            ours.info(ours.find(ours.home(theirs.home_name(info.home))?, name)?)
                .subtypes
                .clone(),
        )
    }

    fn set(&self, types: &TypeSet) -> TypeSet {
        types
            .iter()
            .filter_map(|id| self.element(id))
            .fold(TypeSet::default(), |all, set| all.union(&set))
    }

    fn ty(&self, ty: &Type) -> Type {
        match ty {
            Type::Element(types) => Type::Element(self.set(types)),
            Type::Path(types) => {
                Type::Path(Arc::new(types.each_ref().map(|types| self.set(types))))
            }
            Type::List(item) => Type::list(self.ty(item)),
            Type::Map(Some(fields)) => Type::map(
                fields
                    .iter()
                    .map(|field| (field.0.clone(), self.ty(&field.1)))
                    .collect(),
            ),
            plain => plain.clone(),
        }
    }
}

/// Adds what `provider` lets this application call. `name` gives the name that a routine has here.
pub(crate) fn import(
    provider: &Module,
    user: &View,
    name: impl Fn(&str) -> String,
    routines: &mut Vec<Routine>,
) {
    let shown = provider
        .peer_views
        .get(user.catalog.home_name(HomeId::LOCAL));
    let Some((shown, home)) = shown.zip(user.catalog.home(provider.name())) else {
        return;
    };
    let translator = Translator {
        provider,
        shown,
        user,
    };
    for routine in provider
        .routines
        .iter()
        .filter(|it| it.origin.is_none() && shown.may_call(it))
    {
        let mut variables = Variables::default();
        let parameter = |it: &Parameter| {
            let ty = translator.ty(&it.ty);
            Parameter {
                var: variables.add(&it.name, ty.clone()),
                ty,
                ..it.clone()
            }
        };
        let parameters: Vec<Parameter> = routine.parameters.iter().map(parameter).collect();
        let results: Vec<_> = routine
            .columns
            .iter()
            .map(|it| variables.add(&it.0, translator.ty(&it.1.ty)))
            .collect();
        let columns: Vec<(String, Expr)> = routine
            .columns
            .iter()
            .zip(&results)
            .map(|(it, &var)| (it.0.clone(), variables.read(var)))
            .collect();
        let Routine {
            kind,
            writes,
            can_fail,
            ..
        } = *routine;
        let args = parameters.iter().map(|it| variables.read(it.var)).collect();
        let call = vec![Op::Call(Call {
            routine: routines.len(),
            matches: Matches::First,
            args,
            given: u64::MAX,
            skip: None,
            results,
            writes,
            can_fail,
        })];
        let body = match kind {
            RoutineKind::Pattern => Body::Pattern(Vec::new()),
            _ if writes => Body::Rule(Vec::new(), call),
            RoutineKind::Query => Body::Statement(call),
            _ => Body::Rule(call, Vec::new()),
        };
        let origin = Some((home, routine.name.clone()));
        routines.push(Routine {
            name: name(&routine.name),
            kind,
            origin,
            variables,
            parameters,
            body,
            columns,
            writes,
            can_fail,
        });
    }
}

/// All that a user of these routines can tell about them.
pub(crate) fn signatures(routines: &[Routine]) -> String {
    let each = |it: &Routine| {
        format!(
            "{} {} {} {:?}\n",
            it.name,
            it.writes,
            it.can_fail,
            it.columns.iter().map(|it| &it.1.ty).collect::<Vec<_>>()
        )
    };
    routines.iter().map(each).collect()
}
