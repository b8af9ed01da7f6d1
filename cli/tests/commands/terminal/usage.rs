//! Commands, their output and their exit statuses.

use serde_json::json;

use crate::support::Project;

#[test]
fn the_demo_needs_no_files_and_leaves_none() {
    let project = Project::empty();
    let out = project.ok(&["demo"]);
    for part in [
        "process",
        "Search tree",
        "remote block 1",
        "BuyBook",
        "naive",
        "paper",
        "auto",
    ] {
        assert!(out.contains(part), "no `{part}` in:\n{out}");
    }
    assert_eq!(std::fs::read_dir(project.folder.path()).unwrap().count(), 0);
}

#[test]
fn init_makes_a_project_that_checks_and_overwrites_nothing() {
    let project = Project::empty();
    project.fails(&["check"], 2, "pleach init");
    project.ok(&["init", "."]);
    project.ok(&["check"]);
    project.write(
        "shop.pleach",
        project.read("shop.pleach").replace("b.title", "b.titel"),
    );
    project.fails(&["init", "."], 2, "pleach.toml");
    project.fails(&["check"], 2, "shop.pleach:16:12");
    project.fails(&["check"], 2, "did you mean `title`?");
    project.write("pleach.toml", "[app.Shop]\nspek = 'shop.pleach'\n");
    project.fails(&["check"], 2, "unknown key `spek`");
}

#[test]
fn commands_work_on_the_same_data_with_and_without_servers() {
    let mut project = Project::trade();
    let wishes = project
        .rows(&["call", "Shop", "WishList", "c=1"])
        .as_array()
        .unwrap()
        .len();
    let book = project.rows(&[
        "query",
        "Shop",
        "MATCH (:Customer {id: $c})-[:wishes]->(b)<--(:Author) RETURN min(b.id)",
        "--param",
        "c=1",
    ]);
    let buy = [
        "call",
        "Shop",
        "BuyBook",
        "c=1",
        &format!("b={}", book[0][0]),
    ];
    project.ok(&[&buy[..], &["--dry-run"]].concat());
    project.ok(&buy);
    project.serve("Shop");
    project.fails(
        &["call", "Shop", "WishList", "c=1", "--timeout", "0.5"],
        4,
        "Publisher",
    );
    project.fails(&["serve", "Shop"], 2, "already running");
    project.serve("Publisher");
    project.fails(&buy, 1, "did not apply");
    assert_eq!(
        project
            .rows(&["call", "Shop", "WishList", "c=1"])
            .as_array()
            .unwrap()
            .len(),
        wishes - 1
    );
    project.fails(
        &["call", "Shop", "WishList", "c=99"],
        2,
        "there is no Customer whose id is 99",
    );
    project.fails(
        &["query", "Shop", "MATCH (b:Book) SET b.title = ''"],
        3,
        "does not grant",
    );
    project.fails(&["query", "Shop", "RETURN 1 / 0"], 3, "division by zero");
    assert!(
        project
            .ok(&["explain", "Shop", "AdvertiseAuthor"])
            .contains("remote block 2")
    );
    assert!(project.ok(&["status"]).contains("Publisher"));
    project.fails(&["forget", "Publisher", "Shop"], 2, "--yes");
    project.fails(
        &["resolve", "Publisher", "Shop-0-0", "abort", "--yes"],
        2,
        "in doubt",
    );
}

#[test]
fn sigterm_stops_a_server_cleanly() {
    let mut project = Project::trade();
    project.serve("Publisher");
    project.ok(&[
        "query",
        "Publisher",
        "CREATE (:Author {id: 77, name: 'Late'})",
    ]);
    let mut server = project.servers.remove("Publisher").unwrap();
    let _open = server.stdin.take();
    assert!(
        std::process::Command::new("sh")
            .arg("-c")
            .arg(format!("kill -TERM {}", server.id()))
            .status()
            .unwrap()
            .success()
    );
    assert!(server.wait().unwrap().success());
    assert_eq!(
        project.rows(&[
            "query",
            "Publisher",
            "MATCH (a:Author {id: 77}) RETURN a.name"
        ]),
        json!([["Late"]])
    );
}

#[test]
fn a_peer_whose_key_is_not_pinned_is_refused() {
    let mut project = Project::trade();
    project.serve("Publisher");
    std::fs::remove_file(project.folder.path().join(".pleach/Shop/key")).unwrap();
    project.fails(
        &["call", "Shop", "WishList", "c=1"],
        4,
        "does not accept our public key",
    );
    project.ok(&["query", "Publisher", "MATCH (b:Book) RETURN count(b)"]);
}

#[test]
fn text_in_a_file_comes_back_exactly_and_a_bad_file_changes_nothing() {
    let project = Project::example("trade");
    project.write(
        "Book.csv",
        "\u{feff}ID,Title\r\n1,NA\r\n2,null\r\n3,\"One, \"\"two\"\"\nthree\"\r\n4,=1+1\r\n",
    );
    project.ok(&["import", "Publisher", "Book.csv"]);
    let titles = [
        "query",
        "Publisher",
        "MATCH (b:Book) RETURN b.title ORDER BY b.id",
    ];
    let expected = json!([["NA"], ["null"], ["One, \"two\"\nthree"], ["=1+1"]]);
    assert_eq!(project.rows(&titles), expected);
    assert!(
        !project
            .ok(&[&titles[..], &["--format", "csv"]].concat())
            .contains("\n=1+1")
    );
    project.write("Book.csv", "id,title\n5,Fine\nsix,Bad\n");
    project.fails(
        &["import", "Publisher", "Book.csv"],
        2,
        "Book.csv:3: column `id`",
    );
    project.write("Book.csv", "id,titel\n5,Fine\n");
    project.fails(
        &["import", "Publisher", "Book.csv"],
        2,
        "did you mean `title`?",
    );
    assert_eq!(project.rows(&titles), expected);
}
