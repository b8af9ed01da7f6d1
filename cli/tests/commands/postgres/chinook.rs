//! The Chinook sample database, as tables that nobody has made for pleach.

use pleach_test_postgres::Server;
use serde_json::json;

use super::inferring::inferred_project;
use crate::support::{Project, free_address, outside_data, start_postgres};

/// In an order in which they can be loaded. Capitalised words are names.
const TABLES: [(&str, &str); 11] = [
    ("Artist", "ArtistId serial primary key, Name varchar(120)"),
    (
        "Album",
        "AlbumId serial primary key, Title varchar(160) not null,
         ArtistId int not null references Artist",
    ),
    ("Genre", "GenreId serial primary key, Name varchar(120)"),
    (
        "MediaType",
        "MediaTypeId serial primary key, Name varchar(120)",
    ),
    (
        "Track",
        "TrackId serial primary key, Name varchar(200) not null, AlbumId int references Album,
         MediaTypeId int not null references MediaType, GenreId int references Genre,
         Composer varchar(220), Milliseconds int not null, Bytes int,
         UnitPrice numeric(10, 2) not null",
    ),
    (
        "Playlist",
        "PlaylistId serial primary key, Name varchar(120)",
    ),
    (
        "PlaylistTrack",
        "PlaylistId int references Playlist, TrackId int references Track,
         primary key (PlaylistId, TrackId)",
    ),
    (
        "Employee",
        "EmployeeId serial primary key, LastName varchar(20) not null,
         FirstName varchar(20) not null, Title varchar(30), ReportsTo int references Employee,
         BirthDate timestamp, HireDate timestamp, Address text, City text, State text,
         Country text, PostalCode text, Phone text, Fax text, Email text",
    ),
    (
        "Customer",
        "CustomerId serial primary key, FirstName varchar(40) not null,
         LastName varchar(20) not null, Company text, Address text, City text, State text,
         Country text, PostalCode text, Phone text, Fax text, Email varchar(60) not null,
         SupportRepId int references Employee",
    ),
    (
        "Invoice",
        "InvoiceId serial primary key, CustomerId int not null references Customer,
         InvoiceDate timestamp not null, BillingAddress text, BillingCity text, BillingState text,
         BillingCountry text, BillingPostalCode text, Total numeric(10, 2) not null",
    ),
    (
        "InvoiceLine",
        "InvoiceLineId serial primary key, InvoiceId int not null references Invoice,
         TrackId int not null references Track, UnitPrice numeric(10, 2) not null,
         Quantity int not null",
    ),
];

fn with_names_quoted(sql: &str) -> String {
    let mut quoted = String::new();
    for part in sql.split_inclusive(|it: char| !it.is_alphanumeric()) {
        let word = part.trim_end_matches(|it: char| !it.is_alphanumeric());
        if word.starts_with(char::is_uppercase) {
            quoted += &format!("\"{word}\"{}", &part[word.len()..]);
        } else {
            quoted += part;
        }
    }
    quoted
}

/// A server whose database `postgres` has all of Chinook. Nothing if the data or PostgreSQL is
/// missing.
pub(super) fn load_chinook(what: &str) -> Option<Server> {
    let data = outside_data("books/chinook")?;
    let server = start_postgres(what)?;
    let mut script = String::new();
    for (table, columns) in TABLES {
        let file = data.join(format!("{table}.csv"));
        script += &format!(
            "CREATE TABLE \"{table}\" ({});\n",
            with_names_quoted(columns)
        );
        script += &format!("\\copy \"{table}\" FROM '{}' CSV HEADER\n", file.display());
        if columns.contains("serial") {
            script += &format!(
                "SELECT setval('\"{table}_{table}Id_seq\"', max(\"{table}Id\")) FROM \"{table}\";\n"
            );
        }
    }
    server.sql("postgres", &format!("{script} ANALYZE"));
    Some(server)
}

