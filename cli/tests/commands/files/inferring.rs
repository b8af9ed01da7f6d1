//! `infer` writes a specification into which its files import as they are.

use serde_json::json;

use crate::support::{Project, assert_contains};

/// Gives `A` the specification that is inferred from these files, and imports them.
#[track_caller]
fn infer_and_import(project: &Project, files: &str) {
    let specification = project.ok(&format!("infer {files} --name A"));
    project.write("a.pleach", specification);
    project.ok(&format!("import A {files}"));
}

/// Keys, value types and the ends of edges are found in a folder of mixed formats.
#[test]
fn what_is_inferred_takes_its_files_as_they_are() {
    let project = Project::alone("");
    project.create_folder("data");
    project.write(
        "data/Person.csv",
        "id,full name,zip,born,height\n1,Ann,01234,2000-01-31,1.7\n2,Bo,99999,,1.85\n",
    );
    project.write(
        "data/City.jsonl",
        r#"{"code": "B", "tags": ["x"], "size": 2008.0}"#,
    );
    project.write("data/livesIn.csv", "from,to\n1,B\n");
    project.write(
        "data/Person_knows_Person.csv",
        ":START_ID,:END_ID,since:INT\n1,2,5\n",
    );

    infer_and_import(&project, "data");

    let inferred = project.read("a.pleach");
    assert_contains(&inferred, "key code: String, tags: List<String>, size: Int");
    assert_contains(&inferred, "`full name`: String");
    assert_contains(&inferred, "zip: String");
    assert_contains(&inferred, "born: Date?");
    assert_contains(&inferred, "height: Decimal");
    assert_contains(&inferred, "edge livesIn: Person -> City");
    let joined = "MATCH (c)<-[:livesIn]-(p)-[k:knows]->() RETURN c.code, p.zip, k.since";
    assert_eq!(project.query("A", joined), json!([["B", "01234", 5]]));
}

/// A telephone number would lose its `+` as a number, and an IP address its points.
#[test]
fn inference_leaves_codes_as_text_and_finds_the_key_that_edges_name() {
    let project = Project::alone("");
    project.write(
        "Person.csv",
        "name,phone,host\nAda,+4930123,192.168.100.200\nBob,+4940124,192.168.100.201\n",
    );
    project.write("knows.csv", "from,to\nAda,Bob\n");

    infer_and_import(&project, "Person.csv knows.csv");

    let ada = project.query("A", "MATCH (a)-[:knows]->() RETURN a.phone, a.host");
    assert_eq!(ada, json!([["+4930123", "192.168.100.200"]]));
}

/// An attribute that is declared as `long` and as `double` is one Float. The ids `1` and `1.0`
/// would be one number, and are two nodes.
#[test]
fn inference_takes_whole_and_other_weights_as_numbers_and_ids_as_names() {
    let project = Project::alone("");
    project.write(
        "g.graphml",
        "<graphml>
           <key id='a' attr.name='w' attr.type='long'/>
           <key id='b' attr.name='w' attr.type='double'/>
           <graph>
             <node id='1'/>
             <node id='1.0'/>
             <edge source='1' target='1.0'><data key='a'>1</data></edge>
             <edge source='1.0' target='1'><data key='b'>0.5</data></edge>
           </graph>
         </graphml>",
    );

    infer_and_import(&project, "g.graphml");

    let weights = project.query("A", "MATCH (a)-[e]->() RETURN a.id, e.w ORDER BY a.id");
    assert_eq!(weights, json!([["1", 1.0], ["1.0", 0.5]]));
}
