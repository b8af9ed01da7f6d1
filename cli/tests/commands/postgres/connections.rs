//! Connection strings, the `PG*` variables and TLS, as libpq's manual describes them. No password
//! is ever shown.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use pleach_test_postgres::Server;

use crate::support::{Project, skip};

/// An application with its data at `$URL`, whose folder is also its user's home.
struct Client(Project);

impl Client {
    fn new() -> Self {
        let project = Project::alone("node N {}");
        project.edit("pleach.toml", "[app.A]", "[app.A]\ndata = 'env:URL'");
        Self(project)
    }

    /// It must connect if `refusal` is empty, and else fail as for a mistake in its configuration.
    #[track_caller]
    fn attempt(&self, url: &str, variables: &[(&str, &str)], refusal: &str) {
        let mut command = self.0.command(&["query", "A", "CREATE (:N)"]);
        command
            .env("URL", url)
            .env("PLEACH_LOG", "debug")
            .env("HOME", self.0.folder.path());
        let output = command.envs(variables.iter().copied()).output().unwrap();
        let told = String::from_utf8(output.stderr).unwrap();
        let status = if refusal.is_empty() { 0 } else { 2 };
        assert!(
            output.status.code() == Some(status) && told.contains(refusal),
            "{url} {variables:?}: {told}"
        );
        assert!(
            !told.contains("s3cret") && !self.0.read(".pleach/A/place").contains("s3cret"),
            "{url}: {told}"
        );
    }

    fn write_secret(&self, name: &str, text: &str, mode: u32) {
        self.0.write(name, text);
        std::fs::set_permissions(
            self.0.folder.path().join(name),
            PermissionsExt::from_mode(mode),
        )
        .unwrap();
    }

    #[track_caller]
    fn openssl(&self, arguments: &str) {
        let mut openssl = Command::new("openssl");
        let output = openssl
            .args(arguments.split_whitespace())
            .current_dir(self.0.folder.path())
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{arguments}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }

    /// A key, and a certificate for it. Without extensions, OpenSSL before 3.2 makes that one of
    /// version 1.
    fn issue(&self, name: &str, subject: &str, issuer: &str, extensions: &str) {
        self.openssl(&format!(
            "req -new -nodes -out {name}.csr -keyout {name}.key -subj /CN={subject}"
        ));
        let signer = match issuer {
            "" => format!("-signkey {name}.key"),
            _ => format!("-CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial"),
        };
        self.0.write("extensions", extensions);
        let extensions = if extensions.is_empty() {
            ""
        } else {
            "-extfile extensions"
        };
        self.openssl(&format!(
            "x509 -req -in {name}.csr -days 365 {signer} {extensions} -out {name}.crt"
        ));
    }

    /// Restarts the server with the first one's key and these certificates.
    fn install(&self, server: &Server, chain: &[&str]) {
        server.write("server.key", &self.0.read(&format!("{}.key", chain[0])));
        server.write(
            "server.crt",
            &chain
                .iter()
                .map(|name| self.0.read(&format!("{name}.crt")))
                .collect::<String>(),
        );
        server.sql("postgres", "ALTER SYSTEM SET ssl = on");
        server.crash();
        server.resume();
    }
}

fn with_guest(what: &str) -> Option<Server> {
    let server = Server::start(what, "fsync = off")?;
    server.sql("postgres", "CREATE USER guest SUPERUSER PASSWORD 's3cret@'");
    Some(server)
}

