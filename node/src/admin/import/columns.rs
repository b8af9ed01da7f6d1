//! What each column of a table to import means.
//!
//! A header is an attribute's name, in any letter case. It may be written as Neo4j's import tool
//! takes it, such as `age:INT` or `:START_ID(Person)`. A column that means nothing is an error, and
//! is never passed over.

use pleach_schema::{Attribute, Catalog, Form, HomeId, TypeId, TypeInfo, TypeSet};

use crate::diagnostic::suggest;
use crate::error::{Code, Error, Result};
use crate::ir::View;
use crate::model::Table;
use crate::store::{ColumnId, Kind, Layout};

/// What may follow the `:` in a header, and says nothing that the specification does not.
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

pub(super) struct Mapping<'a> {
    pub(super) table: &'a Table,
    pub(super) type_id: TypeId,
    pub(super) kind: Kind,
    /// Each attribute's position in a row, and its column in the graph.
    pub(super) attributes: Vec<(usize, ColumnId)>,
    /// For an edge, its source and its target.
    pub(super) ends: Vec<EndColumn>,
    pub(super) may_end_at_edges: bool,
    /// The position of `:REF`.
    pub(super) label: Option<usize>,
    /// The position of `:NULL`.
    pub(super) nulls: Option<usize>,
}

pub(super) struct EndColumn {
    pub(super) position: usize,
    /// The types that the element may have.
    pub(super) types: TypeSet,
}

/// A header cell, of the form `stem:suffix(group)`.
struct Header<'a> {
    text: &'a str,
    stem: &'a str,
    /// In lower case.
    suffix: String,
    group: Option<&'a str>,
}

impl<'a> Header<'a> {
    fn parse(text: &'a str) -> Self {
        let (stem, after) = text.trim().rsplit_once(':').unwrap_or((text, ""));
        let (suffix, group) = match after
            .strip_suffix(')')
            .and_then(|open| open.split_once('('))
        {
            Some((suffix, group)) => (suffix, Some(group.trim())),
            None => (after, None),
        };
        Self {
            text,
            stem: stem.trim(),
            suffix: suffix.trim().to_lowercase(),
            group,
        }
    }

    /// Whether it is only this suffix, such as `:REF`.
    fn is_bare(&self, suffix: &str) -> bool {
        self.stem.is_empty() && self.suffix == suffix
    }

    /// The end of an edge that it gives. Beside `:START_ID`, a column `from` is an attribute.
    fn side(&self, has_marked_ends: bool) -> Option<usize> {
        let is_end = |marker: &str, word: &str| {
            self.suffix == marker || !has_marked_ends && self.stem.eq_ignore_ascii_case(word)
        };
        if is_end("start_id", "from") {
            Some(0)
        } else if is_end("end_id", "to") {
            Some(1)
        } else {
            None
        }
    }

    fn attribute<'t>(&self, owner: &'t TypeInfo) -> Result<&'t Attribute, String> {
        // An attribute's own name may have a colon in it.
        let has_type_suffix = TYPE_SUFFIXES.contains(&self.suffix.trim_end_matches("[]"));
        let name = if has_type_suffix && owner.attribute(self.text).is_none() {
            self.stem
        } else {
            self.text.trim()
        };

        let in_any_case = || {
            owner
                .attributes
                .iter()
                .find(|it| it.name.to_lowercase() == name.to_lowercase())
        };
        let as_key = || {
            let is_bare_id = name.is_empty() && self.suffix == "id";
            if is_bare_id { owner.key() } else { None }
        };
        match owner.attribute(name).or_else(in_any_case).or_else(as_key) {
            Some(attribute) if !attribute.derived => Ok(attribute),
            _ => {
                let help = suggest(
                    name,
                    owner.attributes.iter().map(|attribute| &attribute.name),
                )
                .unwrap_or_else(|| {
                    "leave it out with --ignore, or tie it to an attribute with --map".into()
                });
                Err(format!(
                    "column `{}` matches no attribute of `{}`: {help}",
                    self.text, owner.name
                ))
            }
        }
    }
}

pub(super) fn map_columns<'a>(
    table: &'a Table,
    view: &View,
    layout: &Layout,
) -> Result<Mapping<'a>> {
    map(table, view, layout)
        .map_err(|message| Error::new(Code::Data, format!("{}: {message}", table.file)))
}

