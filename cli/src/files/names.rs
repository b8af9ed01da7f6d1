//! What the names of files and of columns say.

use std::path::Path;

/// A type's name, and perhaps those of its two ends.
pub type Reading<'a> = (&'a str, Option<[&'a str; 2]>);

pub fn stem(path: &Path) -> String {
    decoded(&path.file_stem().unwrap_or_default().to_string_lossy())
}

/// The types that a file's name could give: itself, its end after a `-`, or its middle between the
/// types of two ends.
pub fn readings(stem: &str) -> Vec<Reading<'_>> {
    let last = stem.rsplit('-').next().unwrap_or(stem);
    let cuts = || last.match_indices('_').map(|cut| cut.0);
    let middles = cuts().flat_map(|a| {
        cuts()
            .filter(move |&b| b > a)
            .map(move |b| (&last[a + 1..b], Some([&last[..a], &last[b + 1..]])))
    });
    [(stem, None), (last, None)]
        .into_iter()
        .chain(middles)
        .collect()
}

/// A name that is safe for a file and in an address.
pub fn encoded(name: &str) -> String {
    let escaped = |it: char| {
        it.to_string()
            .bytes()
            .map(|byte| format!("%{byte:02X}"))
            .collect()
    };
    name.chars()
        .map(|it| {
            if it.is_alphanumeric() || "_-".contains(it) {
                it.to_string()
            } else {
                escaped(it)
            }
        })
        .collect()
}

pub fn decoded(name: &str) -> String {
    let mut parts = name.split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part
            .get(..2)
            .and_then(|digits| u8::from_str_radix(digits, 16).ok())
        {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend(format!("%{part}").bytes()),
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| name.to_owned())
}

/// A header cell such as `id:ID(Person)`, in its parts.
pub struct Heading<'a> {
    pub name: &'a str,
    /// In lower case, and empty unless it is a known one.
    pub suffix: String,
    pub group: Option<&'a str>,
}

const TYPE_SUFFIXES: [(&[&str], &str); 7] = [
    (&["int", "integer", "long", "short", "byte"], "Int"),
    (&["float", "double"], "Float"),
    (&["decimal"], "Decimal"),
    (&["bool", "boolean"], "Bool"),
    (&["string", "char"], "String"),
    (&["date"], "Date"),
    (&["datetime", "localdatetime"], "DateTime"),
];

impl<'a> Heading<'a> {
    pub fn of(header: &'a str) -> Self {
        let (name, suffix) = header.rsplit_once(':').unwrap_or((header, ""));
        let grouped = suffix.strip_suffix(')').and_then(|it| it.split_once('('));
        let (suffix, group) = grouped.map_or((suffix, None), |it| (it.0, Some(it.1.trim())));
        let heading = Self {
            name: name.trim(),
            suffix: suffix.trim().to_lowercase(),
            group,
        };
        let is_known = ["id", "start_id", "end_id", "ref", "null"].contains(&&*heading.suffix)
            || heading.value_type().is_some();
        if is_known {
            heading
        } else {
            Self {
                name: header,
                suffix: String::new(),
                group: None,
            }
        }
    }

    pub fn value_type(&self) -> Option<String> {
        let plain = TYPE_SUFFIXES
            .iter()
            .find(|it| it.0.contains(&self.suffix.trim_end_matches("[]")))?
            .1;
        Some(if self.suffix.ends_with("[]") {
            format!("List<{plain}>")
        } else {
            plain.to_owned()
        })
    }

    /// The end of an edge that it gives. `from` and `to` do so only in a file without `:START_ID`.
    pub fn side(&self, header: &[String]) -> Option<usize> {
        let is_marked = || header.iter().any(|it| Heading::of(it).suffix == "start_id");
        let is_end = |(marker, word): (&str, &str)| {
            self.suffix == marker || self.name.eq_ignore_ascii_case(word) && !is_marked()
        };
        [("start_id", "from"), ("end_id", "to")]
            .into_iter()
            .position(is_end)
    }

    /// It is `:REF` or `:NULL`.
    pub fn is_special(&self) -> bool {
        self.name.is_empty() && ["ref", "null"].contains(&&*self.suffix)
    }
}
