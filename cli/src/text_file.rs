//! Reads a specification, a configuration or a statement, in whatever encoding an editor has saved
//! it. [`files::text`](crate::files::text) does the decoding; if that has to guess, this module
//! says so on standard error.

use std::io::Read;
use std::path::Path;

use crate::failure::Result;
use crate::files::text;
use crate::output;
use crate::words::harmless;

/// These files have no `--encoding` flag, so a wrong guess is mended in the file itself.
const REMEDY: &str = "save it as UTF-8";

/// The text of a file.
pub fn read(path: &Path) -> Result<String> {
    let bytes = text::read_bytes(path)?;
    let name = path.display().to_string();
    text::decode(bytes, &name, None, REMEDY, &print_note)
}

/// The text of a stream, such as standard input. Messages call it `name`.
pub fn read_all(source: impl Read, name: &str) -> Result<String> {
    let bytes = text::read_to_end(source, name)?;
    text::decode(bytes, name, None, REMEDY, &print_note)
}

/// Prints a note about a file, with any control characters from the file escaped.
pub fn print_note(note: &str) {
    output::note(&harmless(note));
}
