//! Turns the bytes of a file into text.
//!
//! The encoding is the first of these that applies: that of a byte-order mark, UTF-16 if the first
//! bytes show it, the one that the caller gives, UTF-8 if the bytes are valid as that, and last
//! Windows-1252 if the text is plausible in it. That guess is always reported, any other file is
//! refused, and no byte is ever dropped or replaced.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Notify;
use crate::failure::{Failure, Result};

/// The largest file that is read.
const MAX_FILE_BYTES: u64 = 1 << 30;

/// A longer run of characters beyond ASCII is taken for another script.
const MAX_RUN_BEYOND_ASCII: usize = 3;

/// The bytes of a file, unless it is too large.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    let file = std::fs::File::open(path).map_err(|error| unreadable(&name, &error))?;
    if let Ok(metadata) = file.metadata()
        && metadata.len() > MAX_FILE_BYTES
    {
        return Err(too_large(&name));
    }
    // A pipe has no length to check beforehand, so the limit holds while reading too.
    read_to_end(file, &name)
}

/// The bytes of a stream, unless there are too many.
pub fn read_to_end(source: impl Read, name: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| unreadable(name, &error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(too_large(name));
    }
    Ok(bytes)
}

fn unreadable(name: &str, error: &std::io::Error) -> Failure {
    Failure::io(format_args!("cannot read {name}"), error)
}

fn too_large(name: &str) -> Failure {
    Failure::data(format!(
        "{name} is larger than the limit of {} MiB: split it",
        MAX_FILE_BYTES >> 20
    ))
}

/// Decodes the bytes of the file `name`. `remedy` tells the user what to do if the encoding is
/// wrong, as in "save it as UTF-8".
pub fn decode(
    mut bytes: Vec<u8>,
    name: &str,
    given: Option<&'static Encoding>,
    remedy: &str,
    notify: Notify,
) -> Result<String> {
    let marked = remove_byte_order_mark(&mut bytes);
    refuse_binary(&bytes, name)?;
    let known = marked.or(unmarked_utf16(&bytes)).or(given);
    if let Some(encoding) = known
        && encoding != UTF_8
    {
        return decode_as(encoding, &bytes, name);
    }

    let error = match String::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => error,
    };
    let bytes = error.as_bytes();
    if known.is_none()
        && let Some(text) = as_western(bytes)
    {
        notify(&format!(
            "{name} is not UTF-8, and is read as windows-1252. If that is wrong, {remedy}."
        ));
        return Ok(text);
    }
    let valid = &bytes[..error.utf8_error().valid_up_to()];
    let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
    Err(Failure::data(format!(
        "{name}:{line}: the text is not UTF-8, and its encoding cannot be told: {remedy}"
    )))
}

fn remove_byte_order_mark(bytes: &mut Vec<u8>) -> Option<&'static Encoding> {
    let (encoding, length) = Encoding::for_bom(bytes)?;
    bytes.drain(..length);
    Some(encoding)
}

/// Refuses the files that people mistake for text, with a message that says what to do.
fn refuse_binary(bytes: &[u8], name: &str) -> Result<()> {
    match bytes {
        // These are the signatures of ZIP (and so of .xlsx), of .xls, and of gzip.
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x1f, 0x8b, ..] => {
            Err(Failure::data(format!(
                "{name} is a workbook or an archive, and no text: unpack it, or save it as CSV"
            )))
        }
        [0, 0, ..] | [_, 0, 0, 0, ..] => Err(Failure::data(format!(
            "{name} is UTF-32 or no text: save it as UTF-8"
        ))),
        _ => Ok(()),
    }
}

/// In UTF-16, every other byte of a text that starts in ASCII is zero. Such bytes may be valid
/// UTF-8 as well, so this is asked first.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The text in Windows-1252, if each character beyond ASCII stands where it could in a language of
/// western Europe.
///
/// `chardetng` cannot take the place of this, because it names its best guess and never says that
/// it is unsure. On a short file it takes `£5` and `naïve` for another encoding. Told to expect
/// western text, it takes `Łódź` in Windows-1250 for that too, and the import would store `£ódŸ`.
fn as_western(bytes: &[u8]) -> Option<String> {
    // A file that has any valid character of several bytes is damaged UTF-8.
    if !bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) {
        return None;
    }
    let (text, _) = WINDOWS_1252.decode_without_bom_handling(bytes);
    let mut before = ' ';
    let mut run = 0;
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        let after = characters.peek().copied().unwrap_or(' ');
        run = if character.is_ascii() { 0 } else { run + 1 };
        if run > MAX_RUN_BEYOND_ASCII || !fits_between(before, character, after) {
            return None;
        }
        before = character;
    }
    Some(text.into_owned())
}

