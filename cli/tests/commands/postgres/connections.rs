//! Connection strings, the `PG*` variables and TLS, as libpq's manual describes them. No password
//! is ever shown: each one here contains `s3cret`, and the tests look for that.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use pleach_test_postgres::Server;

use crate::support::{
    BAD_INPUT, Outcome, Project, assert_contains, assert_lacks, skip, start_postgres, succeed,
};

const SECRET: &str = "s3cret";
/// Where `A` notes the place of its data.
const PLACE: &str = ".pleach/A/place";

// The modes of files.
const PRIVATE: u32 = 0o600;
const READABLE_BY_ALL: u32 = 0o644;

/// A server with the user `guest`, whose password has a character that a URL must escape.
fn start_with_guest(what: &str) -> Option<Server> {
    let server = start_postgres(what)?;
    server.sql("postgres", "CREATE USER guest SUPERUSER PASSWORD 's3cret@'");
    Some(server)
}

/// An application with its data at `$URL`.
fn project_at_url() -> Project {
    let project = Project::alone("node N {}");
    project.store_in("A", "env:URL");
    project
}

/// What came of one try to write to the database.
struct Attempt {
    /// The connection string and the variables, for the message of a failure.
    given: String,
    outcome: Outcome,
}

impl Attempt {
    /// The project's folder is also the user's home. Whatever happens, no password may show.
    #[track_caller]
    fn make(project: &Project, url: &str, variables: &[(&str, &str)]) -> Self {
        let mut command = project.command(&["query", "A", "CREATE (:N)"]);
        command
            .env("URL", url)
            .env("PLEACH_LOG", "debug")
            .env("HOME", project.folder.path());
        command.envs(variables.iter().copied());
        let outcome = Outcome::of(&mut command);

        assert_lacks(&outcome.err, SECRET);
        assert_lacks(&project.read(PLACE), SECRET);
        let given = format!("{url} {variables:?}");
        Self { given, outcome }
    }

    #[track_caller]
    fn connects(&self) {
        assert_eq!(
            self.outcome.status, 0,
            "{}: {}",
            self.given, self.outcome.err
        );
    }

    /// It fails as for a mistake in its configuration, and not as for an outage.
    #[track_caller]
    fn is_refused(&self, reason: &str) {
        assert_eq!(
            self.outcome.status, BAD_INPUT,
            "{}: {}",
            self.given, self.outcome.err
        );
        assert_contains(&self.outcome.err, reason);
    }
}

fn set_mode(project: &Project, name: &str, mode: u32) {
    fs::set_permissions(project.path(name), Permissions::from_mode(mode)).unwrap();
}

/// What works for `psql` works here, and no demand for security is silently ignored.
#[test]
fn both_spellings_and_the_variables_mean_what_they_do_in_libpq() {
    let Some(server) = start_with_guest("the test of connection strings") else {
        return;
    };
    let project = project_at_url();
    project.query_fails("A", "RETURN 1", BAD_INPUT, "URL is not set");

    let attempt = |url: &str| Attempt::make(&project, url, &[]);
    let attempt_with = |url: &str, name, value| Attempt::make(&project, url, &[(name, value)]);
    let port = server.port.to_string();
    let uri = format!("postgres://guest:s3cret%40@127.0.0.1:{port}/postgres");
    let without_password = format!("host=127.0.0.1 port={port} user=guest dbname=postgres");
    let pairs = format!("{without_password} password='s3cret@'");

    attempt(&pairs).connects();
    assert_eq!(
        project.read(PLACE),
        format!("PostgreSQL at 127.0.0.1:{port}/postgres")
    );
    attempt(&uri).connects();
    attempt(&uri.replace("%40", "")).is_refused("password authentication failed");
    attempt(&format!("{uri}?nonsense=s3cret")).is_refused("no address of PostgreSQL");
    let in_query = format!("postgres://127.0.0.1:{port}/postgres?user=guest&password=s3cret@");
    attempt(&in_query).connects();

    // This server has no TLS. The string overrides a variable.
    let no_tls = "does not support TLS";
    attempt(&format!("{uri}?sslmode=require")).is_refused(no_tls);
    attempt(&format!("{uri}?ssl=true")).is_refused(no_tls);
    attempt(&format!("{pairs} sslmode=require")).is_refused(no_tls);
    attempt_with(&uri, "PGSSLMODE", "require").is_refused(no_tls);
    attempt_with(&uri, "PGREQUIRESSL", "1").is_refused(no_tls);
    attempt_with(&uri, "PGCHANNELBINDING", "require").is_refused("channel binding");
    attempt_with(&format!("{pairs} sslmode=disable"), "PGSSLMODE", "require").connects();

    // What pleach cannot honour is refused by name.
    attempt_with(&uri, "PGGSSENCMODE", "require").is_refused("PGGSSENCMODE");
    attempt_with(&uri, "PGSERVICE", "shop").is_refused("`service`");

    // What the string leaves out comes from variables, or from the password file.
    let variables = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "guest"),
        ("PGPASSWORD", "s3cret@"),
    ];
    Attempt::make(&project, "postgres:///postgres", &variables).connects();
    project.write(
        ".pgpass",
        "elsewhere:*:*:*:wrong\n127.0.0.1:*:postgres:guest:s3cret@\n",
    );
    set_mode(&project, ".pgpass", PRIVATE);
    attempt(&without_password).connects();
    project.write(".pgpass", "*:*:*:*:s3cret@\n");
    set_mode(&project, ".pgpass", READABLE_BY_ALL);
    attempt(&without_password).is_refused("others can read it");
}

