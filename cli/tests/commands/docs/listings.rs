//! The public Rust items and the help texts are promises, so each change to them must show in
//! `docs/listings`. `PLEACH_BLESS=1` rewrites those.
//!
//! The Rust items are read from the source. That is simple because no crate has a public module: an
//! item is public exactly if its crate's `lib.rs` exports its name.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use syn::visit_mut::VisitMut;
use syn::{Attribute, Block, Fields, Ident, ImplItem, Item, ItemImpl, Type, UseTree, Visibility};

use crate::support::{Project, repository, succeed};

/// Lists `--help`, and `-h` of each command that it names.
#[test]
fn the_help_texts_are_as_listed() {
    let project = Project::empty();
    let help = |arguments: &str| succeed(project.command(arguments).env("COLUMNS", "120"));

    let overview = help("--help");
    let mut listing = overview.clone();
    for name in command_names(&overview) {
        listing += &format!("\n$ pleach {name} -h\n");
        listing += &help(&format!("{name} -h"));
    }

    assert_listed("help.txt", &listing);
}

/// Lists what each library exports: the names, and then the signatures.
#[test]
fn the_public_items_are_as_listed() {
    let mut listing = String::new();
    for name in ["node", "planner", "protocol", "schema"] {
        let folder = repository().join(name).join("src");
        let exports = Exports::of(&folder.join("lib.rs"));

        let mut outlines = Vec::new();
        for mut item in items_under(&folder) {
            remove_hidden_members(&mut item);
            if exports.include(&item) {
                outlines.push(outline(item));
            }
        }
        let heading = format!("// pleach-{name}: ");
        keep_listed_order(&mut outlines, &heading);

        let names = Vec::from_iter(exports.names).join(", ");
        listing += &format!("{heading}{names}\n{}\n", outlines.concat());
    }

    assert_listed("rust.txt", &listing);
}

fn listing_path(name: &str) -> PathBuf {
    repository().join("docs/listings").join(name)
}

/// Compares line by line, so that a failure shows the first difference and not two whole files.
fn assert_listed(name: &str, found: &str) {
    let path = listing_path(name);
    if std::env::var_os("PLEACH_BLESS").is_some() {
        fs::write(&path, found).unwrap();
    }
    let expected = fs::read_to_string(path).unwrap();

    // The empty line at each end meets the other's next line if one text is the shorter.
    let expected_lines = expected.lines().chain([""]);
    let found_lines = found.lines().chain([""]);
    for (index, (expected, found)) in expected_lines.zip(found_lines).enumerate() {
        assert_eq!(found, expected, "at docs/listings/{name}:{}", index + 1);
    }
}

/// The names under `Commands:` in the output of `--help`, except for `help` itself.
fn command_names(overview: &str) -> Vec<&str> {
    let (_, table) = overview.split_once("\nCommands:\n").unwrap();
    let mut names = Vec::new();
    for line in table.lines().take_while(|line| !line.is_empty()) {
        let Some(entry) = line.strip_prefix("  ") else {
            continue;
        };
        // A line that continues a description is indented further, and so has an empty name.
        let name = entry.split(' ').next().unwrap();
        if !name.is_empty() && name != "help" {
            names.push(name);
        }
    }
    names
}

fn items_in(file: &Path) -> Vec<Item> {
    let text = fs::read_to_string(file).unwrap();
    syn::parse_file(&text).unwrap().items
}