#[test]
fn both_spellings_and_the_variables_mean_what_they_do_in_libpq() {
    let Some(server) = with_guest("the test of connection strings") else {
        return;
    };
    let client = Client::new();
    client
        .0
        .fails(&["query", "A", "RETURN 1"], 2, "URL is not set");
    let port = server.port.to_string();
    let uri = format!("postgres://guest:s3cret%40@127.0.0.1:{port}/postgres");
    let place = format!("host=127.0.0.1 port={port} user=guest dbname=postgres");
    let pairs = format!("{place} password='s3cret@'");

    client.attempt(&pairs, &[], "");
    assert_eq!(
        client.0.read(".pleach/A/place"),
        format!("PostgreSQL at 127.0.0.1:{port}/postgres")
    );
    client.attempt(&uri, &[], "");
    client.attempt(
        &uri.replace("%40", ""),
        &[],
        "password authentication failed",
    );
    client.attempt(
        &format!("{uri}?nonsense=s3cret"),
        &[],
        "no address of PostgreSQL",
    );
    client.attempt(
        &format!("postgres://127.0.0.1:{port}/postgres?user=guest&password=s3cret@"),
        &[],
        "",
    );

    // This server has no TLS.
    for url in [
        format!("{uri}?sslmode=require"),
        format!("{uri}?ssl=true"),
        format!("{pairs} sslmode=require"),
    ] {
        client.attempt(&url, &[], "does not support TLS");
    }
    client.attempt(&uri, &[("PGSSLMODE", "require")], "does not support TLS");
    client.attempt(&uri, &[("PGREQUIRESSL", "1")], "does not support TLS");
    client.attempt(&uri, &[("PGCHANNELBINDING", "require")], "channel binding");
    client.attempt(
        &format!("{pairs} sslmode=disable"),
        &[("PGSSLMODE", "require")],
        "",
    );
    client.attempt(&uri, &[("PGGSSENCMODE", "require")], "PGGSSENCMODE");
    client.attempt(&uri, &[("PGSERVICE", "shop")], "`service`");

    let all = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "guest"),
        ("PGPASSWORD", "s3cret@"),
    ];
    client.attempt("postgres:///postgres", &all, "");
    client.write_secret(
        ".pgpass",
        "elsewhere:*:*:*:wrong\n127.0.0.1:*:postgres:guest:s3cret@\n",
        0o600,
    );
    client.attempt(&place, &[], "");
    client.write_secret(".pgpass", "*:*:*:*:s3cret@\n", 0o644);
    client.attempt(&place, &[], "others can read it");
}

#[test]
fn no_mistake_in_the_configuration_and_no_old_file_shows_a_password() {
    let project = Project::alone("node N {}");
    for lines in [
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
        project.write(
            "pleach.toml",
            format!("[app.A]\nspec = 'a.pleach'\n{lines}\n"),
        );
        for format in ["table", "json"] {
            let ran = project.run(&["query", "A", "RETURN 1", "--format", format]);
            assert!(
                ran.status == 2 && !(ran.out + &ran.err).contains("s3cret"),
                "{lines}: {}",
                ran.err
            );
        }
    }
    project.fails(
        &["infer", "postgres://guest@127.0.0.1:1/shop&password=s3cret"],
        2,
        "has swallowed a password",
    );
    let ran = project.run(&["infer", "host=db password=s3cret"]);
    assert!(
        ran.status == 2 && !ran.err.contains("s3cret"),
        "{}",
        ran.err
    );

    // It is cleaned even by a start that fails.
    std::fs::create_dir_all(project.folder.path().join(".pleach/A")).unwrap();
    project.write(".pleach/A/place", "PostgreSQL at host=db password=s3cret");
    project.write(
        "pleach.toml",
        "[app.A]\nspec = 'a.pleach'\ndata = 'env:ABSENT'",
    );
    project.fails(&["query", "A", "RETURN 1"], 2, "ABSENT is not set");
    assert_eq!(project.read(".pleach/A/place"), "PostgreSQL");
}

