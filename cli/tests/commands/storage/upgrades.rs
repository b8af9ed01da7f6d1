//! A specification changes over stored data. What would lose data is refused until `--drop`
//! consents to it.

use serde_json::json;

use crate::support::{BAD_INPUT, Project};

/// `was` carries elements, values and the counter of an `auto` key over to the new names.
#[test]
fn types_and_attributes_are_renamed_and_keep_their_counters() {
    let project = Project::alone(
        "abstract node Named { key id: Int auto, name: String }
         node Author extends Named {}
         edge knows: Author -> Author",
    );
    project.execute(
        "A",
        "CREATE (:Author {name: 'Ann'})-[:knows]->(:Author {name: 'Bo'}), (x:Author {name: 'Cy'})
         DELETE x",
    );
    let renamed = "application A
        abstract node Being was Named { key id: Int auto, title: String was name, rank: Int = 3 }
        node Writer was Author extends Being {}
        edge met was knows: Writer -> Writer";

    // `was` may stay in the text when the specification changes again.
    let meetings = "MATCH (a:Writer)-[:met]->(b) RETURN a.title, b.title, b.rank";
    for addition in ["", " node Other {}"] {
        project.write("a.pleach", format!("{renamed}{addition}"));
        assert_eq!(project.query("A", meetings), json!([["Ann", "Bo", 3]]));
    }

    // Cy is deleted, and her id stays used.
    let create = "CREATE (w:Writer {title: 'Di'}) RETURN w.id";
    assert_eq!(project.query("A", create), json!([[4]]));

    project.write("a.pleach", format!("{renamed} node Author {{}}"));
    project.fails(
        "check",
        BAD_INPUT,
        "the former name `Author` is still in use",
    );
}

/// A refusal says how much is at stake, and leaves the data as it was.
#[test]
fn a_loss_is_refused_with_its_count_until_it_is_consented_to() {
    let project = Project::trade();
    let original = project.read("publisher.pleach");
    let books = "MATCH (b:Book) RETURN count(b)";

    project.edit("publisher.pleach", "printCost: Decimal?", "");
    let loss = "`Book.printCost` is gone, and has values \
        (`--drop Book.printCost` gives them up): 9";
    project.query_fails("Publisher", books, BAD_INPUT, loss);

    let constraint = "forbid Flop { MATCH (b:Book) WHERE b.sellings < 90 }";
    project.write("publisher.pleach", format!("{original} {constraint}"));
    project.query_fails(
        "Publisher",
        books,
        BAD_INPUT,
        "the constraint Flop is violated: 3",
    );

    project.write("publisher.pleach", &original);
    let costs = "MATCH (b:Book) RETURN count(b.printCost)";
    assert_eq!(project.query("Publisher", costs), json!([[9]]));

    // `--drop Book` takes nothing away, since the specification still has that type.
    project.edit("publisher.pleach", "printCost: Decimal?", "");
    let consenting = [
        "query",
        "Publisher",
        books,
        "--drop",
        "Book.printCost",
        "--drop",
        "Book",
    ];
    assert_eq!(project.rows(&consenting), json!([[10]]));
}

/// Dropping a type leaves no edge to its elements. The application's own edges need consent too.
#[test]
fn a_peer_loses_its_edges_to_what_was_dropped() {
    let project = Project::trade();
    project.edit(
        "publisher.pleach",
        "edge hasWritten",
        "node Poem extends Book {} edge cites: Book -> Book\nedge hasWritten",
    );
    project.execute(
        "Publisher",
        "MATCH (b:Book {id: 1}) CREATE (b)-[:cites]->(b)-[:cites]->(:Poem {id: 50, title: 'Ode'})",
    );
    project.execute(
        "Shop",
        "MATCH (c:Customer {id: 4}), (b:Book {id: 50}) CREATE (c)-[:wishes]->(b)",
    );

    project.edit("publisher.pleach", "node Poem extends Book {}", "");
    let citations = "RETURN COUNT { ()-[:cites]->() }";
    let mut command = vec!["query", "Publisher", citations, "--drop", "Poem"];
    project.fails(&command, BAD_INPUT, "`--drop cites` gives them up): 1");
    command.extend(["--drop", "cites"]);
    assert_eq!(project.rows(&command), json!([[1]]));

    // Of her two wishes, the one for the poem is gone.
    let wishes = "RETURN COUNT { (:Customer {id: 4})-[:wishes]->() }";
    assert_eq!(project.query("Shop", wishes), json!([[1]]));
}

/// Where both the old and the new name have a value, one is lost, and that needs consent.
#[test]
fn a_rename_onto_stored_values_and_a_dry_run_lose_nothing() {
    let project = Project::alone("node T { name: String, title: String? }");
    project.execute("A", "CREATE (:T {name: 'N', title: 'T'}), (:T {name: 'M'})");
    let titles = "MATCH (t:T) RETURN t.title ORDER BY t.title";

    project.write(
        "a.pleach",
        "application A node T { title: String was name }",
    );

    let loss = "`T.name` is renamed to `title`, which has other values \
        (`--drop T.name` gives them up): 1";
    project.query_fails("A", titles, BAD_INPUT, loss);
    let dry_run = ["query", "A", titles, "--drop", "T.name", "--dry-run"];
    project.fails(&dry_run, BAD_INPUT, "cannot go with --dry-run");
    let rows = project.rows(&["query", "A", titles, "--drop", "T.name"]);
    assert_eq!(rows, json!([["M"], ["T"]]));
}

/// An edge type that leads to another application must go on allowing the ends that it has stored.
#[test]
fn an_end_at_a_peer_may_grow_and_not_shrink() {
    let project = Project::trade();
    let likes = "RETURN COUNT { ()-[:likes]->() }";
    let before = project.query("Shop", likes);

    project.edit(
        "shop.pleach",
        "likes: Customer -> Author",
        "likes: Customer -> Author | Book",
    );
    // The Shop's queries and rules are written for the narrower type.
    project.truncate_at("shop.pleach", "query ");
    assert_eq!(project.query("Shop", likes), before);

    project.edit("shop.pleach", "Author | Book", "Book");
    let refusal = "`likes` edges have ends that are gone, or may no longer be allowed";
    project.query_fails("Shop", likes, BAD_INPUT, refusal);
}

/// An application that starts empty makes its peers remove their edges to it. A slip in
/// `pleach.toml` must not bring that about.
#[test]
fn a_wrong_place_for_the_data_costs_no_peer_its_edges() {
    let project = Project::trade();
    let wishes = "RETURN COUNT { ()-[:wishes]->() }";
    let right_config = project.read("pleach.toml");
    project.configure("Publisher", "data = 'elsewhere'");
    let wrong_config = project.read("pleach.toml");

    // The first attempt must leave nothing behind that lets the second through.
    for _ in 0..2 {
        project.query_fails("Shop", wishes, BAD_INPUT, "It was in .pleach/Publisher");
    }
    project.write("pleach.toml", right_config);
    assert_eq!(project.query("Shop", wishes), json!([[10]]));

    // Whoever means to start afresh removes the record of the old place.
    project.write("pleach.toml", wrong_config);
    project.remove(".pleach/Publisher/place");
    assert_eq!(project.query("Shop", wishes), json!([[0]]));
}
