//! The requests whose answer is one JSON object, which comes whole.

use pleach_node::{Application, Sweep};
use serde::Serialize;
use serde_json::{Map, Value as Json, json};
use utoipa::ToSchema;

use super::answers::{Status, Swept};
use super::fields::Fields;
use super::invocation::{Caller, Invocation, Options, Subject};
use super::json::{from_value, to_json};
use super::tuning;
use crate::failure::Result;

pub enum Operation {
    Explain(Box<Explain>),
    Schema,
    Status,
    Tune,
    Resolve(ResolveBody),
    Forget(ForgetBody),
    Sweep(SweepBody),
}

pub struct Explain {
    pub invocation: Invocation,
    /// Run it without changing anything, and add the actual figures.
    pub analyze: bool,
    /// The peer whose offsets are to be tried.
    pub sweep: Option<String>,
}

// It has either `query` and `params`, or `name` and `args`.
#[derive(Serialize, ToSchema)]
pub struct ExplainBody<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Object)]
    params: Option<&'a Map<String, Json>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Object)]
    args: Option<&'a Map<String, Json>>,
    #[schema(required = false)]
    analyze: bool,
    /// A peer.
    sweep: Option<&'a str>,
    #[serde(flatten)]
    options: &'a Options,
}

#[derive(Serialize, ToSchema)]
pub struct ResolveBody {
    pub transaction: String,
    pub commit: bool,
}

#[derive(Serialize, ToSchema)]
pub struct ForgetBody {
    pub peer: String,
}

#[derive(Serialize, ToSchema)]
pub struct SweepBody {
    /// Also remove what would be kept.
    // A server of the first release knows no such field, and would refuse even `false`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub confirmed: bool,
}

impl Explain {
    pub fn read(mut fields: Fields) -> Result<Self> {
        let name = fields.optional("name")?;
        let analyze = fields.or_default("analyze")?;
        let sweep = fields.optional("sweep")?;
        let invocation = match name {
            Some(name) => Invocation::read_call(name, fields)?,
            None => Invocation::read_statement(fields)?,
        };
        Ok(Self {
            invocation,
            analyze,
            sweep,
        })
    }

    pub fn body(&self) -> ExplainBody<'_> {
        let Invocation {
            subject,
            arguments,
            options,
        } = &self.invocation;
        let mut body = ExplainBody {
            query: None,
            params: None,
            name: None,
            args: None,
            analyze: self.analyze,
            sweep: self.sweep.as_deref(),
            options,
        };
        match subject {
            Subject::Statement(text) => {
                body.query = Some(text);
                body.params = Some(arguments);
            }
            Subject::Routine(name) => {
                body.name = Some(name);
                body.args = Some(arguments);
            }
        }
        body
    }

    async fn perform(self, application: &Application, mut caller: Caller) -> Result<Json> {
        // An explanation changes nothing, so it has no outcome to keep for a repeat.
        caller.idempotency_key = None;
        let request = self.invocation.into_request(caller)?;
        let explanation = if self.analyze {
            application.analyze(request.clone()).await?
        } else {
            application.explain(request.clone()).await?
        };
        let mut answer = from_value(&explanation.to_value());
        answer["text"] = explanation.to_string().into();
        answer["dot"] = explanation.to_dot().into();
        if let Some(peer) = self.sweep {
            answer["sweep"] = to_json(&tuning::sweep(application, &request, &peer).await?);
        }
        Ok(answer)
    }
}

impl ResolveBody {
    pub fn read(mut fields: Fields) -> Result<Self> {
        let transaction = fields.required("transaction")?;
        let commit = fields.required("commit")?;
        fields.finish()?;
        Ok(Self {
            transaction,
            commit,
        })
    }
}

impl ForgetBody {
    pub fn read(mut fields: Fields) -> Result<Self> {
        let peer = fields.required("peer")?;
        fields.finish()?;
        Ok(Self { peer })
    }
}

impl SweepBody {
    pub fn read(mut fields: Fields) -> Result<Self> {
        let confirmed = fields.or_default("confirmed")?;
        fields.finish()?;
        Ok(Self { confirmed })
    }
}

impl Operation {
    /// Asks for the plan of an invocation, and nothing more.
    pub fn explain(invocation: Invocation) -> Self {
        Self::Explain(Box::new(Explain {
            invocation,
            analyze: false,
            sweep: None,
        }))
    }

    pub async fn perform(self, application: &Application, caller: Caller) -> Result<Json> {
        match self {
            Self::Explain(explain) => explain.perform(application, caller).await,
            Self::Schema => Ok(from_value(&application.specification().to_value())),
            Self::Status => Ok(to_json(&Status::of(application))),
            Self::Tune => Ok(to_json(&tuning::tune(application).await?)),
            Self::Resolve(body) => {
                application.resolve(&body.transaction, body.commit).await?;
                Ok(json!({}))
            }
            Self::Forget(body) => {
                application.forget(&body.peer).await?;
                Ok(json!({}))
            }
            Self::Sweep(body) => {
                let sweep = if body.confirmed {
                    Sweep::Confirmed
                } else {
                    Sweep::Careful
                };
                let swept = application.sweep_and_report(sweep).await?;
                Ok(to_json(&Swept {
                    removed: swept.removed,
                    maybe_hidden: swept.maybe_hidden,
                    too_many: swept.too_many,
                }))
            }
        }
    }
}
