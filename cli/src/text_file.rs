//! Reads a text file as editors and spreadsheets save it.

use std::io::Read;
use std::path::Path;

use crate::failure::{Failure, Result};

/// The largest file that is read.
pub const FILE_BYTES: u64 = 1 << 30;

pub fn read(path: &Path) -> Result<String> {
    let file = std::fs::File::open(path)
        .map_err(|error| Failure::io(format_args!("cannot read {}", path.display()), &error))?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > FILE_BYTES) {
        return Err(too_large(&path.display().to_string()));
    }
    read_all(file, &path.display().to_string())
}

fn too_large(name: &str) -> Failure {
    Failure::data(format!("{name} is larger than the limit of {} MiB: split it", FILE_BYTES >> 20))
}

pub fn read_all(source: impl Read, name: &str) -> Result<String> {
    let mut bytes = Vec::new();
    source
        .take(FILE_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| Failure::io(format_args!("cannot read {name}"), &error))?;
    if bytes.len() as u64 > FILE_BYTES {
        return Err(too_large(name));
    }
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, rest) = bytes.as_chunks();
        let text = char::decode_utf16(units.iter().map(|&pair| unit(pair)))
            .collect::<Result<String, _>>()
            .ok()
            .filter(|_| rest.is_empty());
        text.ok_or_else(|| Failure::data(format!("{name} starts like UTF-16, and is not")))
    };
    match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => return wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => return wide(rest, u16::from_be_bytes),
        [1..=255, 0, _, 0, ..] => return wide(&bytes, u16::from_le_bytes),
        [0, 1..=255, 0, ..] => return wide(&bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, ..] => drop(bytes.drain(..3)),
        _ => {}
    }
    String::from_utf8(bytes).map_err(|error| {
        let line =
            1 + error.as_bytes()[..error.utf8_error().valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
        Failure::data(format!("{name}:{line}: the text is not UTF-8: save the file in that encoding"))
    })
}
