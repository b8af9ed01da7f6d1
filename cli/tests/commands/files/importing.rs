//! Files as people save them give the clean file's result, or a message that names the cause.

use serde_json::json;

use crate::support::Project;

const SALE: &str =
    "node Sale { key id: Int, item: String, unitPrice: Decimal, day: Date, paid: Bool }";
const ALL: &str = "MATCH (s:Sale) RETURN s.id, s.item, s.unitPrice, s.day, s.paid ORDER BY s.id";
const CLEAN: &str = "id,item,unitPrice,day,paid\n1,Café,1234.50,2024-02-01,true\n2008,\"a, b\",-2.25,2024-12-31,false\n";

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn ordinary_variations_read_like_the_clean_file() {
    let mut project = Project::alone(SALE);
    project.serve("A");
    let xml = |data: &str| {
        let keys = ["item", "unitPrice", "day", "paid"];
        let values = [
            ["Caf&#233;", "1234.50", "2024-02-01", "true"],
            ["<![CDATA[a, b]]>", "-2.25", "2024-12-31", "false"],
        ];
        let node = |(id, values): (u32, [&str; 4])| {
            let inner = keys
                .iter()
                .zip(values)
                .map(|it| data.replace("KEY", it.0).replace("VALUE", it.1));
            format!("<node id='{id}'>{}</node>", inner.collect::<String>())
        };
        (
            keys.map(|it| format!("<key id='{it}'/>")).concat(),
            [1, 2008]
                .into_iter()
                .zip(values)
                .map(node)
                .collect::<String>(),
        )
    };
    let (graphml, gxl) = (
        xml("<data key='KEY'>VALUE</data>"),
        xml("<attr name='KEY'><string>VALUE</string></attr>"),
    );
    let lines =
        "{\"id\":1,\"item\":\"Caf\\u00e9\",\"unitPrice\":1234.50,\"day\":\"2024-02-01\",\"paid\":true}\r\n\r\n\
                 {\"ID\":2008,\"item\":\"a, b\",\"unitPrice\":\"-2.25\",\"day\":\"31.12.2024\",\"paid\":false}"
            .replace("ID", "id");
    let files: [(&str, Vec<u8>); 15] = [
        ("csv", CLEAN.into()),
        ("csv", format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into()),
        ("csv", CLEAN.replace('\n', "\r").into()),
        ("csv", utf16(&format!("\u{feff}{CLEAN}"))),
        ("csv", CLEAN.chars().map(|it| it as u8).collect()),
        ("CSV", format!("Sales of 2024,,,,\n\n,,,,\n{}\n,,,,\n", CLEAN.replace("\n2008", "\n\n2008")).into()),
        ("csv", CLEAN.replace("id,item,unitPrice", " ID ,Item,Unit Price").replace('\n', ",\n").into()),
        ("csv", "sep=;\nid;item;unit_price;day;paid\n1;Café;1.234,50;01.02.2024;WAHR\n2.008;a, b;-2,25;31.12.2024;FALSCH".into()),
        ("tsv", "id\titem\tunitPrice\tday\tpaid\n1.0\tCafé\t1,234.50\t2/1/2024\tyes\n2008.0\ta, b\t−2.25\t12/31/2024\tno\n".into()),
        ("txt", "id|item|unitPrice|day|paid\n1|Café|1 234,50|1/2/2024|1\n2 008|a, b|-2,25|31/12/2024 00:00|0\n".into()),
        ("csv", CLEAN.replace("2024-02-01", "\"Feb 1, 2024\"").replace("2024-12-31", "31-Dec-2024").replace("2008", "\"2,008\"").into()),
        ("jsonl", lines.clone().into()),
        ("json", format!("[{}]", lines.replace("}\r", "},\r")).into()),
        ("graphml", utf16(&format!("<?xml version='1.0' encoding='UTF-16'?><graphml>{}<graph>{}</graph></graphml>", graphml.0, graphml.1))),
        ("gxl", format!("<!DOCTYPE gxl SYSTEM 'gxl-1.0.dtd'><gxl><graph>{}</graph></gxl>", gxl.1).into()),
    ];
    for (extension, bytes) in files {
        project.write(&format!("Sale.{extension}"), &bytes);
        project.ok(&["import", "A", &format!("Sale.{extension}")]);
        let expected = json!([
            [1, "Café", "1234.50", "2024-02-01", true],
            [2008, "a, b", "-2.25", "2024-12-31", false]
        ]);
        assert_eq!(
            project.query("A", ALL),
            expected,
            "{}",
            String::from_utf8_lossy(&bytes)
        );
        project.ok(&["query", "A", "MATCH (s:Sale) DELETE s"]);
    }
}

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let project = Project::alone(SALE);
    let cases: [(&[u8], &str, [&str; 2], _); 3] = [
        (
            b"1;a;1.234;2024-01-01;1",
            "Sale.csv:2: column `unitPrice`",
            ["--decimal", "comma"],
            json!([1, "a", "1234", "2024-01-01", true]),
        ),
        (
            b"1;a;1;01/02/2024;1",
            "Sale.csv:2: column `day`",
            ["--dates", "dmy"],
            json!([1, "a", "1", "2024-02-01", true]),
        ),
        (
            b"1;\xca\xed\xe8\xe3\xe0;1;2024-01-01;1",
            "Sale.csv:2",
            ["--encoding", "windows-1251"],
            json!([1, "Книга", "1", "2024-01-01", true]),
        ),
    ];
    for (row, place, flag, expected) in cases {
        project.write("Sale.csv", [b"id;item;unitPrice;day;paid\n", row].concat());
        project.fails(&["import", "A", "Sale.csv"], 2, place);
        project.fails(&["import", "A", "Sale.csv"], 2, flag[0]);
        project.ok(&["import", "A", "Sale.csv", flag[0], flag[1]]);
        assert_eq!(project.query("A", ALL), json!([expected]));
        project.ok(&["query", "A", "MATCH (s:Sale) DELETE s"]);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_place_and_changes_nothing() {
    let project = Project::alone(SALE);
    project.write("secret", "hidden");
    let entity = "<!DOCTYPE g [<!ENTITY x SYSTEM 'secret'>]>\n<graphml><key id='item'/><graph><node id='1'><data key='item'>&x;</data></node></graph></graphml>";
    for (name, text, message) in [
        (
            "Sale.csv",
            CLEAN.replace("2024-12-31", "31/12/24"),
            "Sale.csv:3: column `day`: the year",
        ),
        (
            "Sale.csv",
            CLEAN.replace("2024-12-31", "2024-12-31 10:00"),
            "a Date would lose",
        ),
        (
            "Sale.csv",
            CLEAN.replace("2008", "2.5"),
            "Sale.csv:3: column `id`",
        ),
        (
            "Sale.csv",
            CLEAN.replace("b\"", "b"),
            "Sale.csv:3: a quoted cell is never closed",
        ),
        (
            "Sale.csv",
            CLEAN.replace(",false", ""),
            "Sale.csv:3: this row has 4 cells",
        ),
        ("Sale.csv", "a,".repeat(5000), "at most 4096 columns"),
        ("Sale.csv", "PK\x03\x04".into(), "save it as CSV"),
        (
            "Sale.jsonl",
            "{\"id\": 1}\n{\"id\" 2}".into(),
            "Sale.jsonl:2:7",
        ),
        ("Sale.jsonl", "[".repeat(100_000), "recursion limit"),
        (
            "g.graphml",
            entity.into(),
            "g.graphml:2:63: the entity `&x;` is not loaded",
        ),
        (
            "g.graphml",
            "<graphml><graph>\n<edge source='a' target='b'/></graph></graphml>".into(),
            "g.graphml:2: there is no node with the id `a`",
        ),
        ("g.gxl", "<a>".repeat(100_000), "at most 256 deep"),
    ] {
        project.write(name, text);
        project.fails(&["import", "A", name], 2, message);
    }
    std::fs::File::create(project.folder.path().join("Sale.csv"))
        .unwrap()
        .set_len((1 << 30) + 1)
        .unwrap();
    project.fails(&["import", "A", "Sale.csv"], 2, "limit of 1024 MiB");
    assert_eq!(project.query("A", ALL), json!([]));
}

#[test]
fn a_column_becomes_an_edge_at_either_end_and_across_applications() {
    let project = Project::trade();
    project.write(
        "new.csv",
        "Nr,Name,author_id,isbn\n21,Sanditon,1,x\n22,Anonymous,,y\n",
    );
    let import = [
        "import",
        "Publisher",
        "new.csv",
        "--type",
        "Book",
        "--map",
        "nr=id",
        "--map",
        "Name=title",
        "--map",
        "author_id=hasWritten",
    ];
    project.fails(&import, 2, "column `isbn` matches no attribute");
    project.ok(&[&import[..], &["--ignore", "isbn"]].concat());
    project.write("Order.csv", "customer,book\n2,21\n3,22\n");
    project.ok(&[
        "import",
        "Shop",
        "Order.csv",
        "--map",
        "customer=has",
        "--map",
        "book=contains",
    ]);
    let bought = "MATCH (c)-[:has]->()-[:contains]->(b) OPTIONAL MATCH (b)<-[:hasWritten]-(a) RETURN c.id, b.title, a.id ORDER BY c.id";
    assert_eq!(
        project.query("Shop", bought),
        json!([[2, "Sanditon", 1], [3, "Anonymous", null]])
    );
    project.fails(
        &[
            "import",
            "Shop",
            "Order.csv",
            "--map",
            "customer=has",
            "--map",
            "book=nothing",
        ],
        2,
        "`nothing` is no attribute",
    );
    project.write("rows.csv", "Report\n\nname;n\nx;2\n");
    assert_eq!(
        project.rows(&[
            "query",
            "Shop",
            "UNWIND $rows AS r RETURN r.name, r.n",
            "--rows",
            "rows.csv"
        ]),
        json!([["x", "2"]])
    );
}

#[test]
fn what_is_inferred_takes_its_files_as_they_are() {
    let project = Project::alone("");
    std::fs::create_dir(project.folder.path().join("data")).unwrap();
    project.write(
        "data/Person.csv",
        "id,full name,zip,born,height\n1,Ann,01234,2000-01-31,1.7\n2,Bo,99999,,1.85\n",
    );
    project.write(
        "data/City.jsonl",
        "{\"code\": \"B\", \"tags\": [\"x\"], \"size\": 2008.0}",
    );
    project.write("data/livesIn.csv", "from,to\n1,B\n");
    project.write(
        "data/Person_knows_Person.csv",
        ":START_ID,:END_ID,since:INT\n1,2,5\n",
    );
    let inferred = project.ok(&["infer", "data", "--name", "A"]);
    for part in [
        "key code: String, tags: List<String>, size: Int",
        "`full name`: String",
        "zip: String",
        "born: Date?",
        "height: Decimal",
        "edge livesIn: Person -> City",
    ] {
        assert!(inferred.contains(part), "no `{part}` in:\n{inferred}");
    }
    project.write("a.pleach", inferred);
    project.ok(&["import", "A", "data"]);
    assert_eq!(
        project.query(
            "A",
            "MATCH (c)<-[:livesIn]-(p)-[k:knows]->() RETURN c.code, p.zip, k.since"
        ),
        json!([["B", "01234", 5]])
    );
}

#[test]
fn stray_spaces_are_kept_and_told() {
    let project = Project::alone(SALE);
    project.write("Sale.csv", CLEAN.replace("Café", " Café "));
    project.fails(
        &["import", "A", "Sale.csv"],
        0,
        "Sale.csv:2: column `item`: spaces around a text are kept",
    );
    assert_eq!(project.query("A", ALL)[0][1], " Café ");
}

#[test]
fn a_number_of_json_has_one_reading() {
    let project = Project::alone("node T { key id: Int, weight: Float, price: Decimal }");
    project.write(
        "T.jsonl",
        r#"{"id": 2.000, "weight": 1.234, "price": "12,50"}"#,
    );
    project.ok(&["import", "A", "T.jsonl", "--decimal", "comma"]);
    assert_eq!(
        project.query("A", "MATCH (t) RETURN t.id, t.weight, t.price"),
        json!([[2, 1.234, "12.50"]])
    );
}

#[test]
fn quotes_can_be_plain_characters_and_no_column_is_lost() {
    let project = Project::alone("node T { key id: Int, s: String }");
    project.write("T.tsv", "id\ts\n1\t\"Heroes\n2\t12\"\n");
    assert!(
        project
            .run(&["import", "A", "T.tsv", "--dry-run"])
            .err
            .contains("--no-quotes")
    );
    project.ok(&["import", "A", "T.tsv", "--no-quotes"]);
    assert_eq!(
        project.query("A", "MATCH (t) RETURN t.s ORDER BY t.id"),
        json!([["\"Heroes"], ["12\""]])
    );
    project.write("r.csv", "name,phone,phone\nAda,111,222\n");
    project.fails(
        &["query", "A", "RETURN $rows", "--rows", "r.csv"],
        2,
        "column 3 repeats the name `phone`",
    );
}

#[test]
fn inference_leaves_codes_as_text_and_finds_the_key_that_edges_name() {
    let project = Project::alone("");
    project.write(
        "Person.csv",
        "name,phone,host\nAda,+4930123,192.168.100.200\nBob,+4940124,192.168.100.201\n",
    );
    project.write("knows.csv", "from,to\nAda,Bob\n");
    project.write(
        "a.pleach",
        project.ok(&["infer", "Person.csv", "knows.csv", "--name", "A"]),
    );
    project.ok(&["import", "A", "Person.csv", "knows.csv"]);
    assert_eq!(
        project.query("A", "MATCH (a)-[:knows]->() RETURN a.phone, a.host"),
        json!([["+4930123", "192.168.100.200"]])
    );
}

#[test]
fn inference_takes_whole_and_other_weights_as_numbers_and_ids_as_names() {
    let project = Project::alone("");
    project.write(
        "g.graphml",
        "<graphml><key id='a' attr.name='w' attr.type='long'/><key id='b' attr.name='w' attr.type='double'/><graph><node id='1'/><node id='1.0'/>
         <edge source='1' target='1.0'><data key='a'>1</data></edge><edge source='1.0' target='1'><data key='b'>0.5</data></edge></graph></graphml>",
    );
    project.write(
        "a.pleach",
        project.ok(&["infer", "g.graphml", "--name", "A"]),
    );
    project.ok(&["import", "A", "g.graphml"]);
    assert_eq!(
        project.query("A", "MATCH (a)-[e]->() RETURN a.id, e.w ORDER BY a.id"),
        json!([["1", 1.0], ["1.0", 0.5]])
    );
}
