//! A client for an application's HTTP routes.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use serde_json::{Value as Json, json};
use ureq::Agent;

use super::{Project, eventually};

type Headers = BTreeMap<&'static str, String>;

/// It reads the server's address and token anew for each request, and does not borrow its project.
/// So it goes on working in another thread while a test kills and restarts the server.
#[derive(Clone)]
pub struct Client {
    /// The application's folder under `.pleach`.
    state: PathBuf,
    headers: Headers,
}

/// The answer to a request. That to a GET has its body as text.
#[derive(Debug)]
pub struct Answer<Body = Json> {
    pub status: u16,
    pub body: Body,
}

impl Answer {
    /// The code of its error, or `ok` if it has none.
    pub fn code(&self) -> &str {
        self.body["error"]["code"].as_str().unwrap_or("ok")
    }

    pub fn rows(&self) -> &Json {
        &self.body["rows"]
    }
}

impl Project {
    /// A client that sends the application's own token, which allows everything.
    pub fn client(&self, app: &str) -> Client {
        Client {
            state: self.path(".pleach").join(app),
            headers: Headers::new(),
        }
    }
}

impl Client {
    pub fn with_header(&self, name: &'static str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.insert(name, value.to_owned());
        client
    }

    pub fn with_token(&self, token: &str) -> Self {
        self.with_header("authorization", &bearer(token))
    }

    pub fn with_idempotency_key(&self, key: &str) -> Self {
        self.with_header("idempotency-key", key)
    }

    /// Posts to `/v1/query`. There must be an answer.
    #[track_caller]
    pub fn query(&self, request: &Json) -> Answer {
        self.post("query", &request.to_string())
    }

    /// Posts to `/v1/query` at a server that may be down.
    pub fn try_query(&self, request: &Json) -> Option<Answer> {
        self.try_post("query", &request.to_string())
    }

    /// Waits until there is a server that answers a statement with these rows.
    #[track_caller]
    pub fn await_rows(&self, statement: &str, rows: &Json) {
        let request = json!({ "query": statement });
        eventually(|| self.try_query(&request).is_some_and(|it| it.rows() == rows));
    }

    /// Posts to `/v1/ROUTE`. There must be an answer.
    #[track_caller]
    pub fn post(&self, route: &str, body: &str) -> Answer {
        self.try_post(route, body).expect("there is no answer")
    }

    fn try_post(&self, route: &str, body: &str) -> Option<Answer> {
        let mut request = agent().post(self.url(&format!("/v1/{route}"))?);
        for (name, value) in self.all_headers()? {
            request = request.header(name, value);
        }
        let mut response = request.send(body).ok()?;
        let text = response.body_mut().read_to_string().ok()?;
        Some(Answer {
            status: response.status().as_u16(),
            body: serde_json::from_str(&text).ok()?,
        })
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Answer<String> {
        self.get_with(path, self.all_headers().expect("there is no token"))
    }

    #[track_caller]
    pub fn get_without_token(&self, path: &str) -> Answer<String> {
        self.get_with(path, Headers::new())
    }

    #[track_caller]
    fn get_with(&self, path: &str, headers: Headers) -> Answer<String> {
        let mut request = agent().get(self.url(path).expect("there is no server"));
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let mut response = request.call().unwrap();
        Answer {
            status: response.status().as_u16(),
            body: response.body_mut().read_to_string().unwrap(),
        }
    }

    /// There is none until a server has written its address in full.
    fn url(&self, path: &str) -> Option<String> {
        let line = fs::read_to_string(self.state.join("server")).ok()?;
        let address = line.strip_suffix('\n')?;
        Some(format!("http://{address}{path}"))
    }

    /// The headers that were set, and the application's token unless another was.
    fn all_headers(&self) -> Option<Headers> {
        let mut headers = self.headers.clone();
        if headers.contains_key("authorization") {
            return Some(headers);
        }
        let token = fs::read_to_string(self.state.join("token")).ok()?;
        headers.insert("authorization", bearer(&token));
        Some(headers)
    }
}

fn bearer(token: &str) -> String {
    format!("Bearer {}", token.trim())
}

/// It ignores the environment's proxy, and takes every status as an answer.
fn agent() -> Agent {
    let config = Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false);
    config.build().new_agent()
}