/// The items of all Rust files under a folder, in the order of their paths.
fn items_under(folder: &Path) -> Vec<Item> {
    let entries = fs::read_dir(folder).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();

    let mut items = Vec::new();
    for path in paths {
        if path.is_dir() {
            items.extend(items_under(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            items.extend(items_in(&path));
        }
    }
    items
}

fn is_public(visibility: &Visibility) -> bool {
    matches!(visibility, Visibility::Public(_))
}

/// Whether something is `pub`, and not `#[doc(hidden)]`.
fn is_shown(visibility: &Visibility, attributes: &[Attribute]) -> bool {
    // A doc comment is `#[doc = "…"]`, which is no list.
    let hides = |it: &Attribute| it.path().is_ident("doc") && it.meta.require_list().is_ok();
    is_public(visibility) && !attributes.iter().any(hides)
}

/// What a crate's `lib.rs` exports with `pub use`.
struct Exports {
    names: BTreeSet<String>,
}

impl Exports {
    fn of(lib: &Path) -> Self {
        let mut exports = Self {
            names: BTreeSet::new(),
        };
        for item in items_in(lib) {
            match item {
                Item::Use(import) if is_shown(&import.vis, &import.attrs) => {
                    exports.add(&import.tree)
                }
                Item::Mod(module) if is_shown(&module.vis, &module.attrs) => {
                    panic!("{} has a public module", lib.display());
                }
                _ => {}
            }
        }
        exports
    }

    fn add(&mut self, tree: &UseTree) {
        match tree {
            UseTree::Path(path) => self.add(&path.tree),
            UseTree::Group(group) => {
                for member in &group.items {
                    self.add(member);
                }
            }
            UseTree::Name(name) => {
                self.names.insert(name.ident.to_string());
            }
            _ => panic!("a crate exports each item by its own name"),
        }
    }

    fn has(&self, name: &Ident) -> bool {
        self.names.contains(&name.to_string())
    }

    /// Whether an item, whose hidden members are removed, belongs in the listing.
    fn include(&self, item: &Item) -> bool {
        let (visibility, name) = match item {
            Item::Struct(it) => (&it.vis, &it.ident),
            Item::Enum(it) => (&it.vis, &it.ident),
            Item::Trait(it) => (&it.vis, &it.ident),
            Item::Fn(it) => (&it.vis, &it.sig.ident),
            Item::Impl(it) => return self.include_impl(it),
            _ => return false,
        };
        is_public(visibility) && self.has(name)
    }

    fn include_impl(&self, block: &ItemImpl) -> bool {
        let Type::Path(owner) = &*block.self_ty else {
            return false;
        };
        let owner = &owner.path.segments.last().unwrap().ident;
        let promises_something = block.trait_.is_some() || !block.items.is_empty();
        self.has(owner) && promises_something
    }
}

/// Takes out the fields, methods and constants that users do not see.
fn remove_hidden_members(item: &mut Item) {
    match item {
        Item::Struct(it) => remove_hidden_fields(&mut it.fields),
        Item::Impl(it) => it.items.retain(is_shown_member),
        _ => {}
    }
}

fn remove_hidden_fields(fields: &mut Fields) {
    if let Fields::Named(braces) = fields {
        for field in std::mem::take(&mut braces.named) {
            if is_shown(&field.vis, &field.attrs) {
                braces.named.push(field);
            }
        }
    } else if !fields.iter().any(|field| is_public(&field.vis)) {
        *fields = Fields::Unit;
    }
}

fn is_shown_member(member: &ImplItem) -> bool {
    match member {
        ImplItem::Fn(it) => is_shown(&it.vis, &it.attrs),
        ImplItem::Const(it) => is_shown(&it.vis, &it.attrs),
        _ => false,
    }
}

/// Takes out bodies, comments, and the attributes that promise nothing.
struct Outliner;

impl VisitMut for Outliner {
    fn visit_attributes_mut(&mut self, attributes: &mut Vec<Attribute>) {
        attributes
            .retain(|it| it.path().is_ident("derive") || it.path().is_ident("non_exhaustive"));
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        block.stmts.clear();
    }
}

/// The text of an item in the listing.
fn outline(mut item: Item) -> String {
    Outliner.visit_item_mut(&mut item);
    let mut file = syn::parse_file("").unwrap();
    file.items.push(item);
    // Whether a method changes its own copy of `self` is no part of its signature.
    prettyplease::unparse(&file)
        .replace("(mut self", "(self")
        .replace(" mut self", " self")
}

/// Sorts a crate's items as the listing has them, and new ones last. So the listing does not change
/// when an item moves to another file.
fn keep_listed_order(outlines: &mut [String], heading: &str) {
    let listed = fs::read_to_string(listing_path("rust.txt")).unwrap();
    let section = listed.split_once(heading).map_or("", |(_, rest)| rest);
    outlines.sort_by_key(|outline| {
        // An item that has gained or lost something is known by its first line.
        let first_line = outline
            .lines()
            .find(|line| !line.starts_with("#["))
            .unwrap();
        let position = section.find(outline.as_str()).or(section.find(first_line));
        position.unwrap_or(usize::MAX)
    });
}