fn map<'a>(table: &'a Table, view: &View, layout: &Layout) -> Result<Mapping<'a>, String> {
    let catalog = &view.catalog;
    let type_id = find_type(catalog, &table.type_name)?;
    let info = catalog.info(type_id);
    let mut mapping = Mapping {
        table,
        type_id,
        kind: layout.kind(type_id),
        attributes: Vec::new(),
        ends: Vec::new(),
        may_end_at_edges: false,
        label: None,
        nulls: None,
    };

    let headers: Vec<Header> = table
        .header
        .iter()
        .map(|text| Header::parse(text))
        .collect();
    let has_marked_ends = headers.iter().any(|header| header.suffix == "start_id");
    let mut ends = [None, None];
    for (position, header) in headers.iter().enumerate() {
        if header.is_bare("null") {
            mapping.nulls = Some(position);
        } else if header.is_bare("ref") || header.is_bare("id") && info.key().is_none() {
            mapping.label = Some(position);
        } else if !info.ends.is_empty()
            && let Some(side) = header.side(has_marked_ends)
        {
            let types = end_types(header, info, side, view)?;
            if ends[side].replace(EndColumn { position, types }).is_some() {
                return Err(format!(
                    "column `{}` gives an end of the edge a second time",
                    header.text
                ));
            }
        } else if let Some(field) = layout.field(mapping.kind, &header.attribute(info)?.name) {
            if mapping.has_column(field.column) {
                return Err(format!(
                    "column `{}` gives an attribute a second time",
                    header.text
                ));
            }
            mapping.attributes.push((position, field.column));
        } else {
            return Err(format!(
                "column `{}` is of an attribute that is not stored",
                header.text
            ));
        }
    }

    for field in &layout.info(mapping.kind).fields {
        if field.must_be_given() && !mapping.has_column(field.column) {
            let name = &layout.columns[field.column as usize].name;
            return Err(format!(
                "there is no column for `{name}`, which every `{}` must have",
                info.name
            ));
        }
    }
    mapping.ends = ends.into_iter().flatten().collect();
    if mapping.ends.len() != info.ends.len() {
        return Err(
            "an edge needs the columns `from` and `to`, or `:START_ID` and `:END_ID`".into(),
        );
    }
    let is_edge = |id: TypeId| !catalog.info(id).ends.is_empty();
    mapping.may_end_at_edges = mapping.ends.iter().any(|end| end.types.iter().any(is_edge));
    Ok(mapping)
}

impl Mapping<'_> {
    fn has_column(&self, column: ColumnId) -> bool {
        self.attributes.iter().any(|&(_, given)| given == column)
    }
}

/// One of the application's own types, which can have elements.
fn find_type(catalog: &Catalog, name: &str) -> Result<TypeId, String> {
    if let Some(id) = catalog.find(HomeId::LOCAL, name)
        && catalog.info(id).form != Form::Meta
    {
        if catalog.info(id).is_abstract {
            return Err(format!(
                "`{name}` is abstract: only its subtypes can be imported"
            ));
        }
        return Ok(id);
    }

    let types = || catalog.types().map(|(_, info)| info);
    let help = match types().find(|info| info.name == name) {
        Some(elsewhere) => Some(format!(
            "import it into {}",
            catalog.home_name(elsewhere.home)
        )),
        None => suggest(
            name,
            types()
                .filter(|info| info.home == HomeId::LOCAL)
                .map(|info| &info.name),
        ),
    };
    let missing = format!(
        "{} declares no type `{name}`",
        catalog.home_name(HomeId::LOCAL)
    );
    Err(match help {
        Some(help) => format!("{missing}: {help}"),
        None => missing,
    })
}

/// The types that an end may have. A group that is the name of a type narrows them down.
fn end_types(
    header: &Header,
    edge: &TypeInfo,
    side: usize,
    view: &View,
) -> Result<TypeSet, String> {
    let allowed = &edge.ends[side].types;
    let types = match header.group.and_then(|group| view.find_type(group)) {
        Some(id) => view.catalog.info(id).subtypes.intersection(allowed),
        None => allowed.clone(),
    };
    if types.is_empty() {
        return Err(format!(
            "column `{}`: a `{}` edge has no such end",
            header.text, edge.name
        ));
    }
    Ok(types)
}
