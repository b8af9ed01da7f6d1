//! Follows the pages of the manual at a terminal, and checks the links between them.
//!
//! A page is played from top to bottom, in a folder of its own. These code blocks have an effect:
//!
//! - In a `console` block, each line after a `$ ` is run, together with the indented lines below
//!   it. All other lines are what it must print.
//! - Any block after a sentence that ends with ``as `FILE`:`` is saved as that file.
//! - A `pleach` block whose first line is `// Add to FILE` is appended to that file.
//! - A `diff` block whose first line is `--- FILE` is applied to that file.
//!
//! A command must succeed, unless it ends with the comment `# fails: WORDS`. Then it must fail, and
//! print those words. `PLEACH_BLESS=1` rewrites what the commands print, but cannot get round that.
//!
//! A command that ends with `&` starts a server, whose log the page does not show. `kill %1`
//! stops `pleach up`, and `kill %?APP; wait %?APP` stops `pleach serve APP`.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use crate::support::{Project, free_address, skip};

const FENCE: &str = "```";

/// The pages that make a project of their own. Every other page starts in the tutorial's project.
const PAGES_FROM_NOTHING: [&str; 2] = ["docs/tutorial.md", "docs/how-to/new-project.md"];

#[test]
fn the_examples_print_what_their_page_shows() {
    check_page(Project::copy_of(""), &root().join("examples/README.md"));
}

#[test]
fn the_pages_that_make_a_project_print_what_they_show() {
    thread::scope(|scope| {
        for page in PAGES_FROM_NOTHING {
            scope.spawn(move || check_page(Project::empty(), &root().join(page)));
        }
    });
}

#[test]
fn the_other_pages_print_what_they_show() {
    // The commands mostly wait, so the pages are played side by side.
    thread::scope(|scope| {
        for page in pages_in(&root().join("docs")) {
            let has_commands = read(&page).contains("```console\n");
            let makes_a_project = PAGES_FROM_NOTHING.iter().any(|name| page.ends_with(name));
            if has_commands && !makes_a_project {
                scope.spawn(move || check_page(project_of_the_tutorial(), &page));
            }
        }
    });
}

fn project_of_the_tutorial() -> Project {
    let project = Project::copy_of("trade");
    project.ok(&["import", "Publisher", "data"]);
    project.ok(&["import", "Shop", "data"]);
    project
}

#[test]
fn only_the_error_that_a_page_names_passes() {
    let mut terminal = Terminal::new(Project::alone("node N {}"));
    let mut passes = |command: &str| terminal.run(command).is_ok();

    assert!(passes(
        "pleach query A 'RETURN 1 / 0'   # fails: division by zero"
    ));
    assert!(!passes("pleach query A 'RETURN 1 / 0'"));
    assert!(!passes(
        "pleach query A 'RETURN x'   # fails: division by zero"
    ));
    assert!(!passes("pleach query A 'RETURN 1'   # fails: 1"));
}

