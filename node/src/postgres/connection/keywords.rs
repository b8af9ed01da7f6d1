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

const UNSUPPORTED: Support = Only(&[]);

/// Each keyword, the variable that gives its default if there is one, and what is supported of it.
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
    ("service", "PGSERVICE", UNSUPPORTED),
    ("require_auth", "PGREQUIREAUTH", UNSUPPORTED),
    ("requirepeer", "PGREQUIREPEER", UNSUPPORTED),
    ("sslpassword", "", UNSUPPORTED),
    ("sslcrl", "PGSSLCRL", UNSUPPORTED),
    ("sslcrldir", "PGSSLCRLDIR", UNSUPPORTED),
    ("replication", "", UNSUPPORTED),
    ("krbsrvname", "", UNSUPPORTED),
    ("gsslib", "", UNSUPPORTED),
    ("gssdelegation", "", Only(&["0"])),
];

/// The settings of a connection, by keyword. An empty value counts as absent.
pub(super) struct Keywords {
    values: BTreeMap<&'static str, String>,
}

fn malformed(why: &str) -> Error {
    let advice =
        "Write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with %XX for special characters";
    Error::new(
        Code::Configuration,
        format!("this is no address of PostgreSQL: {why}. {advice}"),
    )
}

/// The keyword that a name stands for, with its value. A few are other spellings of a setting.
fn resolve(name: &str, value: String) -> Result<(&'static str, String)> {
    match (name, &*value) {
        ("ssl", "true") | ("requiressl", "1") => return Ok(("sslmode", "require".to_owned())),
        ("keepalives_retries", _) => return Ok(("keepalives_count", value)),
        _ => {}
    }
    if let Some(&(keyword, ..)) = KEYWORDS.iter().find(|&&(keyword, ..)| keyword == name) {
        return Ok((keyword, value));
    }
    // What does not look like a keyword may be part of a password.
    let is_word = name
        .bytes()
        .all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    let shown = if is_word {
        format!("`{name}`")
    } else {
        "one of its names".to_owned()
    };
    Err(malformed(&format!("{shown} is no setting")))
}

impl Support {
    /// `origin` names the setting, and says where its value comes from.
    fn check(self, value: &str, origin: &str) -> Result<()> {
        match self {
            Only([]) => refuse!(
                Configuration,
                "the PostgreSQL setting {origin} is not supported"
            ),
            Only(values) if !values.contains(&value) => {
                let values = values.join(", ");
                refuse!(
                    Configuration,
                    "the PostgreSQL setting {origin} must be one of {values}"
                )
            }
            _ => Ok(()),
        }
    }
}

impl Keywords {
    pub(super) fn with_environment(text: &str) -> Result<Self> {
        Self::parse(text, |name| std::env::var(name).ok())
    }

    /// `variable` looks up the environment.
    fn parse(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let uri = text
            .strip_prefix("postgres://")
            .or(text.strip_prefix("postgresql://"));
        let pairs = match uri {
            Some(uri) => uri_pairs(uri)?,
            None => keyword_pairs(text)?,
        };
        let mut keywords = Self {
            values: BTreeMap::new(),
        };
        for (name, value) in pairs {
            let (keyword, value) = resolve(&name, value)?;
            keywords.values.insert(keyword, value);
        }

        for &(name, variable_name, support) in KEYWORDS {
            let mut origin = format!("`{name}`");
            if !keywords.values.contains_key(name)
                && !variable_name.is_empty()
                && let Some(value) = variable(variable_name)
            {
                keywords.values.insert(name, value);
                origin += &format!(", which {variable_name} sets,");
            }
            if let Some(value) = keywords.get(name) {
                support.check(value, &origin)?;
            }
        }
        Ok(keywords)
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        let value = self.values.get(name)?;
        if value.is_empty() { None } else { Some(value) }
    }

    pub(super) fn number(&self, name: &str) -> Result<Option<i32>> {
        let Some(text) = self.get(name) else {
            return Ok(None);
        };
        match text.trim().parse() {
            Ok(number) => Ok(Some(number)),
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
        let (host, port) = split_port(place);
        hosts.push(host);
        ports.push(port);
    }
    let hosts = hosts.join(",");
    let ports = ports.join(",");

    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    let mut pairs = Vec::new();
    for (name, value) in parts {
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

/// `HOST:PORT` or `[IPV6]:PORT`. The port may be empty.
fn split_port(place: &str) -> (&str, &str) {
    if let Some(inside) = place.strip_prefix('[')
        && let Some((host, after)) = inside.split_once(']')
    {
        return (host, after.strip_prefix(':').unwrap_or(after));
    }
    place.split_once(':').unwrap_or((place, ""))
}

/// `NAME=VALUE NAME='A VALUE' …`.
fn keyword_pairs(text: &str) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let Some((name, after_name)) = rest.split_once('=') else {
            return Err(malformed("a setting has no `=`"));
        };
        let (value, after_value) = split_value(after_name.trim_start())?;
        pairs.push((name.trim_end().to_owned(), value));
        rest = after_value.trim_start();
    }
    Ok(pairs)
}

/// The value at the start of a text, and what follows it. A backslash takes the next character as
/// it is.
fn split_value(text: &str) -> Result<(String, &str)> {
    let is_quoted = text.starts_with('\'');
    let mut characters = text.strip_prefix('\'').unwrap_or(text).chars();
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
    Ok((value, characters.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Keywords> {
        let variables = BTreeMap::from_iter(variables.iter().copied());
        Keywords::parse(text, |name| variables.get(name).map(|it| it.to_string()))
    }

    #[test]
    fn both_spellings_mean_the_same() {
        let uri = parse("postgresql://ann:a%20'b%40@[::1]:1,db:2/shop?ssl=true", &[]).unwrap();
        let pairs =
            r"user = ann password='a \'b@' host=::1,db port=1,2 dbname=shop sslmode=require";
        assert_eq!(uri.values, parse(pairs, &[]).unwrap().values);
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
