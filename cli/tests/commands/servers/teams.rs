//! Applications that share nothing but an interface file and public keys.

use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::{Project, eventually, free_address, skip};

/// The folders of the Publisher and of the Shop, as `docs/operating.md` sets them up.
fn teams([publisher_at, shop_at]: [&str; 2]) -> [Project; 2] {
    let [publisher, shop] = [(); 2].map(|()| Project::copy_of("trade"));
    publisher.write(
        "pleach.toml",
        format!("[app.Publisher]\nspec = 'publisher.pleach'\nlisten = '{publisher_at}'\n"),
    );
    shop.write(
        "pleach.toml",
        format!("[app.Shop]\nspec = 'shop.pleach'\nlisten = '{shop_at}'\n"),
    );
    std::fs::remove_file(publisher.folder.path().join("shop.pleach")).unwrap();
    shop.write(
        "publisher.pleach",
        publisher.ok(&["interface", "Publisher"]),
    );
    let section = |from: &Project, app: &str, at: &str| {
        format!(
            "[app.{app}]\nlisten = '{at}'\npublic_key = '{}'\n",
            from.ok(&["key", app]).trim()
        )
    };
    let (of_shop, of_publisher) = (
        section(&shop, "Shop", shop_at),
        section(&publisher, "Publisher", publisher_at),
    );
    publisher.write("pleach.toml", publisher.read("pleach.toml") + &of_shop);
    shop.write(
        "pleach.toml",
        shop.read("pleach.toml") + &of_publisher + "interface = 'publisher.pleach'\n",
    );
    [publisher, shop]
}

fn trade(publisher: &Project, shop: &Project) {
    publisher.ok(&["import", "Publisher", "data"]);
    shop.ok(&["import", "Shop", "data"]);
    shop.ok(&["call", "Shop", "BuyBook", "c=1", "b=3"]);
    assert_eq!(
        publisher.query("Publisher", "MATCH (b:Book {id: 3}) RETURN b.sellings"),
        json!([[311]])
    );
}

#[test]
fn two_teams_work_together_and_upgrade_one_at_a_time() {
    let [mut publisher, mut shop] = teams([&free_address(), &free_address()]);
    assert!(!shop.read("publisher.pleach").contains("printCost"));
    publisher.serve("Publisher");
    shop.serve("Shop");
    trade(&publisher, &shop);
    let against = ["interface", "Publisher", "--against", "old.pleach"];
    publisher.write("old.pleach", shop.read("publisher.pleach"));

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
    assert_eq!(publisher.ok(&against), "");
    publisher.serve("Publisher");
    shop.ok(&["call", "Shop", "BuyBook", "c=1", "b=1"]);

    publisher.stop("Publisher");
    publisher.edit(
        "publisher.pleach",
        "sellings: Int = 0",
        "sellings: String = ''",
    );
    let ran = publisher.run(&against);
    assert_eq!(
        (ran.status, &*ran.out),
        (1, "`Book.sellings` was Int, and is String\n")
    );
    publisher.ok(&["query", "Publisher", "RETURN 1", "--drop", "Book.sellings"]);
    publisher.serve("Publisher");
    eventually(|| shop.ok(&["status"]).contains("Book.sellings"));
    let message = "Shop expects `Book.sellings` to be Int, and Publisher has it as String (used by AdvertiseAuthor, BuyBook, BuyWish, BuyBestseller)";
    shop.fails(&["call", "Shop", "BuyBook", "c=1", "b=5"], 3, message);
    shop.fails(
        &["query", "Shop", "MATCH (b:Book) RETURN b.sellings"],
        3,
        message,
    );
    assert_eq!(
        shop.rows(&["call", "Shop", "WishList", "c=2"])
            .as_array()
            .unwrap()
            .len(),
        2
    );

    let [old, new] = [
        publisher.ok(&["key", "Publisher"]),
        publisher.ok(&["key", "Publisher", "--replace"]),
    ]
    .map(|it| format!("'{}'", it.trim()));
    shop.stop("Shop");
    shop.edit("pleach.toml", &old, &format!("[{old}, {new}]"));
    shop.ok(&["call", "Shop", "WishList", "c=2"]);
    publisher.stop("Publisher");
    publisher.serve("Publisher");
    assert_eq!(
        shop.query(
            "Shop",
            "MATCH (:Order)-[:contains]->(b) RETURN count(b.title)"
        ),
        json!([[2]])
    );
}