/// A capital does not follow a small letter, and a symbol does not stand inside a word.
fn fits_between(before: char, character: char, after: char) -> bool {
    match character {
        '\0'..='\x7f' | 'ß'..='ÿ' | 'œ' | '’' | '–' | '—' | '\u{a0}' => true,
        '‘' | '“' | '”' | '„' | '…' | '•' | '€' | '™' | '×' | '¡'..='¿' => {
            !(before.is_alphabetic() && after.is_alphabetic())
        }
        'À'..='Ý' => !before.is_lowercase(),
        _ => false,
    }
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8], name: &str) -> Result<String> {
    match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => Ok(text.into_owned()),
        None => Err(Failure::data(format!(
            "{name}: the text is not in the encoding {}",
            encoding.name()
        ))),
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use encoding_rs::{SHIFT_JIS, WINDOWS_1250, WINDOWS_1251};

    use super::*;

    /// The text, and all that was noted about it.
    fn decode_with_notes(bytes: &[u8], given: Option<&'static Encoding>) -> (String, String) {
        let notes = RefCell::new(String::new());
        let notify = |note: &str| notes.borrow_mut().push_str(note);
        let text = decode(bytes.to_vec(), "f", given, "say so", &notify).unwrap();
        (text, notes.into_inner())
    }

    #[test]
    fn short_western_files_are_read_as_windows_1252_with_a_note() {
        let cells = "Café|£5|5 €|20°C|½|m²|5 µm|© 2020|1\u{a0}234,50|a – b|it’s|„x“|« x »|¿Qué?|\
                     nº 5|São João|AÇÃO|Ærø|Åre|Größe|Zoë|naïve|Guðrún|œuf|créée|Jyväskylä|à|ñ";
        for cell in cells.split('|') {
            let file = format!("id,name\n1,{cell}\n");
            let (text, notes) = decode_with_notes(&WINDOWS_1252.encode(&file).0, None);
            assert_eq!(text, file);
            assert_eq!(
                notes,
                "f is not UTF-8, and is read as windows-1252. If that is wrong, say so."
            );
        }
    }

    #[test]
    fn other_encodings_are_refused() {
        for (encoding, file) in [
            (WINDOWS_1250, "id,name\n1,Łódź\n"),
            (WINDOWS_1251, "id,name\n1,Война и мир\n"),
            (SHIFT_JIS, "id,name\n1,吾輩は猫である\n"),
        ] {
            let bytes = encoding.encode(file).0.into_owned();
            let failure = decode(bytes, "f", None, "say so", &|_| {}).unwrap_err();
            assert!(
                failure.message.ends_with("cannot be told: say so"),
                "{file}"
            );
        }
    }

    #[test]
    fn an_encoding_that_is_known_needs_no_note() {
        let expected = ("Łódź".to_owned(), String::new());
        let central = WINDOWS_1250.encode("Łódź").0;
        assert_eq!(decode_with_notes(&central, Some(WINDOWS_1250)), expected);
        assert_eq!(decode_with_notes("Łódź".as_bytes(), None), expected);
        // A byte-order mark counts for more than the caller's word.
        let marked = "\u{feff}Łódź".as_bytes();
        assert_eq!(decode_with_notes(marked, Some(WINDOWS_1250)), expected);
    }

    #[test]
    fn a_file_that_claims_to_be_utf8_is_not_guessed_at() {
        let bytes = b"\xef\xbb\xbfname\nCaf\xe9\n".to_vec();
        let failure = decode(bytes, "f", None, "say so", &|_| {}).unwrap_err();
        assert!(failure.message.starts_with("f:2: the text is not UTF-8"));
    }
}
