//! Reads the fields of a request's body one by one.
//!
//! A derived `Deserialize` cannot do this. Its errors do not name the field whose value is wrong.
//! It cannot refuse unknown fields beside flattened options. And it would build the arguments anew,
//! which turns `0.0000001` into `1e-7`, so that it is no longer read as a Decimal.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value as Json};

use crate::failure::{Failure, Result};

/// The fields that have not been read yet. One that is null counts as absent.
pub struct Fields {
    unread: Map<String, Json>,
}

impl Fields {
    /// An empty body stands for `{}`.
    pub fn parse(text: &[u8]) -> Result<Self> {
        if text.is_empty() {
            return Ok(Self { unread: Map::new() });
        }
        match serde_json::from_slice(text) {
            Ok(Json::Object(unread)) => Ok(Self { unread }),
            Ok(_) => Err(Failure::request("the body must be a JSON object")),
            Err(error) => Err(Failure::request(format!("the body is not JSON: {error}"))),
        }
    }

    pub fn optional<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        let value = self.unread.shift_remove(name).unwrap_or(Json::Null);
        serde_json::from_value(value)
            .map_err(|error| Failure::request(format!("`{name}`: {error}")))
    }

    pub fn or_default<T: DeserializeOwned + Default>(&mut self, name: &str) -> Result<T> {
        Ok(self.optional(name)?.unwrap_or_default())
    }

    pub fn required<T: DeserializeOwned>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?
            .ok_or_else(|| Failure::request(format!("the body needs `{name}`")))
    }

    /// An object exactly as it was parsed. An absent one is empty.
    pub fn object(&mut self, name: &str) -> Result<Map<String, Json>> {
        match self.unread.shift_remove(name) {
            None | Some(Json::Null) => Ok(Map::new()),
            Some(Json::Object(object)) => Ok(object),
            Some(_) => Err(Failure::request(format!("`{name}` must be an object"))),
        }
    }

    /// Refuses a field that nobody has asked for.
    pub fn finish(self) -> Result<()> {
        match self.unread.keys().next() {
            Some(name) => Err(Failure::request(format!(
                "the body has an unknown field `{name}`"
            ))),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_error_names_its_field() {
        let mut fields = Fields::parse(br#"{"seed": "x", "query": null, "sed": 1}"#).unwrap();
        let wrong = fields.optional::<u64>("seed").unwrap_err();
        assert!(wrong.message.starts_with("`seed`: invalid type"));
        let missing = fields.required::<String>("query").unwrap_err();
        assert_eq!(missing.message, "the body needs `query`");
        let unknown = fields.finish().unwrap_err();
        assert_eq!(unknown.message, "the body has an unknown field `sed`");
    }
}