#[test]
fn an_import_names_the_application_that_a_skipped_file_belongs_to() {
    let project = Project::example("trade");
    let notes = project.run(&["import", "Publisher", "data"]).err;

    assert!(notes.contains("Customer belongs to Shop"), "{notes}");
    assert!(!notes.contains("--type"), "{notes}");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    let mut pages = pages_in(&root().join("docs"));
    for name in ["README.md", "CONTRIBUTING.md", "examples/README.md"] {
        pages.push(root().join(name));
    }

    let mut broken = Vec::new();
    for page in &pages {
        for link in links(&read(page)) {
            if !resolves(page, &link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn a_link_to_a_missing_file_or_heading_is_noticed() {
    let readme = root().join("README.md");

    assert_eq!(links("[a](b.md#c), and `[x](y)`"), ["b.md#c"]);
    assert!(resolves(&readme, "docs/operating.md#keys-tokens-and-tls"));
    assert!(!resolves(&readme, "docs/operating.md#keys"));
    assert!(!resolves(&readme, "docs/missing.md"));
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// The Markdown files in a folder and in all folders below it.
fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            pages.extend(pages_in(&path));
        } else if path.extension() == Some("md".as_ref()) {
            pages.push(path);
        }
    }
    pages.sort();
    pages
}

/// Plays a page in the project's folder, and compares what its commands print with what it shows.
fn check_page(project: Project, path: &Path) {
    let shown = read(path);
    if shown.contains("\n$ curl ") && Command::new("curl").arg("--version").output().is_err() {
        skip(&format!("{}: curl is not installed", path.display()));
        return;
    }

    let played = match Terminal::new(project).play(&shown) {
        Ok(played) => played,
        Err(reason) => panic!("in {}, {reason}", path.display()),
    };
    if std::env::var_os("PLEACH_BLESS").is_some() {
        fs::write(path, played).unwrap();
        return;
    }
    for (number, (played, shown)) in (1..).zip(played.lines().zip(shown.lines())) {
        assert_eq!(played, shown, "at {}:{number}", path.display());
    }
    assert_eq!(played, shown, "at the end of {}", path.display());
}

/// The terminal of a reader who follows a page.
struct Terminal {
    project: Project,
    /// Where the last `cd` has led.
    folder: PathBuf,
    /// For each address that the page names, the free one that stands in for it.
    addresses: BTreeMap<String, String>,
}

impl Terminal {
    fn new(project: Project) -> Self {
        Self {
            folder: project.folder.path().to_owned(),
            project,
            addresses: BTreeMap::new(),
        }
    }

    /// Returns the page with what its commands have printed, or why one of them did not end as the
    /// page says.
    fn play(mut self, page: &str) -> Result<String, String> {
        let mut played = Vec::new();
        let mut prose = "";
        // Prose and code blocks take turns.
        for (index, part) in page.split(FENCE).enumerate() {
            if index % 2 == 0 {
                prose = part;
                played.push(part.to_owned());
            } else if let Some(block) = part.strip_prefix("console\n") {
                played.push(format!("console\n{}", self.run_block(block)?));
            } else {
                self.change_file(prose, part);
                played.push(part.to_owned());
            }
        }
        assert!(self.project.servers.is_empty(), "a server is left running");
        Ok(played.join(FENCE))
    }

    /// Saves, appends or applies a code block, if it or the prose before it names a file.
    fn change_file(&self, prose: &str, block: &str) {
        let (language, text) = block.split_once('\n').unwrap();
        let (first_line, other_lines) = text.split_once('\n').unwrap();

        if let Some(name) = saved_as(prose) {
            let path = self.folder.join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        } else if let Some(name) = first_line.strip_prefix("// Add to ") {
            let path = self.folder.join(name);
            fs::write(&path, read(&path) + other_lines).unwrap();
        } else if language == "diff" {
            let path = self.folder.join(first_line.strip_prefix("--- ").unwrap());
            fs::write(&path, patched(&read(&path), other_lines)).unwrap();
        }
    }

    /// Runs the commands of a `console` block, and returns each followed by what it has printed.
    fn run_block(&mut self, block: &str) -> Result<String, String> {
        let mut transcript = String::new();
        let mut lines = block.lines().peekable();
        while let Some(line) = lines.next() {
            let Some(first_line) = line.strip_prefix("$ ") else {
                continue;
            };
            let mut command = first_line.to_owned();
            while let Some(continuation) = lines.next_if(|line| line.starts_with("    ")) {
                command += &format!("\n{continuation}");
            }
            transcript += &format!("$ {command}\n{}", self.run(&command)?);
        }
        Ok(transcript)
    }

    /// Each command gets a new shell, so what a shell would remember is done here.
    fn run(&mut self, command: &str) -> Result<String, String> {
        if let Some(folder) = command.strip_prefix("cd ") {
            self.folder.push(folder);
        } else if let Some(command) = command.strip_suffix(" &") {
            self.start_server(command);
        } else if command == "kill %1" {
            self.stop_server("up");
        } else if let Some(rest) = command.strip_prefix("kill %?") {
            let (application, _) = rest.split_once("; wait ").unwrap();
            self.stop_server(application);
        } else {
            return self.run_in_shell(command);
        }
        Ok(String::new())
    }

    /// Returns what the command prints, or why it does not end as its page says.
    fn run_in_shell(&self, command: &str) -> Result<String, String> {
        let mut script = format!("exec 2>&1\n{command}");
        for (named, free) in &self.addresses {
            script = script.replace(named, free);
        }
        let binaries = self.project.program.parent().unwrap();
        let search_path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        let output = Command::new("bash")
            .args(["-o", "pipefail", "-c", &script])
            .current_dir(&self.folder)
            .env("NO_COLOR", "1")
            .env("no_proxy", "*")
            .env("PATH", search_path)
            .output()
            .unwrap();

        let printed = without_measurements(&String::from_utf8(output.stdout).unwrap());
        let ends_as_meant = match command.split_once("# fails: ") {
            Some((_, words)) => !output.status.success() && printed.contains(words),
            None => output.status.success(),
        };
        if !ends_as_meant {
            let status = output.status;
            return Err(format!("`{command}` ended with {status}:\n{printed}"));
        }
        Ok(printed)
    }

    /// Starts `pleach up` or `pleach serve APP`, and waits until it takes requests. The project
    /// knows the server by the last word of its command.
    fn start_server(&mut self, command: &str) {
        if self.addresses.is_empty() {
            self.move_to_free_ports();
        }

        let arguments: Vec<&str> = command.split_whitespace().skip(1).collect();
        let label = *arguments.last().unwrap();
        let log_path = self.project.folder.path().join(format!("{label}.log"));
        let log = fs::File::create(log_path).unwrap();
        let server = self
            .project
            .command(&arguments)
            .current_dir(&self.folder)
            .stderr(log)
            .spawn()
            .unwrap();
        self.project.servers.insert(label.to_owned(), server);
        self.project.await_log(label, " is up");
    }

    fn stop_server(&mut self, label: &str) {
        self.project.signal(label, "TERM");
        assert_eq!(self.project.await_end(label), Some(0), "{label}");
    }

    /// Replaces the addresses in `pleach.toml`, since tests run side by side and the pages all name
    /// the same ports.
    fn move_to_free_ports(&mut self) {
        let path = self.folder.join("pleach.toml");
        let mut config = String::new();
        for line in read(&path).lines() {
            let free = if line.starts_with("listen") {
                free_address()
            } else if line.starts_with("http") {
                free_tcp_address()
            } else {
                config += &format!("{line}\n");
                continue;
            };
            let named = line.split('"').nth(1).unwrap();
            config += &format!("{}\n", line.replace(named, &free));
            self.addresses.insert(named.to_owned(), free);
        }
        fs::write(path, config).unwrap();
    }
}

fn free_tcp_address() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().to_string()
}

/// The file's name, if the prose ends with ``as `FILE`:``.
fn saved_as(prose: &str) -> Option<&str> {
    let (before, name) = prose.trim_end().strip_suffix("`:")?.rsplit_once('`')?;
    if before.split_whitespace().last() == Some("as") {
        Some(name)
    } else {
        None
    }
}

/// Applies one hunk of a unified diff, which is found by its lines and not by their numbers.
fn patched(text: &str, hunk: &str) -> String {
    let mut old = String::new();
    let mut new = String::new();
    for line in hunk.split_inclusive('\n') {
        if !line.starts_with('+') {
            old += &line[1..];
        }
        if !line.starts_with('-') {
            new += &line[1..];
        }
    }
    assert_eq!(text.matches(&old).count(), 1, "the place of\n{hunk}");
    text.replace(&old, &new)
}

/// Leaves out what differs from run to run: the line with the time that a call took, and the
/// contents of `"stats"` in JSON.
fn without_measurements(printed: &str) -> String {
    let mut kept = String::new();
    for line in printed.lines() {
        if line.starts_with('(') && line.contains(" ms") {
            continue;
        }
        match line.split_once(r#""stats":{"#) {
            Some((before, stats)) => {
                let (_, after) = stats.split_once('}').unwrap();
                kept += &format!(r#"{before}"stats":{{…}}{after}"#);
            }
            None => kept += line.trim_end(),
        }
        kept.push('\n');
    }
    kept
}

/// The text outside the code that `delimiter` opens and closes.
fn outside_code(text: &str, delimiter: &str) -> String {
    text.split(delimiter).step_by(2).collect()
}

/// The targets of a page's links and images.
fn links(page: &str) -> Vec<String> {
    let prose = outside_code(&outside_code(page, FENCE), "`");
    let mut targets = Vec::new();
    for rest in prose.split("](").skip(1) {
        let (target, _) = rest.split_once(')').unwrap();
        targets.push(target.to_owned());
    }
    targets
}

/// Whether a link on this page leads somewhere. Links to the web are taken on trust.
fn resolves(page: &Path, link: &str) -> bool {
    if link.starts_with("https://") {
        return true;
    }
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() {
        page.to_owned()
    } else {
        page.with_file_name(file)
    };
    if !target.exists() {
        return false;
    }
    anchor.is_empty() || anchors(&read(&target)).contains(&anchor.to_owned())
}

/// The anchors of a page's headings, as GitHub makes them: in lower case, without punctuation, and
/// with a hyphen for each space.
fn anchors(page: &str) -> Vec<String> {
    let mut anchors = Vec::new();
    for line in outside_code(page, FENCE).lines() {
        if line.starts_with('#') {
            let mut anchor = line.trim_start_matches('#').trim().replace(' ', "-");
            anchor.retain(|character| character.is_alphanumeric() || "-_".contains(character));
            anchors.push(anchor.to_lowercase());
        }
    }
    anchors
}
