//! Parses the values of flags. clap puts the flag and its value before each of these errors.

use std::time::Duration;

use encoding_rs::Encoding;

/// `NAME=VALUE`.
#[derive(Clone)]
pub struct Assignment {
    pub name: String,
    pub value: String,
}

/// `PEER=N`.
#[derive(Clone)]
pub struct PeerOffset {
    pub peer: String,
    pub offset: f64,
}

pub fn assignment(text: &str) -> Result<Assignment, &'static str> {
    match text.split_once('=') {
        Some((name, value)) if !name.is_empty() => Ok(Assignment {
            name: name.to_owned(),
            value: value.to_owned(),
        }),
        _ => Err("expected NAME=VALUE"),
    }
}

pub(super) fn peer_offset(text: &str) -> Result<PeerOffset, &'static str> {
    let Assignment { name, value } = assignment(text).map_err(|_| "expected PEER=N")?;
    match value.parse::<f64>() {
        Ok(offset) if offset >= 0.0 && offset.is_finite() => Ok(PeerOffset { peer: name, offset }),
        _ => Err("an offset is a number that is not negative"),
    }
}

/// A text that arrives unchanged as the value of an HTTP header.
pub(super) fn header_text(text: &str) -> Result<String, &'static str> {
    let is_printable = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    if !is_printable || text.trim() != text {
        return Err("expected printable ASCII, with no space at its ends");
    }
    Ok(text.to_owned())
}

/// It is rounded up to whole milliseconds.
pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse::<f64>() {
        Ok(seconds) if seconds > 0.0 && seconds.is_finite() => {
            Ok(Duration::from_millis((seconds * 1000.0).ceil() as u64))
        }
        _ => Err("expected a number of seconds above 0"),
    }
}

pub(super) fn encoding(text: &str) -> Result<&'static Encoding, &'static str> {
    // These spellings are common, and are not among the labels of the Encoding Standard.
    let label = text
        .replace("latin-", "latin")
        .replace("mac_roman", "macintosh")
        .replace("mac-roman", "macintosh");
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("this encoding is not known: convert the file to UTF-8")
}

pub(super) fn separator(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, or `tab`"),
    }
}
