//! Files as people save them give the clean file's result, or a message that names the cause.

use std::fs::File;

use serde_json::{Value as Json, json};

use crate::support::{BAD_INPUT, Project, assert_contains};

const SALE: &str =
    "node Sale { key id: Int, item: String, unitPrice: Decimal, day: Date, paid: Bool }";
/// Two sales, in a file that leaves nothing to guess.
const CLEAN: &str = "id,item,unitPrice,day,paid\n\
    1,Café,1234.50,2024-02-01,true\n\
    2008,\"a, b\",-2.25,2024-12-31,false\n";

fn sales(project: &Project) -> Json {
    let all = "MATCH (s:Sale) RETURN s.id, s.item, s.unitPrice, s.day, s.paid ORDER BY s.id";
    project.query("A", all)
}

fn delete_sales(project: &Project) {
    project.execute("A", "MATCH (s:Sale) DELETE s");
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|it| u8::try_from(it).unwrap()).collect()
}

const XML_KEYS: [&str; 4] = ["item", "unitPrice", "day", "paid"];

/// The two sales as XML nodes. `template` writes one attribute, from its `KEY` and its `VALUE`.
fn xml_nodes(template: &str) -> String {
    let mut xml = String::new();
    for (id, values) in [
        (1, ["Caf&#233;", "1234.50", "2024-02-01", "true"]),
        (2008, ["<![CDATA[a, b]]>", "-2.25", "2024-12-31", "false"]),
    ] {
        xml += &format!("<node id='{id}'>");
        for (key, value) in XML_KEYS.iter().zip(values) {
            xml += &template.replace("KEY", key).replace("VALUE", value);
        }
        xml += "</node>";
    }
    xml
}

/// Imports a file, which must give the sales of `CLEAN`, and deletes them again.
#[track_caller]
fn assert_reads_like_clean(project: &Project, name: &str, contents: impl AsRef<[u8]>) {
    project.write(name, &contents);
    project.ok(&["import", "A", name]);

    let expected = json!([
        [1, "Café", "1234.50", "2024-02-01", true],
        [2008, "a, b", "-2.25", "2024-12-31", false]
    ]);
    let shown = String::from_utf8_lossy(contents.as_ref());
    assert_eq!(sales(project), expected, "{shown}");
    delete_sales(project);
}

/// Where a file can mean only one thing, it needs no flag and no cleaning.
#[test]
fn ordinary_variations_read_like_the_clean_file() {
    let mut project = Project::alone(SALE);
    project.serve("A");
    assert_reads_like_clean(&project, "Sale.csv", CLEAN);

    // Line ends and encodings.
    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    assert_reads_like_clean(&project, "Sale.csv", windows);
    assert_reads_like_clean(&project, "Sale.csv", CLEAN.replace('\n', "\r"));
    assert_reads_like_clean(&project, "Sale.csv", utf16(&format!("\u{feff}{CLEAN}")));
    assert_reads_like_clean(&project, "Sale.csv", latin1(CLEAN));

    // What a spreadsheet leaves around a table: a title, empty rows, an empty column.
    let with_gap = CLEAN.replace("\n2008", "\n\n2008");
    let with_title = format!("Sales of 2024,,,,\n\n,,,,\n{with_gap}\n,,,,\n");
    assert_reads_like_clean(&project, "Sale.CSV", with_title);
    let loose_headings = CLEAN.replace("id,item,unitPrice", " ID ,Item,Unit Price");
    assert_reads_like_clean(&project, "Sale.csv", loose_headings.replace('\n', ",\n"));

    // Local ways to write numbers, dates and truth.
    let german = "sep=;\n\
        id;item;unit_price;day;paid\n\
        1;Café;1.234,50;01.02.2024;WAHR\n\
        2.008;a, b;-2,25;31.12.2024;FALSCH";
    assert_reads_like_clean(&project, "Sale.csv", german);
    let american = "id\titem\tunitPrice\tday\tpaid\n\
        1.0\tCafé\t1,234.50\t2/1/2024\tyes\n\
        2008.0\ta, b\t−2.25\t12/31/2024\tno\n";
    assert_reads_like_clean(&project, "Sale.tsv", american);
    let french = "id|item|unitPrice|day|paid\n\
        1|Café|1 234,50|1/2/2024|1\n\
        2 008|a, b|-2,25|31/12/2024 00:00|0\n";
    assert_reads_like_clean(&project, "Sale.txt", french);
    let named_months = CLEAN
        .replace("2024-02-01", "\"Feb 1, 2024\"")
        .replace("2024-12-31", "31-Dec-2024")
        .replace("2008", "\"2,008\"");
    assert_reads_like_clean(&project, "Sale.csv", named_months);

    // JSON, with a number and a date as text in the second sale.
    let first = r#"{"id":1,"item":"Caf\u00e9","unitPrice":1234.50,"day":"2024-02-01","paid":true}"#;
    let second = r#"{"id":2008,"item":"a, b","unitPrice":"-2.25","day":"31.12.2024","paid":false}"#;
    assert_reads_like_clean(&project, "Sale.jsonl", format!("{first}\r\n\r\n{second}"));
    assert_reads_like_clean(&project, "Sale.json", format!("[{first},\r\n\r\n{second}]"));

    // XML, in UTF-16 without a byte order mark, and with a DTD that is not there.
    let keys = XML_KEYS.map(|key| format!("<key id='{key}'/>")).concat();
    let nodes = xml_nodes("<data key='KEY'>VALUE</data>");
    let graphml = format!(
        "<?xml version='1.0' encoding='UTF-16'?><graphml>{keys}<graph>{nodes}</graph></graphml>"
    );
    assert_reads_like_clean(&project, "Sale.graphml", utf16(&graphml));
    let nodes = xml_nodes("<attr name='KEY'><string>VALUE</string></attr>");
    let gxl = format!("<!DOCTYPE gxl SYSTEM 'gxl-1.0.dtd'><gxl><graph>{nodes}</graph></gxl>");
    assert_reads_like_clean(&project, "Sale.gxl", gxl);
}

