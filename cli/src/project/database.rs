//! The ways in which a user names a database. No message may show a password, even one that stands
//! in the wrong place.

use crate::failure::{Failure, Result};

/// Whether a text is a URL of PostgreSQL, or `env:NAME`.
pub fn is_address(text: &str) -> bool {
    ["postgres://", "postgresql://", "env:"]
        .iter()
        .any(|start| text.starts_with(start))
}

/// Whether a text may be a connection string with a password, or a part of one.
pub fn may_hold_password(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    let may_be_url = ["://", "postgres:", "postgresql:"]
        .iter()
        .any(|it| text.contains(it));
    // The `%` may start an encoded `=`.
    let mut after_keyword = text.split("password").skip(1);
    may_be_url || after_keyword.any(|rest| rest.trim_start().starts_with(['=', '%']))
}

/// The URL itself, or the one in the environment variable that it names.
pub fn url(address: &str) -> Result<String> {
    let Some(name) = address.strip_prefix("env:") else {
        return Ok(address.to_owned());
    };
    if may_hold_password(name) {
        return Err(Failure::configuration(
            "`env:` is followed by the name of a variable, and not by its value",
        ));
    }
    std::env::var(name)
        .map_err(|_| Failure::configuration(format!("the environment variable {name} is not set")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_word_password_counts_only_where_it_is_set() {
        assert!(may_hold_password("host=db PASSWORD = x"));
        assert!(!may_hold_password("passwords/data"));
    }
}
