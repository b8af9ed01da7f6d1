//! What each column of a table to import means.

use pleach_schema::{Form, HomeId, TypeId, TypeSet, ValueType};

use crate::diagnostic::suggest;
use crate::error::{Code, Error, Result};
use crate::ir::View;
use crate::model::Table;
use crate::store::{ColumnId, Kind, Layout};

/// What may follow the `:` in a header and says nothing that the specification does not.
const TYPE_SUFFIXES: [&str; 16] = [
    "id",
    "int",
    "integer",
    "long",
    "short",
    "byte",
    "float",
    "double",
    "decimal",
    "bool",
    "boolean",
    "string",
    "char",
    "date",
    "datetime",
    "localdatetime",
];

pub(crate) struct Mapping<'a> {
    pub(crate) table: &'a Table,
    pub(crate) type_id: TypeId,
    pub(crate) kind: Kind,
    /// Each attribute's position in a row.
    pub(crate) attributes: Vec<(usize, ColumnId)>,
    /// For source and target: the position in a row, and the types that the element may have.
    pub(crate) ends: Vec<(usize, TypeSet)>,
    /// The positions of `:REF` and `:NULL`.
    pub(crate) label: Option<usize>,
    pub(crate) nulls: Option<usize>,
}

/// A header cell such as `id:ID(Person)`, in its parts.
fn split(header: &str) -> (&str, String, Option<&str>) {
    let (name, suffix) = header
        .trim()
        .rsplit_once(':')
        .unwrap_or((header.trim(), ""));
    let (suffix, group) = suffix
        .strip_suffix(')')
        .and_then(|it| it.split_once('('))
        .map_or((suffix, None), |it| (it.0, Some(it.1)));
    (
        name.trim(),
        suffix.trim().to_lowercase(),
        group.map(str::trim),
    )
}

pub(crate) fn map_columns<'a>(
    table: &'a Table,
    view: &View,
    layout: &Layout,
) -> Result<Mapping<'a>> {
    let refuse = |message: String| Error::new(Code::Data, format!("{}: {message}", table.file));
    let (catalog, name) = (&view.catalog, &table.type_name);
    let own = || {
        catalog
            .types()
            .filter(|(_, info)| info.home == HomeId::LOCAL)
            .map(|(_, info)| &info.name)
    };
    let type_id = catalog
        .find(HomeId::LOCAL, name)
        .filter(|&id| catalog.info(id).form != Form::Meta)
        .ok_or_else(|| {
            let elsewhere = catalog
                .types()
                .find(|(_, info)| info.name == *name)
                .map(|(_, info)| format!("import it into {}", catalog.home_name(info.home)));
            let help = elsewhere
                .or_else(|| suggest(name, own()))
                .map(|help| format!(": {help}"))
                .unwrap_or_default();
            refuse(format!(
                "{} declares no type `{name}`{help}",
                catalog.home_name(HomeId::LOCAL)
            ))
        })?;
    let (info, kind) = (catalog.info(type_id), layout.kind(type_id));
    if info.is_abstract {
        return Err(refuse(format!(
            "`{name}` is abstract: only its subtypes can be imported"
        )));
    }
    let (mut attributes, mut ends, mut label, mut nulls) = (Vec::new(), [None, None], None, None);
    let has_marked_ends = table
        .header
        .iter()
        .any(|header| split(header).1 == "start_id");
    for (position, header) in table.header.iter().enumerate() {
        let (stem, suffix, group) = split(header);
        if stem.is_empty()
            && (suffix == "ref" || suffix == "null" || suffix == "id" && info.key().is_none())
        {
            *if suffix == "null" {
                &mut nulls
            } else {
                &mut label
            } = Some(position);
            continue;
        }
        let is_end = |marker: &str, word: &str| {
            suffix == marker || !has_marked_ends && stem.eq_ignore_ascii_case(word)
        };
        if let Some(side) = [is_end("start_id", "from"), is_end("end_id", "to")]
            .iter()
            .position(|&it| it)
            .filter(|_| !info.ends.is_empty())
        {
            let named = group.and_then(|group| view.find_type(group)).map(|id| {
                catalog
                    .info(id)
                    .subtypes
                    .intersection(&info.ends[side].types)
            });
            let types = named.unwrap_or_else(|| info.ends[side].types.clone());
            if types.is_empty() {
                return Err(refuse(format!(
                    "column `{header}`: a `{name}` edge has no such end"
                )));
            }
            if ends[side].replace((position, types)).is_some() {
                return Err(refuse(format!(
                    "column `{header}` gives an end of the edge a second time"
                )));
            }
            continue;
        }
        let stem = if TYPE_SUFFIXES.contains(&suffix.trim_end_matches("[]"))
            && info.attribute(header).is_none()
        {
            stem
        } else {
            header.trim()
        };
        let by_name = info.attribute(stem).or_else(|| {
            info.attributes
                .iter()
                .find(|it| it.name.to_lowercase() == stem.to_lowercase())
        });
        let Some(field) = by_name
            .or(info.key().filter(|_| stem.is_empty() && suffix == "id"))
            .and_then(|it| layout.field(kind, &it.name))
        else {
            let help = suggest(
                stem,
                info.attributes.iter().map(|attribute| &attribute.name),
            );
            let help = help.unwrap_or_else(|| {
                "leave it out with --ignore, or tie it to an attribute with --map".into()
            });
            return Err(refuse(format!(
                "column `{header}` matches no attribute of `{name}`: {help}"
            )));
        };
        if attributes
            .iter()
            .any(|known: &(usize, ColumnId)| known.1 == field.column)
        {
            return Err(refuse(format!(
                "column `{header}` gives an attribute a second time"
            )));
        }
        attributes.push((position, field.column));
    }
    let fields = layout
        .info(kind)
        .fields
        .iter()
        .filter(|field| field.required && field.default.is_null() && field.auto.is_none());
    if let Some(field) = fields
        .into_iter()
        .find(|field| !attributes.iter().any(|given| given.1 == field.column))
    {
        return Err(refuse(format!(
            "there is no column for `{}`, which every `{name}` must have",
            layout.columns[field.column as usize].name
        )));
    }
    let ends: Vec<(usize, TypeSet)> = ends.into_iter().flatten().collect();
    if ends.len() != info.ends.len() {
        return Err(refuse(
            "an edge needs the columns `from` and `to`, or `:START_ID` and `:END_ID`".into(),
        ));
    }
    Ok(Mapping {
        table,
        type_id,
        kind,
        attributes,
        ends,
        label,
        nulls,
    })
}

/// The types that name the elements of `types`, each with its key if it has one.
pub(crate) fn keyed_types(view: &View, types: &TypeSet) -> Vec<(TypeId, String, ValueType)> {
    let keyed = view
        .catalog
        .roots(&types.filter(|id| view.catalog.info(id).key().is_some()));
    keyed
        .iter()
        .filter_map(|id| {
            view.catalog
                .info(id)
                .key()
                .map(|key| (id, key.name.clone(), key.value_type.clone()))
        })
        .collect()
}
