//! Who may call: the two tokens, and the passes by which a browser logs in without ever holding
//! one.

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use aws_lc_rs::hmac;

use crate::failure::{Failure, Result};
use crate::project::state::{State, TOKENS};

/// Each sort of pass, and how long it holds.
const LOGIN: (&str, Duration) = ("login", Duration::from_secs(15 * 60));
const SESSION: (&str, Duration) = ("session", Duration::from_secs(12 * 3600));

/// The tokens as their files have them now.
pub struct Tokens {
    state: State,
    known: Mutex<[Option<(SystemTime, String)>; 2]>,
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs()
}

fn pass(token: &str, sort: &str, expiry: u64) -> String {
    let claim = format!("{sort}.{expiry}");
    let proof = hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes()),
        claim.as_bytes(),
    );
    proof.as_ref()[..20]
        .iter()
        .fold(claim + ".", |text, byte| format!("{text}{byte:02x}"))
}

/// It takes the same time wherever the two differ.
fn is_same(given: &str, wanted: &str) -> bool {
    let difference = given
        .bytes()
        .zip(wanted.bytes())
        .fold(0, |all, (a, b)| all | (a ^ b));
    given.len() == wanted.len() && std::hint::black_box(difference) == 0
}

/// A browser sends nothing after the `#`, so the pass reaches no log.
pub fn login_link(state: &State, address: &str) -> Result<String> {
    let pass = pass(
        &state.token(false, false)?,
        LOGIN.0,
        now() + LOGIN.1.as_secs(),
    );
    Ok(format!(
        "http://{}/#{pass}",
        crate::project::reachable(address)
    ))
}

pub fn check_origin(origin: Option<String>, host: Option<String>) -> Result<()> {
    match origin
        .as_deref()
        .map(|origin| origin.split_once("://").map(|parts| parts.1))
    {
        Some(from) if from.is_none() || from != host.as_deref() => Err(Failure::new(
            403,
            "permission",
            "pages of another origin cannot call this application",
        )),
        _ => Ok(()),
    }
}

impl Tokens {
    pub fn new(state: State) -> Result<Self> {
        state.token(false, false).and(state.token(true, false))?;
        Ok(Self {
            state,
            known: Mutex::default(),
        })
    }

    fn current(&self, which: usize) -> Option<String> {
        let path = self.state.folder.join(TOKENS[which]);
        let changed = std::fs::metadata(&path)
            .and_then(|metadata| metadata.modified())
            .ok()?;
        // A file's time is too coarse to tell changes in quick succession apart.
        let is_settled = changed
            .elapsed()
            .is_ok_and(|age| age > Duration::from_secs(2));
        let known = &mut self.known.lock().ok()?[which];
        if let Some((_, token)) = known.as_ref().filter(|known| known.0 == changed) {
            return Some(token.clone());
        }
        let token = std::fs::read_to_string(path)
            .ok()
            .map(|text| text.trim().to_owned())
            .filter(|it| !it.is_empty())?;
        *known = is_settled.then(|| (changed, token.clone()));
        Some(token)
    }

    /// Returns whether the caller may only read.
    pub fn check(&self, authorization: &str, is_logging_in: bool) -> Result<bool> {
        let given = authorization
            .split_once(' ')
            .filter(|it| it.0.eq_ignore_ascii_case("bearer"))
            .map_or("", |it| it.1.trim());
        let sort = if is_logging_in { LOGIN.0 } else { SESSION.0 };
        let expiry = given
            .split('.')
            .nth(1)
            .and_then(|it| it.parse().ok())
            .filter(|&expiry| expiry > now());
        let is_full = |token: String| {
            is_same(given, &token)
                || expiry.is_some_and(|expiry| is_same(given, &pass(&token, sort, expiry)))
        };
        if self.current(0).is_some_and(is_full) {
            return Ok(false);
        }
        let name = self
            .state
            .folder
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let message =
            format!("send `Authorization: Bearer TOKEN`, with the token in .pleach/{name}/token");
        self.current(1)
            .filter(|token| is_same(given, token))
            .map(|_| true)
            .ok_or(Failure::new(401, "unauthorized", message))
    }

    pub fn session(&self) -> Result<String> {
        Ok(pass(
            &self.state.token(false, false)?,
            SESSION.0,
            now() + SESSION.1.as_secs(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pass_holds_for_its_own_purpose_until_it_expires() {
        let folder = tempfile::tempdir().unwrap();
        let tokens = Tokens::new(State {
            folder: folder.path().join("App"),
        })
        .unwrap();
        let token = tokens.state.token(false, false).unwrap();
        let holds = |sort, expiry, is_logging_in| {
            tokens
                .check(
                    &format!("Bearer {}", pass(&token, sort, expiry)),
                    is_logging_in,
                )
                .is_ok()
        };
        assert!(holds("login", now() + 60, true) && holds("session", now() + 60, false));
        assert!(
            !holds("login", now() + 60, false)
                && !holds("session", now() + 60, true)
                && !holds("login", now() - 1, true)
        );
    }
}
