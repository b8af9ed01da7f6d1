//! The applications that pleach runs for a schema: their specifications, and what they hold.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::Request;

use super::Call;
use crate::cluster::{Cluster, show};
use crate::oracle::schema::Schema;

/// A connection that went silent before may take its 5 s to be given up.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// The name and the text of each application, with the routines that it is the caller of.
pub fn specifications(schema: &Schema, calls: &[Call]) -> Vec<(String, String)> {
    // A program may apply a rule of another application, so these are exported and used by all.
    let mut shared_rules = BTreeMap::new();
    for program in calls.iter().filter_map(|call| call.program.as_ref()) {
        for rule in program.rules() {
            shared_rules.insert(rule.name(), rule);
        }
    }

    let mut specifications = Vec::new();
    for home in 0..schema.homes {
        let mut text = schema.specification(home);
        for call in calls {
            if call.caller == home {
                text += &call.declaration();
            }
        }
        for (name, rule) in &shared_rules {
            if rule.caller == home {
                text += &rule.declaration();
                text += &format!("export {{ call {name} }}\n");
            } else {
                text += &format!("use {} {{ {name} }}\n", rule.app());
            }
        }
        specifications.push((format!("A{home}"), text));
    }
    specifications
}

/// The specifications in the form that a cluster takes.
pub fn borrowed(specifications: &[(String, String)]) -> Vec<(&str, &str)> {
    specifications
        .iter()
        .map(|(name, text)| (name.as_str(), text.as_str()))
        .collect()
}

/// What the applications hold, in the form of [`Graph::lines`](crate::oracle::graph::Graph::lines).
pub fn lines(cluster: &mut Cluster, schema: &Schema) -> Vec<String> {
    let mut lines = Vec::new();
    for home in 0..schema.homes {
        for statement in ["MATCH (x) RETURN x", "MATCH (a)-[x]->(b) RETURN x, a, b"] {
            let request = Request::statement(statement).timeout(READ_TIMEOUT);
            let result = cluster.run(&format!("A{home}"), request);
            let outcome = result.unwrap_or_else(|error| panic!("{error}"));
            lines.extend(outcome.rows().chunks(1).map(show));
        }
    }
    lines.sort();
    lines
}
