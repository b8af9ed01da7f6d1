//! `SET` and `REMOVE`, attribute by attribute.

use pleach_schema::Right;

use crate::datum::{Datum, Function};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Assignment, Expr, Join, Node, Op, Read, Type};
use crate::language::ast::{Name, SetItem};

/// The operators that a `SET` needs on both sides of its assignments.
#[derive(Default)]
pub(crate) struct Around {
    pub(crate) before: Vec<Op>,
    /// They set the attributes that only some of an element's possible types have.
    pub(crate) after: Vec<Op>,
}

/// A value for an attribute.
struct Entry {
    name: Name,
    value: Expr,
    span: Span,
    /// Unless it is written out, an element may lack the attribute.
    is_explicit: bool,
}

impl Checker<'_> {
    /// Without a place `around` them, the attributes must be certain.
    pub(crate) fn assignments(
        &mut self,
        items: &[SetItem],
        mut around: Option<&mut Around>,
    ) -> Vec<Assignment> {
        let mut assignments = Vec::new();
        for item in items {
            let (SetItem::Attribute(target, _, value) | SetItem::All { target, value, .. }) = item;
            let (span, element, value) = (
                target.span.to(value.span),
                self.expr(target),
                self.expr(value),
            );
            let Some(element) = self.element(element, target.span) else {
                continue;
            };
            let mut needed = Around::default();
            let entries = match item {
                SetItem::Attribute(_, name, written) => {
                    vec![Entry {
                        name: name.clone(),
                        value,
                        span: written.span,
                        is_explicit: true,
                    }]
                }
                SetItem::All { keep, .. } => {
                    self.spread(&element, value, *keep, span, &mut needed.before)
                }
            };
            assignments.extend(
                entries
                    .into_iter()
                    .filter_map(|entry| self.assignment(&element, entry, span, &mut needed)),
            );
            match &mut around {
                Some(around) => {
                    around.before.extend(needed.before);
                    around.after.extend(needed.after);
                }
                None if needed.before.is_empty() && needed.after.is_empty() => {}
                None => drop(self.error_with(
                    span,
                    "it is not certain that the element has these attributes",
                    "use a `SET` of its own".to_owned(),
                )),
            }
        }
        assignments
    }

    fn assignment(
        &mut self,
        element: &Expr,
        entry: Entry,
        span: Span,
        around: &mut Around,
    ) -> Option<Assignment> {
        let Entry {
            name,
            value,
            is_explicit,
            ..
        } = entry;
        let right = |type_name| Right::Set {
            type_name,
            attribute: name.text.clone(),
        };
        let element = &if is_explicit {
            self.with_right(element.clone(), span, right, &mut around.before)
        } else {
            element.clone()
        };
        let (owners, wanted) = self.stored_attribute(element.ty.elements()?, &name)?;
        self.require_right(&owners, name.span, right);
        let guard = self.type_guard(
            element,
            &owners,
            format!("this element has no attribute `{}`", name.text),
            span,
        );
        let value = self.fit(value, &wanted, &format!("`{}`", name.text), entry.span);
        let mut assignment = Assignment {
            target: element.clone(),
            name: name.text.as_str().into(),
            owners: owners.clone(),
            value,
            place: self.place(span),
        };
        if is_explicit || guard.is_none() {
            around.before.extend(guard);
            return Some(assignment);
        }
        for part in [&mut assignment.target, &mut assignment.value] {
            let var = self.variables.add("", part.ty.clone());
            around.before.push(Op::Let(
                var,
                std::mem::replace(part, self.variables.read(var)),
            ));
        }
        let has_it = self.read(
            assignment.target.clone(),
            Read::HasType(owners.clone()),
            Type::Bool,
        );
        assignment.target.ty = Type::Element(owners);
        around.after.push(Op::nested(
            Join::Unit,
            vec![Op::Filter(has_it), Op::Set(vec![assignment])],
            Vec::new(),
        ));
        None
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
        let types = element.ty.elements().cloned().unwrap_or_default();
        let keys = |map: Expr| Expr::call(Function::Keys, vec![map], Type::list(Type::String));
        let mut guards = Vec::new();
        if !matches!(map.ty, Type::Map(Some(_))) {
            let known = Node::Map(names.iter().map(|name| name.as_str().into()).collect());
            let known = Expr::new(known, vec![Expr::null(); names.len()], Type::Map(None));
            let both = keys(Expr::new(
                Node::Overlay,
                vec![known, map.clone()],
                Type::Map(None),
            ));
            let condition = Expr::compare(
                crate::datum::Comparison::Equal,
                Expr::call(Function::Size, vec![both], Type::Int),
                Expr::constant(Datum::Int(names.len() as i64)),
            );
            guards.push(self.guard(
                condition,
                "the map has an entry that is no attribute of the element".into(),
                span,
            ));
        }
        for name in names {
            let (owners, message) = (
                types.filter(|id| self.view.attribute(id, name).is_some()),
                format!("this element has no attribute `{name}`"),
            );
            if let Some(Op::Assert {
                condition,
                message,
                is_authored,
            }) = self.type_guard(element, &owners, message, span)
            {
                let value = self.property(
                    map.clone(),
                    &Name {
                        text: name.clone(),
                        span,
                    },
                );
                let condition = Expr::new(
                    Node::Or,
                    vec![value.test(Function::IsNull), condition],
                    Type::Bool,
                );
                guards.push(Op::Assert {
                    condition,
                    message,
                    is_authored,
                });
            }
        }
        guards
    }

    /// `x = map` or `x += map`.
    fn spread(
        &mut self,
        element: &Expr,
        source: Expr,
        keep: bool,
        span: Span,
        guards: &mut Vec<Op>,
    ) -> Vec<Entry> {
        let is_of_element =
            source.ty.elements().is_some() || matches!(source.node, Node::Read(Read::Properties));
        let (map, view) = (self.properties(source, span), self.view);
        let types = element.ty.elements().into_iter().flat_map(|it| it.iter());
        let mut attributes: Vec<_> = types
            .flat_map(|id| view.attributes(id))
            .filter(|it| !it.derived)
            .collect();
        attributes.sort_by_key(|attribute| &attribute.name);
        attributes.dedup_by_key(|attribute| &attribute.name);
        let all = || attributes.iter().map(|attribute| attribute.name.clone());
        let keys = Expr::call(Function::Keys, vec![map.clone()], Type::list(Type::String));
        let mut names: Vec<String> = match &map.ty {
            Type::Map(Some(fields)) => fields.iter().map(|field| field.0.to_string()).collect(),
            _ => all().collect(),
        };
        if !matches!(map.node, Node::Map(_)) {
            guards.extend(self.entry_guards(element, &map, &names, span));
        }
        // The other element's subtypes may have attributes of which this one knows nothing.
        names.retain(|name| !is_of_element || all().any(|known| known == *name));
        names.extend(
            all()
                .filter(|name| !keep && !names.contains(name))
                .collect::<Vec<_>>(),
        );
        let entry = |text: String| {
            let (name, attribute) = (
                Name {
                    text: text.clone(),
                    span,
                },
                attributes.iter().find(|it| it.name == text),
            );
            if let Node::Map(listed) = &map.node
                && let Some(at) = listed.iter().position(|it| **it == text)
            {
                return Entry {
                    name,
                    value: map.args[at].clone(),
                    span,
                    is_explicit: true,
                };
            }
            let default = attribute
                .and_then(|it| Datum::from_argument(it.default.as_ref()?, &it.value_type).ok());
            let stays = keep || attribute.is_some_and(|attribute| attribute.key);
            let absent = if stays {
                self.property(element.clone(), &name)
            } else {
                Expr::constant(default.unwrap_or_default())
            };
            let is_given = Expr::call(
                Function::In,
                vec![Expr::constant(Datum::text(text)), keys.clone()],
                Type::Bool,
            );
            let given = self.property(map.clone(), &name);
            let ty = given.ty.unify(&absent.ty);
            let value = Expr::new(
                Node::Case { has_subject: false },
                vec![is_given, given, absent],
                ty,
            );
            Entry {
                name,
                value,
                span,
                is_explicit: false,
            }
        };
        names.into_iter().map(entry).collect()
    }
}