/// `Chinook` as `infer` writes it with these flags, and a peer `Fans` with a graph of its own.
pub(super) fn chinook_with_peer(server: &Server, flags: &[&str]) -> Project {
    let project = inferred_project(&server.url("postgres"), "Chinook", flags);
    project.configure("Chinook", &format!("listen = '{}'", free_address()));
    project.write(
        "fans.pleach",
        "application Fans
         use Chinook {
             Artist, Album, Track, Playlist, Employee, Invoice, InvoiceLine, Album_Artist,
             Track_Album, PlaylistTrack, InvoiceLine_Track, Employee_ReportsTo
         }
         node Fan { key name: String }
         edge likes: Fan -> Artist",
    );
    let section = format!(
        "[app.Fans]\nspec = 'fans.pleach'\nlisten = '{}'\n",
        free_address()
    );
    project.append("pleach.toml", &section);
    project
}

#[test]
fn chinook_is_changed_from_a_peer() {
    let Some(server) = load_chinook("Chinook, written") else {
        return;
    };
    let mut project = chinook_with_peer(&server, &["--writable"]);
    project.serve("Chinook");
    project.serve("Fans");
    project.execute(
        "Fans",
        "MATCH (p:Playlist {Name: 'Grunge'})-[e:PlaylistTrack]->(t) DELETE e
         SET t.UnitPrice = t.UnitPrice + 1
         WITH count(*) AS tracks
         CREATE (:Fan {name: 'Kim'})-[:likes]->(:Artist {ArtistId: 900, Name: 'New'})
             <-[:Album_Artist]-(:Album {AlbumId: 900, Title: toString(tracks)})",
    );
    let sql = |text: &str| server.sql("postgres", &with_names_quoted(text));
    assert_eq!(sql("select Title from Album where ArtistId = 900"), "15");
    assert_eq!(
        sql("select count(*) from PlaylistTrack where PlaylistId = 16"),
        "0"
    );
    assert_eq!(
        sql("select count(*) from Track where UnitPrice = 1.99"),
        (213 + 15).to_string()
    );

    project.execute(
        "Fans",
        "MATCH (:Fan)-[:likes]->(a)<-[:Album_Artist]-(b) DETACH DELETE a, b",
    );
    assert_eq!(sql("select max(ArtistId) from Artist"), "275");
    assert_eq!(
        project.json("status Fans")["applications"][0]["counts"]["likes"],
        0
    );
}

#[test]
fn chinook_goes_through_infer_and_is_queried_from_a_peer() {
    let Some(server) = load_chinook("Chinook through infer") else {
        return;
    };
    let project = chinook_with_peer(&server, &[]);
    let url = server.url("postgres");
    assert_eq!(project.run(&["infer", &url]).err, "", "nothing is left out");

    project.execute(
        "Fans",
        "MATCH (a:Artist {Name: 'Iron Maiden'}) CREATE (:Fan {name: 'Eddie'})-[:likes]->(a)",
    );
    let revenue = "MATCH (:Fan)-[:likes]->(a)<-[:Album_Artist]-()<-[:Track_Album]-(t),
              (t)<-[:InvoiceLine_Track]-(l)
        RETURN a.Name, sum(l.UnitPrice * l.Quantity)";
    assert_eq!(
        project.query("Fans", revenue),
        json!([["Iron Maiden", "138.60"]])
    );

    for (statement, sql) in [
        (
            "MATCH (p:Playlist {Name: 'Grunge'})-[:PlaylistTrack]->(t) RETURN sum(t.Milliseconds)",
            "select sum(Milliseconds) from PlaylistTrack join Track using (TrackId)
             where PlaylistId = 16",
        ),
        (
            "MATCH (e)-[:Employee_ReportsTo]->+(:Employee {EmployeeId: 1}) RETURN count(e)",
            "select count(ReportsTo) from Employee",
        ),
        (
            "MATCH (i:Invoice) WHERE i.InvoiceDate >= datetime('2025-01-01') RETURN count(i)",
            "select count(*) from Invoice where InvoiceDate >= '2025-01-01'",
        ),
    ] {
        let expected: i64 = server
            .sql("postgres", &with_names_quoted(sql))
            .parse()
            .unwrap();
        assert!(expected > 0, "{sql}");
        assert_eq!(
            project.query("Fans", statement),
            json!([[expected]]),
            "{statement}"
        );
    }
}
