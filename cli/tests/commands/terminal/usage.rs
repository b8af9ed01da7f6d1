//! Commands, their output and their exit statuses.

use std::fs::{self, File};

use serde_json::json;

use crate::support::{
    BAD_INPUT, NOT_APPLIED, Outcome, Project, REFUSED, UNAVAILABLE, assert_contains, assert_lacks,
    items,
};

/// `demo` is the first thing that a newcomer runs, in whatever folder they happen to be.
#[test]
fn the_demo_needs_no_files_and_leaves_none() {
    let project = Project::empty();

    let shown = project.ok("demo");

    for part in [
        "process",
        "Search tree",
        "remote block 1",
        "BuyBook",
        "naive",
        "paper",
        "auto",
    ] {
        assert_contains(&shown, part);
    }
    assert_eq!(fs::read_dir(project.folder.path()).unwrap().count(), 0);
}

/// A newcomer's first mistakes are each answered with what to do.
#[test]
fn init_makes_a_project_that_checks_and_overwrites_nothing() {
    let project = Project::empty();
    project.fails("check", BAD_INPUT, "pleach init");

    project.ok("init .");
    project.ok("check");

    // The typo is still there after a second `init`.
    project.edit("shop.pleach", "b.title", "b.titel");
    project.fails("init .", BAD_INPUT, "pleach.toml");
    project.fails("check", BAD_INPUT, "shop.pleach:16:12");
    project.fails("check", BAD_INPUT, "did you mean `title`?");

    project.write("pleach.toml", "[app.Shop]\nspek = 'shop.pleach'\n");
    project.fails("check", BAD_INPUT, "unknown key `spek`");
}

/// A command opens the applications itself, or asks their server if one runs.
#[test]
fn commands_work_on_the_same_data_with_and_without_servers() {
    let mut project = Project::trade();
    let wish_list = "call Shop WishList c=1";
    let wishes_before = items(&project.rows(wish_list)).len();
    let first_wish = "MATCH (:Customer {id: $c})-[:wishes]->(b)<--(:Author) RETURN min(b.id)";
    let book = &project.rows(&["query", "Shop", first_wish, "--param", "c=1"])[0][0];
    let buy = format!("call Shop BuyBook c=1 b={book}");

    // Without servers. The dry run leaves the wish for the real call.
    project.ok(&format!("{buy} --dry-run"));
    project.ok(&buy);

    // A server needs its peer to be served too.
    project.serve("Shop");
    project.fails(
        &format!("{wish_list} --timeout 0.5"),
        UNAVAILABLE,
        "Publisher",
    );
    project.fails("serve Shop", BAD_INPUT, "already running");
    project.serve("Publisher");

    // The servers know of the purchase.
    project.fails(&buy, NOT_APPLIED, "did not apply");
    assert_eq!(items(&project.rows(wish_list)).len(), wishes_before - 1);

    // Errors keep their exit statuses on their way through a server.
    project.fails(
        "call Shop WishList c=99",
        BAD_INPUT,
        "there is no Customer whose id is 99",
    );
    project.query_fails(
        "Shop",
        "MATCH (b:Book) SET b.title = ''",
        REFUSED,
        "does not grant",
    );
    project.query_fails("Shop", "RETURN 1 / 0", REFUSED, "division by zero");

    assert_contains(
        &project.ok("explain Shop AdvertiseAuthor"),
        "remote block 2",
    );
    assert_contains(&project.ok("status"), "Publisher");
    project.fails("forget Publisher Shop", BAD_INPUT, "--yes");
    project.fails(
        "resolve Publisher Shop-0-0 abort --yes",
        BAD_INPUT,
        "in doubt",
    );
}

/// This is how a service manager stops it.
#[test]
fn sigterm_stops_a_server_cleanly() {
    let mut project = Project::trade();
    project.serve("Publisher");
    project.execute("Publisher", "CREATE (:Author {id: 77, name: 'Late'})");

    project.signal("Publisher", "TERM");

    assert_eq!(project.await_end("Publisher"), Some(0));
    let author = "MATCH (a:Author {id: 77}) RETURN a.name";
    assert_eq!(project.query("Publisher", author), json!([["Late"]]));
}

/// An application is known by its key and not by its name. The refusal does the server no harm.
#[test]
fn a_peer_whose_key_is_not_pinned_is_refused() {
    let mut project = Project::trade();
    project.serve("Publisher");

    // The Shop now makes a new key, which the running Publisher does not know.
    project.remove(".pleach/Shop/key");

    project.fails(
        "call Shop WishList c=1",
        UNAVAILABLE,
        "does not accept our public key",
    );
    project.execute("Publisher", "MATCH (b:Book) RETURN count(b)");
}

/// Text that looks like a missing value or a formula is still text.
#[test]
fn text_in_a_file_comes_back_exactly_and_a_bad_file_changes_nothing() {
    let project = Project::example("trade");
    let import = "import Publisher Book.csv";
    let titles = "MATCH (b:Book) RETURN b.title ORDER BY b.id";
    let expected = json!([["NA"], ["null"], ["One, \"two\"\nthree"], ["=1+1"]]);
    project.write(
        "Book.csv",
        "\u{feff}ID,Title\r\n1,NA\r\n2,null\r\n3,\"One, \"\"two\"\"\nthree\"\r\n4,=1+1\r\n",
    );

    project.ok(import);

    assert_eq!(project.query("Publisher", titles), expected);
    // A spreadsheet would run the formula.
    let csv = project.ok(&["query", "Publisher", titles, "--format", "csv"]);
    assert_lacks(&csv, "\n=1+1");

    project.write("Book.csv", "id,title\n5,Fine\nsix,Bad\n");
    project.fails(import, BAD_INPUT, "Book.csv:3: column `id`");
    project.write("Book.csv", "id,titel\n5,Fine\n");
    project.fails(import, BAD_INPUT, "did you mean `title`?");
    assert_eq!(project.query("Publisher", titles), expected);
}

/// A script is split at the semicolons outside its strings, and ends at its first error.
#[test]
fn the_shell_takes_several_lines_and_says_when_a_table_is_cut() {
    let project = Project::trade();
    let script = [
        ":rows 2",
        "MATCH (b:Book)",
        "RETURN b.title + ';' AS t ORDER BY b.id;",
        ":call BuyBook c=1 b=3",
        ":schema",
        "RETURN nothing;",
        "RETURN 'never';",
    ];
    project.write("script", script.join("\n"));
    let input = File::open(project.path("script")).unwrap();

    let shell = Outcome::of(project.command("shell Shop").stdin(input));

    // After two titles comes `o`, the heading of what BuyBook returns.
    assert_contains(&shell.out, "Emma;\nPersuasion;\no\n");
    assert_contains(&shell.err, "10 rows");
    assert_contains(&shell.err, "cut after 2");
    assert_contains(&shell.out, "rule BuyBook(c: Customer, b: Book)");
    assert_lacks(&shell.out, "never");
    assert_eq!(shell.status, BAD_INPUT, "{}", shell.err);

    assert_contains(&project.ok("completions bash"), "--idempotency-key");
}
