//! The files in which libpq looks for passwords and keys.

use std::path::{Path, PathBuf};

/// Whose password is wanted.
pub(super) struct Account<'a> {
    pub(super) host: &'a str,
    pub(super) port: u16,
    pub(super) database: &'a str,
    pub(super) user: &'a str,
}

/// The folder in which libpq looks for certificates.
pub(super) fn user_folder() -> Option<PathBuf> {
    if cfg!(windows) {
        return Some(PathBuf::from(std::env::var_os("APPDATA")?).join("postgresql"));
    }
    Some(std::env::home_dir()?.join(".postgresql"))
}

pub(super) fn default_password_file() -> Option<PathBuf> {
    let folder = user_folder()?;
    if cfg!(windows) {
        return Some(folder.join("pgpass.conf"));
    }
    Some(folder.with_file_name(".pgpass"))
}

/// Whether others may read a file, which libpq does not accept of a secret. The group of a file of
/// root's may.
pub(super) fn is_exposed(path: &Path) -> bool {
    #[cfg(unix)]
    if let Ok(metadata) = path.metadata() {
        use std::os::unix::fs::MetadataExt;
        let is_roots = metadata.uid() == 0;
        let forbidden = if is_roots { 0o037 } else { 0o077 };
        return metadata.mode() & forbidden != 0;
    }
    false
}

pub(super) fn password_from_file(path: &Path, account: &Account) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    if is_exposed(path) {
        tracing::warn!(
            file = %path.display(),
            "the password file is not used, since others can read it"
        );
        return None;
    }
    find_password(&text, account)
}

/// The first line `host:port:database:user:password` that fits, where `*` fits everything.
fn find_password(text: &str, account: &Account) -> Option<String> {
    let port = account.port.to_string();
    let wanted = [account.host, &port, account.database, account.user];
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let fields = fields_of(line);
        let fits = fields
            .iter()
            .zip(wanted)
            .all(|(field, it)| field == "*" || field == it);
        if fits && let Some(password) = fields.get(wanted.len()) {
            return Some(password.clone());
        }
    }
    None
}

/// A backslash takes the next character as it is.
fn fields_of(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(characters.next()),
            plain => field.push(plain),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_complete_line_that_fits_gives_the_password() {
        let lines = [
            "db:1:*:*:other port",
            "*:*:*:ann",
            r"db:*:shop:ann:a\:b",
            "*:*:*:*:late",
        ];
        let account = Account {
            host: "db",
            port: 5432,
            database: "shop",
            user: "ann",
        };
        assert_eq!(
            find_password(&lines.join("\n"), &account).as_deref(),
            Some("a:b")
        );
    }
}
