//! A specification changes over stored data.

use serde_json::json;

use crate::support::Project;

#[test]
fn types_and_attributes_are_renamed_and_keep_their_counters() {
    let project = Project::alone(
        "abstract node Named { key id: Int auto, name: String } node Author extends Named {} edge knows: Author -> Author",
    );
    project.ok(&[
        "query",
        "A",
        "CREATE (:Author {name: 'Ann'})-[:knows]->(:Author {name: 'Bo'}), (x:Author {name: 'Cy'}) DELETE x",
    ]);
    let renamed =
        "application A abstract node Being was Named { key id: Int auto, title: String was name, rank: Int = 3 }
        node Writer was Author extends Being {} edge met was knows: Writer -> Writer";
    for text in [renamed.to_owned(), format!("{renamed} node Other {{}}")] {
        project.write("a.pleach", text);
        assert_eq!(
            project.query(
                "A",
                "MATCH (a:Writer)-[:met]->(b) RETURN a.title, b.title, b.rank"
            ),
            json!([["Ann", "Bo", 3]])
        );
    }
    assert_eq!(
        project.query("A", "CREATE (w:Writer {title: 'Di'}) RETURN w.id"),
        json!([[4]])
    );
    project.write("a.pleach", format!("{renamed} node Author {{}}"));
    project.fails(&["check"], 2, "the former name `Author` is still in use");
}

#[test]
fn a_loss_is_refused_with_its_count_until_it_is_consented_to() {
    let project = Project::trade();
    let (before, books) = (
        project.read("publisher.pleach"),
        ["query", "Publisher", "MATCH (b:Book) RETURN count(b)"],
    );
    project.edit("publisher.pleach", "printCost: Decimal?", "");
    project.fails(
        &books,
        2,
        "`Book.printCost` is gone, and has values (`--drop Book.printCost` gives them up): 9",
    );
    project.write(
        "publisher.pleach",
        format!("{before} forbid Flop {{ MATCH (b:Book) WHERE b.sellings < 90 }}"),
    );
    project.fails(&books, 2, "the constraint Flop is violated: 3");
    project.write("publisher.pleach", &before);
    assert_eq!(
        project.query("Publisher", "MATCH (b:Book) RETURN count(b.printCost)"),
        json!([[9]])
    );
    project.edit("publisher.pleach", "printCost: Decimal?", "");
    assert_eq!(
        project.rows(&[&books[..], &["--drop", "Book.printCost", "--drop", "Book"]].concat()),
        json!([[10]])
    );
}

#[test]
fn a_peer_loses_its_edges_to_what_was_dropped() {
    let project = Project::trade();
    project.edit(
        "publisher.pleach",
        "edge hasWritten",
        "node Poem extends Book {} edge cites: Book -> Book\nedge hasWritten",
    );
    project.ok(&[
        "query",
        "Publisher",
        "MATCH (b:Book {id: 1}) CREATE (b)-[:cites]->(b)-[:cites]->(:Poem {id: 50, title: 'Ode'})",
    ]);
    project.ok(&[
        "query",
        "Shop",
        "MATCH (c:Customer {id: 4}), (b:Book {id: 50}) CREATE (c)-[:wishes]->(b)",
    ]);
    project.edit("publisher.pleach", "node Poem extends Book {}", "");
    let cites = [
        "query",
        "Publisher",
        "RETURN COUNT { ()-[:cites]->() }",
        "--drop",
        "Poem",
    ];
    project.fails(&cites, 2, "`--drop cites` gives them up): 1");
    assert_eq!(
        project.rows(&[&cites[..], &["--drop", "cites"]].concat()),
        json!([[1]])
    );
    assert_eq!(
        project.query("Shop", "RETURN COUNT { (:Customer {id: 4})-[:wishes]->() }"),
        json!([[1]])
    );
}

#[test]
fn a_rename_onto_stored_values_and_a_dry_run_lose_nothing() {
    let (project, all) = (
        Project::alone("node T { name: String, title: String? }"),
        "MATCH (t:T) RETURN t.title ORDER BY t.title",
    );
    project.ok(&[
        "query",
        "A",
        "CREATE (:T {name: 'N', title: 'T'}), (:T {name: 'M'})",
    ]);
    project.write(
        "a.pleach",
        "application A node T { title: String was name }",
    );
    project.fails(
        &["query", "A", all],
        2,
        "`T.name` is renamed to `title`, which has other values (`--drop T.name` gives them up): 1",
    );
    project.fails(
        &["query", "A", all, "--drop", "T.name", "--dry-run"],
        2,
        "cannot go with --dry-run",
    );
    assert_eq!(
        project.rows(&["query", "A", all, "--drop", "T.name"]),
        json!([["M"], ["T"]])
    );
}

#[test]
fn an_end_at_a_peer_may_grow_and_not_shrink() {
    let (project, wishes) = (
        Project::trade(),
        ["query", "Shop", "RETURN COUNT { ()-[:likes]->() }"],
    );
    let before = project.rows(&wishes);
    project.edit(
        "shop.pleach",
        "likes: Customer -> Author",
        "likes: Customer -> Author | Book",
    );
    project.write(
        "shop.pleach",
        project.read("shop.pleach").split("query ").next().unwrap(),
    );
    assert_eq!(project.rows(&wishes), before);
    project.edit("shop.pleach", "Author | Book", "Book");
    project.fails(
        &wishes,
        2,
        "`likes` edges have ends that are gone, or may no longer be allowed",
    );
}

#[test]
fn a_wrong_place_for_the_data_costs_no_peer_its_edges() {
    let (project, wishes) = (
        Project::trade(),
        ["query", "Shop", "RETURN COUNT { ()-[:wishes]->() }"],
    );
    let right = project.read("pleach.toml");
    project.edit(
        "pleach.toml",
        "[app.Publisher]",
        "[app.Publisher]\ndata = 'elsewhere'",
    );
    (0..2).for_each(|_| project.fails(&wishes, 2, "It was in .pleach/Publisher"));
    let wrong = project.read("pleach.toml");
    project.write("pleach.toml", right);
    assert_eq!(project.rows(&wishes), json!([[10]]));
    project.write("pleach.toml", wrong);
    std::fs::remove_file(project.folder.path().join(".pleach/Publisher/place")).unwrap();
    assert_eq!(project.rows(&wishes), json!([[0]]));
}