#[test]
fn every_example_checks_against_interface_files_alone() {
    for name in [
        "trade",
        "railway",
        "social",
        "music",
        "cycle",
        "backtracking",
        "repair",
    ] {
        let project = Project::example(name);
        let config: toml::Table = project.read("pleach.toml").parse().unwrap();
        let apps = config["app"].as_table().unwrap();
        for app in apps.keys() {
            project.write(&format!("{app}.interface"), project.ok(&["interface", app]));
            assert_eq!(
                project.ok(&["interface", app, "--against", &format!("{app}.interface")]),
                ""
            );
        }
        for own in apps.keys() {
            let section = |(app, settings): (&String, &toml::Value)| match app == own {
                true => format!("[app.{app}]\nspec = {}\n", settings["spec"]),
                false => format!(
                    "[app.{app}]\ninterface = '{app}.interface'\nlisten = 'a:1'\npublic_key = '{}'\n",
                    project.ok(&["key", app]).trim()
                ),
            };
            project.write("own.toml", apps.iter().map(section).collect::<String>());
            project.ok(&["check", "--config", "own.toml"]);
        }
    }
}

#[test]
fn one_specification_runs_as_several_instances() {
    let project = Project::example("trade");
    let section = |name: &str, spec: &str, rest: &str| {
        format!(
            "[app.{name}]\nspec = '{spec}.pleach'\nlisten = '{}'\n{rest}\n",
            free_address()
        )
    };
    let shop = |name| {
        section(
            name,
            "shop",
            "role = 'Shop'\nbind = { Publisher = 'Press' }",
        )
    };
    project.write(
        "pleach.toml",
        [
            section("Press", "publisher", ""),
            shop("North"),
            shop("South"),
        ]
        .concat(),
    );
    ["Press", "North", "South"]
        .into_iter()
        .for_each(|app| drop(project.ok(&["import", app, "data"])));
    ["North", "South"]
        .into_iter()
        .for_each(|app| drop(project.ok(&["call", app, "BuyBook", "c=1", "b=3"])));
    assert_eq!(
        project.query("Press", "MATCH (b:Book {id: 3}) RETURN b.sellings"),
        json!([[312]])
    );
}

struct Namespaces([String; 2]);

fn ip(arguments: &str) -> bool {
    Command::new("ip")
        .args(arguments.split(' '))
        .stderr(Stdio::null())
        .status()
        .is_ok_and(|status| status.success())
}

impl Drop for Namespaces {
    fn drop(&mut self) {
        self.0
            .iter()
            .for_each(|name| _ = ip(&format!("netns delete {name}")));
    }
}

#[test]
fn two_teams_work_together_in_two_network_namespaces() {
    let names = Namespaces(["a", "b"].map(|it| format!("pleach-{}-{it}", std::process::id())));
    let [a, b] = &names.0;
    let link = format!("link add wire netns {a} type veth peer name wire netns {b}");
    if ![format!("netns add {a}"), format!("netns add {b}"), link]
        .iter()
        .all(|it| ip(it))
    {
        return skip("a test in two network namespaces: they cannot be made here");
    }
    let mut projects = teams(["192.0.2.1:7401", "192.0.2.2:7402"]);
    let inside = |at: usize, project: &Project, arguments: &str| {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &names.0[at], env!("CARGO_BIN_EXE_pleach")])
            .args(arguments.split(' '))
            .current_dir(project.folder.path());
        command
    };
    for (at, app) in ["Publisher", "Shop"].into_iter().enumerate() {
        for step in [
            &*format!("addr add 192.0.2.{}/24 dev wire", at + 1),
            "link set wire up",
            "link set lo up",
        ] {
            assert!(ip(&format!("-n {} {step}", names.0[at])));
        }
        let server = inside(
            at,
            &projects[at],
            &format!("serve {app} --supervised --log-level error"),
        )
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
        projects[at].servers.insert(app.to_owned(), server);
        eventually(|| {
            projects[at]
                .read(&format!(".pleach/{app}/server"))
                .ends_with('\n')
        });
        assert!(
            inside(
                at,
                &projects[at],
                &format!("import {app} data --timeout 30")
            )
            .output()
            .unwrap()
            .status
            .success()
        );
    }
    assert!(
        inside(1, &projects[1], "call Shop BuyBook c=1 b=3")
            .output()
            .unwrap()
            .status
            .success()
    );
    projects[0].stop("Publisher");
    projects[0].edit("pleach.toml", "192.0.2.", "127.0.0.");
    assert_eq!(
        projects[0].query("Publisher", "MATCH (b:Book {id: 3}) RETURN b.sellings"),
        json!([[311]])
    );
}