/// An error likes to quote the line at fault, and errors end up in logs and bug reports.
#[test]
fn no_mistake_in_the_configuration_and_no_old_file_shows_a_password() {
    let project = Project::alone("node N {}");
    let configure = |lines: &str| {
        project.write(
            "pleach.toml",
            format!("[app.A]\nspec = 'a.pleach'\n{lines}\n"),
        );
    };
    for mistake in [
        "data = postgres://guest:s3cret@localhost",
        "data = host=db password=s3cret",
        "data = 'host=db password=s3cret",
        "data = 'user = guest password = s3cret'",
        "data = 'env:postgres://guest:s3cret@localhost'",
        "data = 'postgres://guest:s3cret@localhost'\nnonsense = 1",
        "nonsense = 1\nsource = 'host=db password=s3cret'",
        "tables = 'host=db password=\"s3cret\"'",
        "call_memory_mb = 'postgres://guest:s3cret@localhost'",
        "listen = 'host=db password=s3cret'",
        "password = 's3cret'",
    ] {
        configure(mistake);
        for format in ["table", "json"] {
            let outcome = project.run(&["query", "A", "RETURN 1", "--format", format]);
            assert_eq!(outcome.status, BAD_INPUT, "{mistake}: {}", outcome.err);
            assert_lacks(&outcome.out, SECRET);
            assert_lacks(&outcome.err, SECRET);
        }
    }

    // With `&` in place of `?`, the password would be part of the database's name.
    let misspelled = "infer postgres://guest@127.0.0.1:1/shop&password=s3cret";
    project.fails(misspelled, BAD_INPUT, "has swallowed a password");
    let outcome = project.run(&["infer", "host=db password=s3cret"]);
    assert_eq!(outcome.status, BAD_INPUT, "{}", outcome.err);
    assert_lacks(&outcome.err, SECRET);

    // An old note of the place that has a password is cleaned, even by a start that fails.
    project.create_folder(".pleach/A");
    project.write(PLACE, "PostgreSQL at host=db password=s3cret");
    configure("data = 'env:ABSENT'");
    project.query_fails("A", "RETURN 1", BAD_INPUT, "ABSENT is not set");
    assert_eq!(project.read(PLACE), "PostgreSQL");
}

/// A server with TLS, and an application that connects to it. The certificate `NAME` is in the
/// project's folder as `NAME.crt`, with its key as `NAME.key`.
struct TlsSetup {
    server: Server,
    project: Project,
}

const AUTHORITY: Option<&str> = Some("basicConstraints = critical, CA:true");

impl TlsSetup {
    #[track_caller]
    fn openssl(&self, arguments: &str) {
        let mut command = Command::new("openssl");
        command.args(arguments.split_whitespace());
        succeed(command.current_dir(self.project.folder.path()));
    }

    /// Makes a key, and a certificate for it. It signs itself if it is its own issuer. Without
    /// extensions, OpenSSL before 3.2 makes a certificate of version 1.
    fn issue(&self, name: &str, subject: &str, issuer: &str, extensions: Option<&str>) {
        self.openssl(&format!(
            "req -new -nodes -out {name}.csr -keyout {name}.key -subj /CN={subject}"
        ));

        let mut sign = format!("x509 -req -in {name}.csr -days 365 -out {name}.crt");
        if issuer == name {
            sign += &format!(" -signkey {name}.key");
        } else {
            sign += &format!(" -CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial");
        }
        if let Some(extensions) = extensions {
            self.project.write("extensions", extensions);
            sign += " -extfile extensions";
        }
        self.openssl(&sign);
    }

    /// Restarts the server with these certificates, and the key of the first.
    fn install(&self, chain: &[&str]) {
        let key = self.project.read(&format!("{}.key", chain[0]));
        let mut certificates = String::new();
        for name in chain {
            certificates += &self.project.read(&format!("{name}.crt"));
        }
        self.server.write("server.key", &key);
        self.server.write("server.crt", &certificates);
        self.server.sql("postgres", "ALTER SYSTEM SET ssl = on");
        self.server.crash();
        self.server.resume();
    }

    /// Connects to the server as if its name were `host`. Spaces separate the settings.
    #[track_caller]
    fn attempt(&self, host: &str, settings: &str) -> Attempt {
        let port = self.server.port;
        let pairs =
            format!("host={host} hostaddr=127.0.0.1 port={port} dbname=postgres {settings}");
        let url = format!("postgres://guest:s3cret%40@/?{}", pairs.replace(' ', "&"));
        Attempt::make(&self.project, &url, &[])
    }
}