#[test]
fn certificates_are_verified_as_libpq_does() {
    if Command::new("openssl").arg("version").output().is_err() {
        return skip("the test of TLS to PostgreSQL: OpenSSL is not installed");
    }
    let Some(server) = with_guest("the test of TLS to PostgreSQL") else {
        return;
    };
    let client = Client::new();
    let attempt = |host: &str, settings: &str, refusal: &str| {
        let place = format!(
            "host={host} hostaddr=127.0.0.1 port={} dbname=postgres",
            server.port
        );
        let settings = settings.replace(' ', "&");
        let url = format!(
            "postgres://guest:s3cret%40@/?{}&{settings}",
            place.replace(' ', "&")
        );
        client.attempt(&url, &[], refusal);
    };
    let authority = "basicConstraints = critical, CA:true";

    // One certificate that has signed itself.
    client.openssl(
        "req -new -x509 -days 365 -nodes -out own.crt -keyout own.key -subj /CN=db.example",
    );
    client.issue("root", "root.example", "", authority);
    client.install(&server, &["own"]);
    attempt("db.example", "sslmode=require", "");
    attempt("db.example", "sslmode=require channel_binding=require", "");
    attempt("db.example", "sslmode=verify-full sslrootcert=own.crt", "");
    attempt("other.example", "sslmode=verify-ca sslrootcert=own.crt", "");
    attempt(
        "other.example",
        "sslmode=verify-full sslrootcert=own.crt",
        "`sslmode=verify-full`",
    );
    attempt(
        "db.example",
        "sslmode=require sslrootcert=root.crt",
        "`sslrootcert`",
    );
    attempt(
        "db.example",
        "sslmode=verify-ca sslrootcert=absent.crt",
        "`sslrootcert`",
    );
    attempt(
        "db.example",
        "sslmode=verify-ca",
        "needs a root certificate",
    );
    attempt(
        "db.example",
        "sslmode=verify-full",
        "needs a root certificate",
    );
    attempt("db.example", "sslrootcert=system", "`sslmode=verify-full`");
    attempt(
        "db.example",
        "sslrootcert=system sslmode=prefer",
        "`sslrootcert=system` needs",
    );

    // A chain through an intermediate authority, and one through a certificate that is no
    // authority.
    client.issue("middle", "middle.example", "root", authority);
    client.issue("leaf", "db.example", "middle", "");
    client.issue("forged", "db.example", "leaf", "");
    client.install(&server, &["forged", "leaf", "middle"]);
    attempt(
        "db.example",
        "sslmode=verify-ca sslrootcert=root.crt",
        "certificate",
    );
    client.install(&server, &["leaf", "middle"]);
    attempt("db.example", "sslmode=verify-full sslrootcert=root.crt", "");
    attempt(
        "db.example",
        "sslmode=verify-full sslrootcert=root.crt ssl_max_protocol_version=TLSv1.2",
        "",
    );
    attempt(
        "db.example",
        "sslmode=verify-ca sslrootcert=own.crt",
        "certificate",
    );

    // Alternative names take the place of the common name. The root is in libpq's default file.
    client.issue(
        "named",
        "db.example",
        "root",
        "subjectAltName = DNS:*.pool.example, IP:127.0.0.1",
    );
    std::fs::create_dir(client.0.folder.path().join(".postgresql")).unwrap();
    client
        .0
        .write(".postgresql/root.crt", client.0.read("root.crt"));
    server.write("root.crt", &client.0.read("root.crt"));
    server.write(
        "pg_hba.conf",
        "host all pleach 127.0.0.1/32 trust\nhostssl all guest 127.0.0.1/32 cert\n",
    );
    server.sql("postgres", "ALTER SYSTEM SET ssl_ca_file = 'root.crt'");
    client.install(&server, &["named"]);
    client.issue("guest", "guest", "root", "");
    let own = "sslmode=verify-full sslcert=guest.crt sslkey=guest.key";
    attempt("a.pool.example", own, "");
    attempt("127.0.0.1", own, "");
    attempt("db.example", own, "certificate");
    attempt("a.b.pool.example", own, "certificate");
    attempt(
        "127.0.0.1",
        "sslmode=allow sslcert=guest.crt sslkey=guest.key",
        "",
    );
    attempt(
        "127.0.0.1",
        "sslmode=verify-full",
        "requires a valid client certificate",
    );
    attempt("127.0.0.1", "sslmode=require sslcert=guest.crt", "`sslkey`");
    client.write_secret("guest.key", &client.0.read("guest.key"), 0o644);
    attempt("127.0.0.1", own, "`sslkey`");

    // A refusal is no outage, for which a server would wait.
    let url = format!(
        "postgres://guest@127.0.0.1:{}/postgres?sslmode=verify-ca&sslrootcert=own.crt",
        server.port
    );
    client.0.edit("pleach.toml", "env:URL", &url);
    let Client(mut project) = client;
    project.launch("A", &["serve", "A"]);
    assert_eq!(project.await_end("A"), Some(2));
}
