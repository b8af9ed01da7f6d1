//! Reads a connection string as libpq does: a URI or `keyword=value` pairs, with the `PG*`
//! variables as defaults.
//!
//! Every keyword of libpq is either understood or refused by name, so that none is silently without
//! effect. No message here repeats a value, since any of them may be a misplaced password.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use crate::error::{Code, Error, Result, refuse};

/// Which values of a keyword pleach can honour.
#[derive(Clone, Copy)]
enum Support {
    Any,
    Only(&'static [&'static str]),
}

use Support::{Any, Only};

/// Each keyword, the variable that gives its default, and what is supported of it.
const KEYWORDS: &[(&str, &str, Support)] = &[
    ("host", "PGHOST", Any),
    ("hostaddr", "PGHOSTADDR", Any),
    ("port", "PGPORT", Any),
    ("dbname", "PGDATABASE", Any),
    ("user", "PGUSER", Any),
    ("password", "PGPASSWORD", Any),
    ("passfile", "PGPASSFILE", Any),
    ("options", "PGOPTIONS", Any),
    ("application_name", "PGAPPNAME", Any),
    ("fallback_application_name", "", Any),
    ("connect_timeout", "PGCONNECT_TIMEOUT", Any),
    ("keepalives", "", Any),
    ("keepalives_idle", "", Any),
    ("keepalives_interval", "", Any),
    ("keepalives_count", "", Any),
    ("tcp_user_timeout", "", Any),
    ("sslcert", "PGSSLCERT", Any),
    ("sslkey", "PGSSLKEY", Any),
    ("sslrootcert", "PGSSLROOTCERT", Any),
    (
        "sslmode",
        "PGSSLMODE",
        Only(&[
            "disable",
            "allow",
            "prefer",
            "require",
            "verify-ca",
            "verify-full",
        ]),
    ),
    ("requiressl", "PGREQUIRESSL", Only(&["0", "1"])),
    ("sslcertmode", "PGSSLCERTMODE", Only(&["allow", "disable"])),
    (
        "sslnegotiation",
        "PGSSLNEGOTIATION",
        Only(&["postgres", "direct"]),
    ),
    ("sslsni", "PGSSLSNI", Only(&["0", "1"])),
    ("sslcompression", "PGSSLCOMPRESSION", Only(&["0"])),
    (
        "ssl_min_protocol_version",
        "PGSSLMINPROTOCOLVERSION",
        Only(&["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]),
    ),
    (
        "ssl_max_protocol_version",
        "PGSSLMAXPROTOCOLVERSION",
        Only(&["TLSv1.2", "TLSv1.3"]),
    ),
    (
        "channel_binding",
        "PGCHANNELBINDING",
        Only(&["disable", "prefer", "require"]),
    ),
    ("gssencmode", "PGGSSENCMODE", Only(&["disable", "prefer"])),
    (
        "load_balance_hosts",
        "PGLOADBALANCEHOSTS",
        Only(&["disable", "random"]),
    ),
    (
        "target_session_attrs",
        "PGTARGETSESSIONATTRS",
        Only(&["any", "read-write", "read-only", "primary", "standby"]),
    ),
    // Its variable is for a terminal's sake, and has no bearing on what pleach reads or stores.
    (
        "client_encoding",
        "",
        Only(&["UTF8", "utf8", "UTF-8", "utf-8", "auto"]),
    ),
    (
        "min_protocol_version",
        "PGMINPROTOCOLVERSION",
        Only(&["3.0"]),
    ),
    (
        "max_protocol_version",
        "PGMAXPROTOCOLVERSION",
        Only(&["3.0"]),
    ),
    ("service", "PGSERVICE", Only(&[])),
    ("require_auth", "PGREQUIREAUTH", Only(&[])),
    ("requirepeer", "PGREQUIREPEER", Only(&[])),
    ("sslpassword", "", Only(&[])),
    ("sslcrl", "PGSSLCRL", Only(&[])),
    ("sslcrldir", "PGSSLCRLDIR", Only(&[])),
    ("replication", "", Only(&[])),
    ("krbsrvname", "", Only(&[])),
    ("gsslib", "", Only(&[])),
    ("gssdelegation", "", Only(&["0"])),
];

/// The settings of a connection, by keyword. An empty value counts as absent.
pub(super) struct Keywords(BTreeMap<&'static str, String>);

fn malformed(why: &str) -> Error {
    let advice =
        "Write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with %XX for special characters";
    Error::new(
        Code::Configuration,
        format!("this is no address of PostgreSQL: {why}. {advice}"),
    )
}

impl Keywords {
    /// `variable` looks up the environment.
    pub(super) fn parse(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let pairs = match text
            .strip_prefix("postgres://")
            .or(text.strip_prefix("postgresql://"))
        {
            Some(rest) => uri_pairs(rest)?,
            None => keyword_pairs(text)?,
        };
        let mut given = BTreeMap::new();
        for (name, value) in pairs {
            let (name, value) = match (&*name, &*value) {
                ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require".to_owned()),
                ("keepalives_retries", _) => ("keepalives_count", value),
                _ => (&*name, value),
            };
            let Some(known) = KEYWORDS.iter().find(|keyword| keyword.0 == name) else {
                let is_word = name
                    .bytes()
                    .all(|byte| byte.is_ascii_lowercase() || byte == b'_');
                let shown = if is_word {
                    format!("`{name}`")
                } else {
                    "one of its names".to_owned()
                };
                return Err(malformed(&format!("{shown} is no setting")));
            };
            given.insert(known.0, value);
        }
        for &(name, variable_name, support) in KEYWORDS {
            let mut origin = format!("`{name}`");
            if !given.contains_key(name)
                && !variable_name.is_empty()
                && let Some(value) = variable(variable_name)
            {
                given.insert(name, value);
                origin += &format!(", which {variable_name} sets,");
            }
            match (support, given.get(name).filter(|value| !value.is_empty())) {
                (Only([]), Some(_)) => refuse!(
                    Configuration,
                    "the PostgreSQL setting {origin} is not supported"
                ),
                (Only(values), Some(value)) if !values.contains(&&**value) => {
                    refuse!(
                        Configuration,
                        "the PostgreSQL setting {origin} must be one of {}",
                        values.join(", ")
                    )
                }
                _ => {}
            }
        }
        Ok(Self(given))
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    pub(super) fn number(&self, name: &str) -> Result<Option<i32>> {
        match self.get(name).map(|text| text.trim().parse()).transpose() {
            Ok(number) => Ok(number),
            Err(_) => refuse!(
                Configuration,
                "the PostgreSQL setting `{name}` must be a whole number"
            ),
        }
    }

    /// The parts of a value that has one for each host. A part may be empty.
    pub(super) fn list(&self, name: &str) -> Vec<&str> {
        self.get(name)
            .map_or(Vec::new(), |text| text.split(',').collect())
    }
}

fn decoded(text: &str) -> Result<String> {
    match percent_decode_str(text).decode_utf8() {
        Ok(text) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(malformed("a %XX in it spells no text")),
    }
}

/// `USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE?NAME=VALUE&…`, of which every part may be left out.
fn uri_pairs(uri: &str) -> Result<Vec<(String, String)>> {
    let (credentials, rest) = match uri.split_once('@') {
        Some((before, after)) if !before.contains('/') && !before.contains("password=") => {
            (before, after)
        }
        _ => ("", uri),
    };
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (places, database) = rest.split_once('/').unwrap_or((rest, ""));
    if rest.contains('@') {
        // It would make part of a password into a name, which messages and files may repeat.
        return Err(malformed("it has an `@` after its credentials"));
    }
    let mut hosts = Vec::new();
    let mut ports = Vec::new();
    for place in places.split(',') {
        let (host, port) = match place
            .strip_prefix('[')
            .and_then(|inside| inside.split_once(']'))
        {
            Some((host, after)) => (host, after.strip_prefix(':').unwrap_or(after)),
            None => place.split_once(':').unwrap_or((place, "")),
        };
        hosts.push(host);
        ports.push(port);
    }
    let hosts = hosts.join(",");
    let ports = ports.join(",");
    let mut pairs = Vec::new();
    for (name, value) in [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ] {
        if !value.is_empty() {
            pairs.push((name.to_owned(), decoded(value)?));
        }
    }
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair
            .split_once('=')
            .ok_or_else(|| malformed("a setting after its `?` has no `=`"))?;
        pairs.push((decoded(name)?, decoded(value)?));
    }
    Ok(pairs)
}

/// `NAME=VALUE NAME='A VALUE' …`, where a backslash takes the next character as it is.
fn keyword_pairs(text: &str) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let (name, after) = rest
            .split_once('=')
            .ok_or_else(|| malformed("a setting has no `=`"))?;
        let after = after.trim_start();
        let is_quoted = after.starts_with('\'');
        let mut characters = after[usize::from(is_quoted)..].chars();
        let mut value = String::new();
        loop {
            match characters.next() {
                None if is_quoted => return Err(malformed("a quote is not closed")),
                None => break,
                Some('\'') if is_quoted => break,
                Some(space) if space.is_whitespace() && !is_quoted => break,
                Some('\\') => value.extend(characters.next()),
                Some(plain) => value.push(plain),
            }
        }
        pairs.push((name.trim_end().to_owned(), value));
        rest = characters.as_str().trim_start();
    }
    Ok(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Keywords> {
        Keywords::parse(text, |name| {
            variables
                .iter()
                .find(|it| it.0 == name)
                .map(|it| it.1.to_owned())
        })
    }

    #[test]
    fn both_spellings_mean_the_same() {
        let uri = parse("postgresql://ann:a%20'b%40@[::1]:1,db:2/shop?ssl=true", &[]).unwrap();
        let pairs =
            r"user = ann password='a \'b@' host=::1,db port=1,2 dbname=shop sslmode=require";
        assert_eq!(uri.0, parse(pairs, &[]).unwrap().0);
        assert_eq!(uri.get("password"), Some("a 'b@"));
    }

    #[test]
    fn variables_give_only_what_the_text_leaves_out() {
        let found = parse(
            "postgres://db",
            &[
                ("PGHOST", "other"),
                ("PGPORT", "7"),
                ("PGSSLMODE", "require"),
            ],
        )
        .unwrap();
        assert_eq!(
            ["host", "port", "sslmode"].map(|name| found.get(name).unwrap()),
            ["db", "7", "require"]
        );
    }

    #[test]
    fn what_cannot_be_honoured_is_named_without_its_value() {
        for (text, variables, name) in [
            ("host=db sslcrl=s3cret", &[][..], "`sslcrl`"),
            ("host=db gssencmode=require", &[], "`gssencmode`"),
            ("host=db sslmode=s3cret", &[], "`sslmode`"),
            ("host=db", &[("PGSERVICE", "s3cret")], "PGSERVICE"),
            ("host=db colour=s3cret", &[], "`colour`"),
            ("password=my s3cret host=db", &[], "no setting"),
            ("postgres://ann:my@s3cret@db", &[], "`@`"),
            ("postgres://ann:1/s3cret@db", &[], "`@`"),
        ] {
            let message = parse(text, variables).err().unwrap().to_string();
            assert!(
                message.contains(name) && !message.contains("s3cret"),
                "{text}: {message}"
            );
        }
    }
}
