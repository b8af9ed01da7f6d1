//! Reads a text file as editors and spreadsheets save it.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Result};
use crate::output;

/// The largest file that is read.
pub const FILE_BYTES: u64 = 1 << 30;

pub fn read(path: &Path) -> Result<String> {
    decode(
        bytes(path)?,
        &path.display().to_string(),
        None,
        "save it as UTF-8",
    )
}

pub fn read_all(source: impl Read, name: &str) -> Result<String> {
    decode(take(source, name)?, name, None, "save it as UTF-8")
}

pub fn bytes(path: &Path) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    let file = std::fs::File::open(path)
        .map_err(|error| Failure::io(format_args!("cannot read {name}"), &error))?;
    if file
        .metadata()
        .is_ok_and(|metadata| metadata.len() > FILE_BYTES)
    {
        return Err(too_large(&name));
    }
    take(file, &name)
}

fn too_large(name: &str) -> Failure {
    Failure::data(format!(
        "{name} is larger than the limit of {} MiB: split it",
        FILE_BYTES >> 20
    ))
}

fn take(source: impl Read, name: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = source.take(FILE_BYTES + 1).read_to_end(&mut bytes);
    read.map_err(|error| Failure::io(format_args!("cannot read {name}"), &error))?;
    if bytes.len() as u64 > FILE_BYTES {
        Err(too_large(name))
    } else {
        Ok(bytes)
    }
}

/// A byte-order mark decides, and else `given`. `cure` says what to do if the encoding cannot be
/// told.
pub fn decode(
    mut bytes: Vec<u8>,
    name: &str,
    given: Option<&'static Encoding>,
    cure: &str,
) -> Result<String> {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, length)| {
        bytes.drain(..length);
        encoding
    });
    let found = match bytes[..] {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x1f, 0x8b, ..] => {
            return Err(Failure::data(format!(
                "{name} is a workbook or an archive, and no text: unpack it, or save it as CSV"
            )));
        }
        [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(Failure::data(format!(
                "{name} is UTF-32 or no text: save it as UTF-8"
            )));
        }
        [1..=255, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, ..] => Some(UTF_16BE),
        _ => None,
    };
    if let Some(encoding) = marked
        .or(found)
        .or(given)
        .filter(|&it| it != encoding_rs::UTF_8)
    {
        let text = encoding
            .decode_without_bom_handling_and_without_replacement(&bytes)
            .map(String::from);
        return text.ok_or_else(|| {
            Failure::data(format!(
                "{name}: the text is not in the encoding {}",
                encoding.name()
            ))
        });
    }
    String::from_utf8(bytes).or_else(|error| {
        let (bytes, valid) = (error.as_bytes(), error.utf8_error().valid_up_to());
        let western = WINDOWS_1252.decode_without_bom_handling(bytes).0;
        if marked.or(given).is_none()
            && bytes.utf8_chunks().all(|it| it.valid().is_ascii())
            && is_western(&western)
        {
            output::note(&output::harmless(&format!(
                "{name} is not UTF-8, and is read as windows-1252. If that is wrong, {cure}."
            )));
            return Ok(western.into_owned());
        }
        let line = 1 + bytes[..valid].iter().filter(|&&byte| byte == b'\n').count();
        Err(Failure::data(format!(
            "{name}:{line}: the text is not UTF-8, and its encoding cannot be told: {cure}"
        )))
    })
}

/// Whether every character beyond ASCII stands where it could in a language of western Europe.
fn is_western(text: &str) -> bool {
    let (mut before, mut run, mut rest) = (' ', 0, text.chars().peekable());
    while let Some(it) = rest.next() {
        let after = rest.peek().copied().unwrap_or(' ');
        run = if it.is_ascii() { 0 } else { run + 1 };
        let fits = match it {
            _ if it.is_ascii() => true,
            'À'..='Ý' if it != '×' => !before.is_lowercase(),
            'ß'..='ÿ' | 'œ' | '’' | '–' | '—' | '\u{a0}' => true,
            '‘' | '“' | '”' | '„' | '…' | '•' | '€' | '™' | '×' | '¡'..='¿' => {
                !(before.is_alphabetic() && after.is_alphabetic())
            }
            _ => false,
        };
        if !fits || run > 3 {
            return false;
        }
        before = it;
    }
    true
}