/// Each `sslmode` accepts the servers that libpq accepts, and no others.
#[test]
fn certificates_are_verified_as_libpq_does() {
    if Command::new("openssl").arg("version").output().is_err() {
        return skip("the test of TLS to PostgreSQL: OpenSSL is not installed");
    }
    let Some(server) = start_with_guest("the test of TLS to PostgreSQL") else {
        return;
    };
    let mut tls = TlsSetup {
        server,
        project: project_at_url(),
    };
    tls.openssl(
        "req -new -x509 -days 365 -nodes -out own.crt -keyout own.key -subj /CN=db.example",
    );
    tls.issue("root", "root.example", "root", AUTHORITY);

    check_a_certificate_that_has_signed_itself(&tls);
    check_chains(&tls);
    check_alternative_names_and_client_certificates(&tls);

    // A refusal is no outage, for which a server would wait.
    let port = tls.server.port;
    let wrong_root =
        format!("postgres://guest@127.0.0.1:{port}/postgres?sslmode=verify-ca&sslrootcert=own.crt");
    tls.project.edit("pleach.toml", "env:URL", &wrong_root);
    tls.project.launch("A", "serve A");
    assert_eq!(tls.project.await_end("A"), Some(BAD_INPUT));
}

fn check_a_certificate_that_has_signed_itself(tls: &TlsSetup) {
    tls.install(&["own"]);
    let attempt = |settings| tls.attempt("db.example", settings);
    let under_another_name = |settings| tls.attempt("other.example", settings);

    attempt("sslmode=require").connects();
    attempt("sslmode=require channel_binding=require").connects();
    attempt("sslmode=verify-full sslrootcert=own.crt").connects();

    // Only `verify-full` looks at the name.
    under_another_name("sslmode=verify-ca sslrootcert=own.crt").connects();
    under_another_name("sslmode=verify-full sslrootcert=own.crt")
        .is_refused("`sslmode=verify-full`");

    // Even `require` verifies, once it is given a root.
    attempt("sslmode=require sslrootcert=root.crt").is_refused("`sslrootcert`");
    attempt("sslmode=verify-ca sslrootcert=absent.crt").is_refused("`sslrootcert`");
    attempt("sslmode=verify-ca").is_refused("needs a root certificate");
    attempt("sslmode=verify-full").is_refused("needs a root certificate");

    // The system's roots imply `verify-full`, and allow nothing weaker.
    attempt("sslrootcert=system").is_refused("`sslmode=verify-full`");
    attempt("sslrootcert=system sslmode=prefer").is_refused("`sslrootcert=system` needs");
}

fn check_chains(tls: &TlsSetup) {
    tls.issue("middle", "middle.example", "root", AUTHORITY);
    tls.issue("leaf", "db.example", "middle", None);
    tls.issue("forged", "db.example", "leaf", None);
    let attempt = |settings| tls.attempt("db.example", settings);

    // `leaf` is no authority, so what it signs counts for nothing.
    tls.install(&["forged", "leaf", "middle"]);
    attempt("sslmode=verify-ca sslrootcert=root.crt").is_refused("certificate");

    tls.install(&["leaf", "middle"]);
    attempt("sslmode=verify-full sslrootcert=root.crt").connects();
    attempt("sslmode=verify-full sslrootcert=root.crt ssl_max_protocol_version=TLSv1.2").connects();
    attempt("sslmode=verify-ca sslrootcert=own.crt").is_refused("certificate");
}

fn check_alternative_names_and_client_certificates(tls: &TlsSetup) {
    let TlsSetup { server, project } = tls;
    let names = "subjectAltName = DNS:*.pool.example, IP:127.0.0.1";
    tls.issue("named", "db.example", "root", Some(names));
    tls.issue("guest", "guest", "root", None);

    // The root is in libpq's default file. The server now knows `guest` by a certificate.
    let root = project.read("root.crt");
    project.create_folder(".postgresql");
    project.write(".postgresql/root.crt", &root);
    server.write("root.crt", &root);
    server.write(
        "pg_hba.conf",
        "host all pleach 127.0.0.1/32 trust\nhostssl all guest 127.0.0.1/32 cert\n",
    );
    server.sql("postgres", "ALTER SYSTEM SET ssl_ca_file = 'root.crt'");
    tls.install(&["named"]);

    // Alternative names take the place of the common name, and `*` stands for one label.
    let as_guest = "sslmode=verify-full sslcert=guest.crt sslkey=guest.key";
    tls.attempt("a.pool.example", as_guest).connects();
    tls.attempt("127.0.0.1", as_guest).connects();
    tls.attempt("db.example", as_guest)
        .is_refused("certificate");
    tls.attempt("a.b.pool.example", as_guest)
        .is_refused("certificate");

    let attempt = |settings| tls.attempt("127.0.0.1", settings);
    attempt("sslmode=allow sslcert=guest.crt sslkey=guest.key").connects();
    attempt("sslmode=verify-full").is_refused("requires a valid client certificate");
    attempt("sslmode=require sslcert=guest.crt").is_refused("`sslkey`");
    set_mode(project, "guest.key", READABLE_BY_ALL);
    attempt(as_guest).is_refused("`sslkey`");
}
