//! Expressions that are answered by Rust code outside the language.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use pleach_schema::{Value, ValueType};

use super::{Datum, to_value};
use crate::error::{Code, Result, refuse};

/// What the embedding program has registered for a `function`.
pub(crate) type Implementation = Arc<dyn Fn(&[Value]) -> Result<Value, String> + Send + Sync>;

#[derive(Debug)]
pub(crate) enum Native {
    Function(External),
    Witness(Witness),
}

/// A `function` of a specification.
#[derive(Debug)]
pub(crate) struct External {
    /// Its position among them.
    pub(crate) number: usize,
    pub(crate) name: String,
    pub(crate) parameters: Vec<ExternalParameter>,
    pub(crate) result: ValueType,
}

#[derive(Debug)]
pub(crate) struct ExternalParameter {
    pub(crate) name: String,
    pub(crate) ty: ValueType,
    /// If it does not, a null argument makes the result null, and the function is not called.
    pub(crate) takes_null: bool,
}

/// Tells a trace that a rule has found its match, or has rewritten it.
#[derive(Debug)]
pub(crate) struct Witness {
    pub(crate) rule: String,
    pub(crate) is_end: bool,
    /// The variable of each argument.
    pub(crate) names: Vec<String>,
    /// The positions among the arguments of each edge, its source and its target.
    pub(crate) links: Vec<[usize; 3]>,
}

impl External {
    /// Null for a parameter that does not take it gives null, without a call.
    pub(crate) fn apply(
        &self,
        implementation: Option<&Implementation>,
        arguments: &[Datum],
    ) -> Result<Datum> {
        let name = &self.name;
        let Some(implementation) = implementation else {
            refuse!(
                Configuration,
                "the function `{name}` is Rust code that this program has not registered"
            )
        };
        for (argument, parameter) in arguments.iter().zip(&self.parameters) {
            if argument.is_null() && !parameter.takes_null {
                return Ok(Datum::Null);
            }
        }

        // The checker lets no element be an argument.
        let values: Vec<Value> = arguments
            .iter()
            .map(|it| to_value(it, &mut |_| Value::Null))
            .collect();
        match catch_unwind(AssertUnwindSafe(|| implementation(&values))) {
            Ok(Ok(result)) => Datum::from_argument(&result, &self.result).map_err(|error| {
                error.reworded(Code::Value, |it| format!("the result of `{name}`: {it}"))
            }),
            Ok(Err(message)) => refuse!(Value, "the function `{name}` has failed: {message}"),
            Err(_) => refuse!(Value, "the function `{name}` has panicked"),
        }
    }
}
