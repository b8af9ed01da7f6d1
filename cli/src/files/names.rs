//! The names of types as names of files, and back.

use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// One way to read the name of a file as that of a type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TypeName<'a> {
    pub name: &'a str,
    /// The types at the two ends, if the file is named like `Person_knows_Person`.
    pub ends: Option<[&'a str; 2]>,
}

/// The name of a file without its extension, and with its `%` escapes decoded.
pub fn stem(path: &Path) -> String {
    decoded(&path.file_stem().unwrap_or_default().to_string_lossy())
}

/// What follows the last `-`, as `Book` does in `2024-Book`, or else the whole stem.
pub fn without_prefix(stem: &str) -> &str {
    match stem.rsplit_once('-') {
        Some((_, name)) => name,
        None => stem,
    }
}

/// The types that a file with this stem could be named after, the likeliest first: the whole stem,
/// the stem without a prefix, and then each part of that which lies between two `_`.
pub fn type_names(stem: &str) -> Vec<TypeName<'_>> {
    let bare = without_prefix(stem);
    let mut candidates = Vec::from([stem, bare].map(|name| TypeName { name, ends: None }));
    // The three names may have underscores of their own, so every pair of cuts is a candidate.
    let cuts: Vec<usize> = bare.match_indices('_').map(|(cut, _)| cut).collect();
    for (index, &left) in cuts.iter().enumerate() {
        for &right in &cuts[index + 1..] {
            candidates.push(TypeName {
                name: &bare[left + 1..right],
                ends: Some([&bare[..left], &bare[right + 1..]]),
            });
        }
    }
    candidates
}

/// A name that is safe for a file and in an address. Letters and digits of any script stay, as do
/// `_` and `-`; all else is percent-encoded.
pub fn encoded(name: &str) -> String {
    let mut encoded = String::new();
    for character in name.chars() {
        if character.is_alphanumeric() || matches!(character, '_' | '-') {
            encoded.push(character);
        } else {
            // The library escapes all that is not ASCII, so it gets one character at a time.
            let mut buffer = [0; 4];
            let text = character.encode_utf8(&mut buffer);
            encoded.extend(utf8_percent_encode(text, NON_ALPHANUMERIC));
        }
    }
    encoded
}

/// Undoes percent-encoding. A `%` that starts no escape stays, and so does the whole name if its
/// escapes do not give UTF-8.
pub fn decoded(name: &str) -> String {
    match percent_decode_str(name).decode_utf8() {
        Ok(decoded) => decoded.into_owned(),
        Err(_) => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stem_may_have_a_prefix_and_name_the_ends_of_an_edge() {
        let candidates = type_names("2024-Person_knows_City");
        let names: Vec<&str> = candidates.iter().map(|candidate| candidate.name).collect();
        assert_eq!(
            names,
            ["2024-Person_knows_City", "Person_knows_City", "knows"]
        );
        assert_eq!(candidates[2].ends, Some(["Person", "City"]));
    }

    #[test]
    fn an_encoded_name_decodes_to_itself() {
        assert_eq!(encoded("Größe/a b"), "Größe%2Fa%20b");
        assert_eq!(decoded("Größe%2Fa%20b"), "Größe/a b");
        assert_eq!(decoded("100% %FF"), "100% %FF");
    }
}
