//! Who may call: the two tokens, and the passes by which a browser logs in without ever holding
//! one.
//!
//! A pass is `KIND.EXPIRY.PROOF`, and its proof is an HMAC of the rest under the full token. So the
//! server keeps no record of passes, and replacing the token ends them all. The tokens are those
//! that their files hold now, so a new one works without a restart.

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use aws_lc_rs::hmac;
use subtle::ConstantTimeEq;

use crate::failure::{Failure, Result, StatusCode};
use crate::project::addresses::reachable;
use crate::project::state::{Access, State};

/// The bytes of the HMAC that a pass carries.
const PROOF_BYTES: usize = 20;

/// A file's time is too coarse to tell changes in quick succession apart. So a token is not cached
/// until its file is this old.
const SETTLING_TIME: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(super) enum Pass {
    /// It stands in the link to the console, and is only good for getting a session.
    Login,
    /// It is good for all that the full token is, except for getting another session.
    Session,
}

impl Pass {
    fn name(self) -> &'static str {
        match self {
            Self::Login => "login",
            Self::Session => "session",
        }
    }

    fn lifetime(self) -> Duration {
        match self {
            Self::Login => Duration::from_secs(15 * 60),
            Self::Session => Duration::from_secs(12 * 3600),
        }
    }

    fn issue(self, state: &State) -> Result<String> {
        let token = state.token(Access::Full)?;
        Ok(self.signed(&token, unix_seconds() + self.lifetime().as_secs()))
    }

    fn signed(self, token: &str, expiry: u64) -> String {
        let claim = format!("{}.{expiry}", self.name());
        let key = hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes());
        let proof = hmac::sign(&key, claim.as_bytes());
        let mut pass = claim + ".";
        for byte in &proof.as_ref()[..PROOF_BYTES] {
            pass += &format!("{byte:02x}");
        }
        pass
    }

    /// Whether `given` is a pass of this kind that has not expired.
    fn is_valid(self, given: &str, token: &str) -> bool {
        let Some(Ok(expiry)) = given.split('.').nth(1).map(str::parse) else {
            return false;
        };
        expiry > unix_seconds() && is_same(given, &self.signed(token, expiry))
    }
}

fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_secs())
}

/// It takes the same time wherever the two differ.
fn is_same(given: &str, wanted: &str) -> bool {
    given.as_bytes().ct_eq(wanted.as_bytes()).into()
}

/// A browser sends nothing after the `#`, so the pass reaches no log.
pub fn login_link(state: &State, address: &str) -> Result<String> {
    Ok(format!(
        "http://{}/#{}",
        reachable(address),
        Pass::Login.issue(state)?
    ))
}

/// Refuses a request that a page of another site has made. Other clients send no `Origin`.
pub(super) fn check_origin(origin: Option<&str>, host: Option<&str>) -> Result<()> {
    let Some(origin) = origin else {
        return Ok(());
    };
    match origin.split_once("://") {
        Some((_, origin_host)) if Some(origin_host) == host => Ok(()),
        _ => Err(Failure::permission(
            "pages of another origin cannot call this application",
        )),
    }
}

/// The tokens of an application.
pub struct Tokens {
    state: State,
    full: Mutex<Option<CachedToken>>,
    read_only: Mutex<Option<CachedToken>>,
}

struct CachedToken {
    /// The time of the file that it was read from.
    modified: SystemTime,
    text: String,
}

impl Tokens {
    /// Makes the tokens that do not exist yet.
    pub fn new(state: State) -> Result<Self> {
        state.token(Access::Full)?;
        state.token(Access::ReadOnly)?;
        Ok(Self {
            state,
            full: Mutex::default(),
            read_only: Mutex::default(),
        })
    }

    /// If its file is gone or empty, there is no such token.
    fn current(&self, access: Access) -> Option<String> {
        let path = self.state.token_file(access);
        let modified = std::fs::metadata(&path).ok()?.modified().ok()?;
        let mut cached = match access {
            Access::Full => self.full.lock().ok()?,
            Access::ReadOnly => self.read_only.lock().ok()?,
        };
        if let Some(cached) = &*cached
            && cached.modified == modified
        {
            return Some(cached.text.clone());
        }

        let is_settled = modified.elapsed().is_ok_and(|age| age > SETTLING_TIME);
        let text = std::fs::read_to_string(path).ok()?.trim().to_owned();
        if text.is_empty() {
            return None;
        }
        *cached = if is_settled {
            Some(CachedToken {
                modified,
                text: text.clone(),
            })
        } else {
            None
        };
        Some(text)
    }

    /// What an `Authorization` header allows. Beside the tokens, a pass of this kind is accepted.
    pub(super) fn check(&self, authorization: &str, pass: Pass) -> Result<Access> {
        let given = match authorization.split_once(' ') {
            Some((scheme, given)) if scheme.eq_ignore_ascii_case("bearer") => given.trim(),
            _ => "",
        };
        if let Some(token) = self.current(Access::Full)
            && (is_same(given, &token) || pass.is_valid(given, &token))
        {
            return Ok(Access::Full);
        }
        if let Some(token) = self.current(Access::ReadOnly)
            && is_same(given, &token)
        {
            return Ok(Access::ReadOnly);
        }
        let name = self
            .state
            .folder
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let message =
            format!("send `Authorization: Bearer TOKEN`, with the token in .pleach/{name}/token");
        Err(Failure::new(
            StatusCode::UNAUTHORIZED,
            "unauthorized",
            message,
        ))
    }

    pub(super) fn new_session(&self) -> Result<String> {
        Pass::Session.issue(&self.state)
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
        let token = tokens.state.token(Access::Full).unwrap();
        let holds = |issued: Pass, expiry, wanted| {
            let authorization = format!("Bearer {}", issued.signed(&token, expiry));
            tokens.check(&authorization, wanted).is_ok()
        };
        let soon = unix_seconds() + 60;
        assert!(holds(Pass::Login, soon, Pass::Login));
        assert!(holds(Pass::Session, soon, Pass::Session));
        assert!(!holds(Pass::Login, soon, Pass::Session));
        assert!(!holds(Pass::Session, soon, Pass::Login));
        assert!(!holds(Pass::Login, unix_seconds() - 1, Pass::Login));
    }
}