/// Where a file can mean two things, the import does not guess.
#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    struct Case {
        row: &'static [u8],
        place: &'static str,
        flag: &'static str,
        choice: &'static str,
        sale: Json,
    }
    let cases = [
        Case {
            row: b"1;a;1.234;2024-01-01;1",
            place: "Sale.csv:2: column `unitPrice`",
            flag: "--decimal",
            choice: "comma",
            sale: json!([1, "a", "1234", "2024-01-01", true]),
        },
        Case {
            row: b"1;a;1;01/02/2024;1",
            place: "Sale.csv:2: column `day`",
            flag: "--dates",
            choice: "dmy",
            sale: json!([1, "a", "1", "2024-02-01", true]),
        },
        Case {
            row: b"1;\xca\xed\xe8\xe3\xe0;1;2024-01-01;1",
            place: "Sale.csv:2",
            flag: "--encoding",
            choice: "windows-1251",
            sale: json!([1, "Книга", "1", "2024-01-01", true]),
        },
    ];
    let project = Project::alone(SALE);

    for case in cases {
        project.write(
            "Sale.csv",
            [b"id;item;unitPrice;day;paid\n", case.row].concat(),
        );
        project.fails("import A Sale.csv", BAD_INPUT, case.place);
        project.fails("import A Sale.csv", BAD_INPUT, case.flag);

        project.ok(&["import", "A", "Sale.csv", case.flag, case.choice]);
        assert_eq!(sales(&project), json!([case.sale]));
        delete_sales(&project);
    }
}

/// That holds for honest mistakes, and for files that are made to exhaust or to misuse the reader.
#[test]
fn a_bad_file_is_refused_with_its_place_and_changes_nothing() {
    let project = Project::alone(SALE);
    let refuse = |name: &str, text: &str, message: &str| {
        project.write(name, text);
        project.fails(&["import", "A", name], BAD_INPUT, message);
    };

    // Each mistake is in the second sale, so the first must not stay either.
    for (right, wrong, message) in [
        (
            "2024-12-31",
            "31/12/24",
            "Sale.csv:3: column `day`: the year",
        ),
        ("2024-12-31", "2024-12-31 10:00", "a Date would lose"),
        ("2008", "2.5", "Sale.csv:3: column `id`"),
        ("b\"", "b", "Sale.csv:3: a quoted cell is never closed"),
        (",false", "", "Sale.csv:3: this row has 4 cells"),
    ] {
        refuse("Sale.csv", &CLEAN.replace(right, wrong), message);
    }
    refuse("Sale.csv", &"a,".repeat(5000), "at most 4096 columns");
    // A ZIP file starts like this, and so does a workbook.
    refuse("Sale.csv", "PK\x03\x04", "save it as CSV");

    refuse("Sale.jsonl", "{\"id\": 1}\n{\"id\" 2}", "Sale.jsonl:2:7");
    refuse("Sale.jsonl", &"[".repeat(100_000), "recursion limit");

    project.write("secret", "hidden");
    let reads_another_file = "<!DOCTYPE g [<!ENTITY x SYSTEM 'secret'>]>\n\
        <graphml><key id='item'/><graph>\
        <node id='1'><data key='item'>&x;</data></node>\
        </graph></graphml>";
    refuse(
        "g.graphml",
        reads_another_file,
        "g.graphml:2:63: the entity `&x;` is not loaded",
    );
    let loose_edge = "<graphml><graph>\n<edge source='a' target='b'/></graph></graphml>";
    refuse(
        "g.graphml",
        loose_edge,
        "g.graphml:2: there is no node with the id `a`",
    );
    refuse("g.gxl", &"<a>".repeat(100_000), "at most 256 deep");

    const GIB: u64 = 1 << 30;
    let sparse = File::create(project.path("Sale.csv")).unwrap();
    sparse.set_len(GIB + 1).unwrap();
    project.fails("import A Sale.csv", BAD_INPUT, "limit of 1024 MiB");

    assert_eq!(sales(&project), json!([]));
}

