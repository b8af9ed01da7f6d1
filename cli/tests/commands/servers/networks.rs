//! Peers that are not simply at 127.0.0.1. These tests make namespaces of their own, and are
//! skipped where that is not allowed.

use std::process::{Command, Stdio};

use serde_json::json;

use super::teams::{SELLINGS, Teams};
use crate::support::{Outcome, Project, TODAY, eventually, skip, succeed};

/// Whether a program is installed, and succeeds with these arguments.
fn works(program: &str, arguments: &str) -> bool {
    let mut command = Command::new(program);
    command.args(arguments.split(' ')).stderr(Stdio::null());
    command.status().is_ok_and(|status| status.success())
}

/// The Publisher's name has two addresses, and it listens only at the second.
#[test]
fn every_address_of_a_peers_name_is_tried() {
    if !works("unshare", "-rm true") {
        return skip("a test of names: `unshare -rm` is not allowed");
    }
    let mut project = Project::trade();
    let config: toml::Table = project.read("pleach.toml").parse().unwrap();
    let listen = config["app"]["Publisher"]["listen"].as_str().unwrap();
    let port = listen.strip_prefix("127.0.0.1:").unwrap();
    project.edit("pleach.toml", listen, &format!("127.0.0.3:{port}"));
    let by_name = format!("\n[app.Shop.peer.Publisher]\naddress = 'twice.test:{port}'\n");
    project.append("pleach.toml", &by_name);
    // The Publisher must not be the one who connects.
    project.append(
        "pleach.toml",
        "[app.Publisher.peer.Shop]\naddress = '127.0.0.4:9'\n",
    );
    project.write("hosts", "127.0.0.2 twice.test\n127.0.0.3 twice.test\n");
    project.write("host.conf", "multi on\n");
    project.serve("Publisher");

    // Only this command sees that hosts file.
    let script = r#"mount --bind hosts /etc/hosts &&
        exec "$0" query Shop "MATCH (b:Book) RETURN count(b)" --format csv"#;
    let mut command = Command::new("unshare");
    command.args(["-rm", "sh", "-c", script, TODAY]);
    command.current_dir(project.folder.path());
    command.env("RESOLV_HOST_CONF", "host.conf");
    let query = Outcome::of(&mut command);

    assert_eq!(query.out, "count(b)\n10\n", "{}", query.err);
}

/// A network namespace, which stands for a machine. Dropping it deletes it.
struct Namespace {
    name: String,
}

impl Namespace {
    /// Two namespaces, joined by a link that each knows as `wire`.
    fn linked_pair() -> Option<[Self; 2]> {
        let first = Self::add("a")?;
        let second = Self::add("b")?;
        let link = format!(
            "link add wire netns {} type veth peer name wire netns {}",
            first.name, second.name
        );
        if !works("ip", &link) {
            return None;
        }
        Some([first, second])
    }

    fn add(suffix: &str) -> Option<Self> {
        let name = format!("pleach-{}-{suffix}", std::process::id());
        if !works("ip", &format!("netns add {name}")) {
            return None;
        }
        Some(Self { name })
    }

    fn bring_up(&self, host: &str) {
        let add_address = format!("addr add {host}/24 dev wire");
        for step in [&add_address, "link set wire up", "link set lo up"] {
            assert!(works("ip", &format!("-n {} {step}", self.name)), "{step}");
        }
    }

    /// Prepares `pleach ARGUMENTS` to run in this namespace.
    fn command(&self, project: &Project, arguments: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name, TODAY]);
        command.args(arguments.split(' '));
        command.current_dir(project.folder.path());
        command
    }

    fn serve_and_import(&self, project: &mut Project, app: &str) {
        let serve = format!("serve {app} --supervised --log-level error");
        project.spawn(app, &mut self.command(project, &serve));
        eventually(|| project.has_address(app));

        let import = format!("import {app} data --timeout 30");
        succeed(&mut self.command(project, &import));
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        works("ip", &format!("netns delete {}", self.name));
    }
}

/// Nothing between two applications depends on their sharing a loopback interface.
#[test]
fn two_teams_work_together_in_two_network_namespaces() {
    let Some([at_publisher, at_shop]) = Namespace::linked_pair() else {
        return skip("a test in two network namespaces: they cannot be made here");
    };
    let Teams {
        mut publisher,
        mut shop,
    } = Teams::new("192.0.2.1:7401", "192.0.2.2:7402");
    at_publisher.bring_up("192.0.2.1");
    at_publisher.serve_and_import(&mut publisher, "Publisher");
    at_shop.bring_up("192.0.2.2");
    at_shop.serve_and_import(&mut shop, "Shop");

    succeed(&mut at_shop.command(&shop, "call Shop BuyBook c=1 b=3"));

    // The Publisher's data is read from outside its namespace, where those addresses do not exist.
    publisher.stop("Publisher");
    publisher.edit("pleach.toml", "192.0.2.", "127.0.0.");
    assert_eq!(publisher.query("Publisher", SELLINGS), json!([[311]]));
}
