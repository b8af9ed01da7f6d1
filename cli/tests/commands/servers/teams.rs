//! Applications that share nothing but an interface file and public keys.

use serde_json::json;

use crate::support::{Project, REFUSED, assert_lacks, eventually, free_address, items};

/// Book 3 starts with 310 sellings.
pub(super) const SELLINGS: &str = "MATCH (b:Book {id: 3}) RETURN b.sellings";

/// The folders of the Publisher and of the Shop, as `docs/operating.md` sets them up.
pub(super) struct Teams {
    pub(super) publisher: Project,
    pub(super) shop: Project,
}

impl Teams {
    pub(super) fn new(publisher_address: &str, shop_address: &str) -> Self {
        let publisher = Project::copy_of("trade");
        publisher.write(
            "pleach.toml",
            own_section("Publisher", "publisher", publisher_address),
        );
        publisher.remove("shop.pleach");

        // The Shop gets the Publisher's interface in place of its specification.
        let shop = Project::copy_of("trade");
        shop.write("pleach.toml", own_section("Shop", "shop", shop_address));
        shop.write("publisher.pleach", publisher.ok("interface Publisher"));

        let about_shop = peer_section(&shop, "Shop", shop_address);
        let about_publisher = peer_section(&publisher, "Publisher", publisher_address);
        publisher.append("pleach.toml", &about_shop);
        shop.append("pleach.toml", &about_publisher);
        shop.append("pleach.toml", "interface = 'publisher.pleach'\n");
        Self { publisher, shop }
    }
}

/// The section of `pleach.toml` for an application that runs from `SPEC.pleach`.
fn own_section(app: &str, spec: &str, address: &str) -> String {
    format!("[app.{app}]\nspec = '{spec}.pleach'\nlisten = '{address}'\n")
}

/// The section by which another team knows an application of this project.
fn peer_section(owner: &Project, app: &str, address: &str) -> String {
    let key = owner.ok(&["key", app]);
    format!(
        "[app.{app}]\nlisten = '{address}'\npublic_key = '{}'\n",
        key.trim()
    )
}

/// Neither team has to wait for the other, and a breaking change breaks only what uses it.
#[test]
fn two_teams_work_together_and_upgrade_one_at_a_time() {
    let Teams {
        mut publisher,
        mut shop,
    } = Teams::new(&free_address(), &free_address());
    assert_lacks(&shop.read("publisher.pleach"), "printCost");
    publisher.serve("Publisher");
    shop.serve("Shop");
    publisher.ok("import Publisher data");
    shop.ok("import Shop data");
    shop.ok("call Shop BuyBook c=1 b=3");
    assert_eq!(publisher.query("Publisher", SELLINGS), json!([[311]]));

    // The Publisher exports a new attribute, which breaks nothing.
    publisher.write("old.pleach", shop.read("publisher.pleach"));
    let compare = "interface Publisher --against old.pleach";
    publisher.stop("Publisher");
    publisher.edit(
        "publisher.pleach",
        "title: String",
        "title: String, year: Int?",
    );
    publisher.edit(
        "publisher.pleach",
        "title, sellings",
        "title, sellings, year",
    );
    assert_eq!(publisher.ok(compare), "");
    publisher.serve("Publisher");
    shop.ok("call Shop BuyBook c=1 b=1");

    // It changes the type of an attribute, is warned, and goes ahead.
    publisher.stop("Publisher");
    publisher.edit(
        "publisher.pleach",
        "sellings: Int = 0",
        "sellings: String = ''",
    );
    let comparison = publisher.run(compare);
    assert_eq!(comparison.status, 1);
    assert_eq!(comparison.out, "`Book.sellings` was Int, and is String\n");
    publisher.ok(&["query", "Publisher", "RETURN 1", "--drop", "Book.sellings"]);
    publisher.serve("Publisher");

    // The Shop refuses what uses that attribute, and goes on with the rest.
    eventually(|| shop.ok("status").contains("Book.sellings"));
    let mismatch = "Shop expects `Book.sellings` to be Int, and Publisher has it as String \
        (used by AdvertiseAuthor, BuyBook, BuyWish, BuyBestseller)";
    shop.fails("call Shop BuyBook c=1 b=5", REFUSED, mismatch);
    shop.query_fails(
        "Shop",
        "MATCH (b:Book) RETURN b.sellings",
        REFUSED,
        mismatch,
    );
    assert_eq!(items(&shop.rows("call Shop WishList c=2")).len(), 2);

    // The Publisher replaces its key. The Shop accepts both, before and after the new one is used.
    let old_key = format!("'{}'", publisher.ok("key Publisher").trim());
    let new_key = format!("'{}'", publisher.ok("key Publisher --replace").trim());
    shop.stop("Shop");
    shop.edit("pleach.toml", &old_key, &format!("[{old_key}, {new_key}]"));
    shop.ok("call Shop WishList c=2");
    publisher.stop("Publisher");
    publisher.serve("Publisher");
    let ordered = "MATCH (:Order)-[:contains]->(b) RETURN count(b.title)";
    assert_eq!(shop.query("Shop", ordered), json!([[2]]));
}

/// An interface file has all that a peer needs to know.
#[test]
fn every_example_checks_against_interface_files_alone() {
    for example in [
        "trade",
        "railway",
        "social",
        "music",
        "cycle",
        "backtracking",
        "repair",
    ] {
        let project = Project::example(example);
        let config: toml::Table = project.read("pleach.toml").parse().unwrap();
        let apps = config["app"].as_table().unwrap();
        for app in apps.keys() {
            let file = format!("{app}.interface");
            project.write(&file, project.ok(&["interface", app]));
            assert_eq!(project.ok(&["interface", app, "--against", &file]), "");
        }

        // Each application in turn has its own specification, and only the interfaces of the rest.
        for own in apps.keys() {
            let mut sections = String::new();
            for (app, settings) in apps {
                if app == own {
                    sections += &format!("[app.{app}]\nspec = {}\n", settings["spec"]);
                } else {
                    sections += &peer_section(&project, app, "a:1");
                    sections += &format!("interface = '{app}.interface'\n");
                }
            }
            project.write("own.toml", sections);
            project.ok("check --config own.toml");
        }
    }
}

/// `role` and `bind` let two shops and a publisher go by other names than their specifications use.
#[test]
fn one_specification_runs_as_several_instances() {
    let project = Project::example("trade");
    let mut config = own_section("Press", "publisher", &free_address());
    for shop in ["North", "South"] {
        config += &own_section(shop, "shop", &free_address());
        config += "role = 'Shop'\nbind = { Publisher = 'Press' }\n";
    }
    project.write("pleach.toml", config);
    for app in ["Press", "North", "South"] {
        project.ok(&["import", app, "data"]);
    }

    project.ok("call North BuyBook c=1 b=3");
    project.ok("call South BuyBook c=1 b=3");

    assert_eq!(project.query("Press", SELLINGS), json!([[312]]));
}