/// `--map` turns a foreign key into an edge, whichever way that points and wherever it leads.
#[test]
fn a_column_becomes_an_edge_at_either_end_and_across_applications() {
    let project = Project::trade();

    // `hasWritten` ends at the book. The second book has no author.
    project.write(
        "new.csv",
        "Nr,Name,author_id,isbn\n21,Sanditon,1,x\n22,Anonymous,,y\n",
    );
    let import_books = "import Publisher new.csv --type Book \
        --map nr=id --map Name=title --map author_id=hasWritten";
    project.fails(
        import_books,
        BAD_INPUT,
        "column `isbn` matches no attribute",
    );
    project.ok(&format!("{import_books} --ignore isbn"));

    // `has` ends at the order, and `contains` leads from it to the Publisher.
    project.write("Order.csv", "customer,book\n2,21\n3,22\n");
    project.ok("import Shop Order.csv --map customer=has --map book=contains");

    let bought = "MATCH (c)-[:has]->()-[:contains]->(b)
        OPTIONAL MATCH (b)<-[:hasWritten]-(a)
        RETURN c.id, b.title, a.id ORDER BY c.id";
    let expected = json!([[2, "Sanditon", 1], [3, "Anonymous", null]]);
    assert_eq!(project.query("Shop", bought), expected);

    let unknown_target = "import Shop Order.csv --map customer=has --map book=nothing";
    project.fails(unknown_target, BAD_INPUT, "`nothing` is no attribute");

    // For what `--map` cannot say, `--rows` hands a file to a statement, with its cells as text.
    project.write("rows.csv", "Report\n\nname;n\nx;2\n");
    let cells = "UNWIND $rows AS r RETURN r.name, r.n";
    let rows = project.rows(&["query", "Shop", cells, "--rows", "rows.csv"]);
    assert_eq!(rows, json!([["x", "2"]]));
}

/// To trim them would change the data, and to say nothing would hide a likely mistake.
#[test]
fn stray_spaces_are_kept_and_told() {
    let project = Project::alone(SALE);
    project.write("Sale.csv", CLEAN.replace("Café", " Café "));

    let import = project.run("import A Sale.csv");

    assert_eq!(import.status, 0, "{}", import.err);
    assert_contains(
        &import.err,
        "Sale.csv:2: column `item`: spaces around a text are kept",
    );
    assert_eq!(sales(&project)[0][1], " Café ");
}

/// `--decimal comma` is for numbers that are written as text. In JSON's own, a point is a point.
#[test]
fn a_number_of_json_has_one_reading() {
    let project = Project::alone("node T { key id: Int, weight: Float, price: Decimal }");
    project.write(
        "T.jsonl",
        r#"{"id": 2.000, "weight": 1.234, "price": "12,50"}"#,
    );

    project.ok("import A T.jsonl --decimal comma");

    let stored = project.query("A", "MATCH (t) RETURN t.id, t.weight, t.price");
    assert_eq!(stored, json!([[2, 1.234, "12.50"]]));
}

/// Two stray quotes must not swallow a row unnoticed, nor one column another of the same name.
#[test]
fn quotes_can_be_plain_characters_and_no_column_is_lost() {
    let project = Project::alone("node T { key id: Int, s: String }");
    project.write("T.tsv", "id\ts\n1\t\"Heroes\n2\t12\"\n");

    assert_contains(&project.run("import A T.tsv --dry-run").err, "--no-quotes");
    project.ok("import A T.tsv --no-quotes");
    let stored = project.query("A", "MATCH (t) RETURN t.s ORDER BY t.id");
    assert_eq!(stored, json!([["\"Heroes"], ["12\""]]));

    project.write("r.csv", "name,phone,phone\nAda,111,222\n");
    let with_rows = ["query", "A", "RETURN $rows", "--rows", "r.csv"];
    project.fails(&with_rows, BAD_INPUT, "column 3 repeats the name `phone`");
}
