//! The public Rust items and the help texts are promises, so each change to them must show in
//! `docs/listings`. `PLEACH_BLESS=1` rewrites those.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use syn::visit_mut::VisitMut;
use syn::{Attribute, ImplItem, Item, Type, UseTree, Visibility};

use crate::support::Project;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn compare(name: &str, found: &str) {
    let path = root().join("docs/listings").join(name);
    if std::env::var_os("PLEACH_BLESS").is_some() {
        std::fs::write(&path, found).unwrap();
    }
    let expected = std::fs::read_to_string(path).unwrap();
    for (number, (expected, found)) in expected
        .lines()
        .chain([""])
        .zip(found.lines().chain([""]))
        .enumerate()
    {
        assert_eq!(found, expected, "at docs/listings/{name}:{}", number + 1);
    }
}

#[test]
fn the_help_texts_are_as_listed() {
    let project = Project::empty();
    let help = |arguments: &[&str]| {
        String::from_utf8(
            project
                .command(arguments)
                .env("COLUMNS", "120")
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    let all = help(&["--help"]);
    let commands = all
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let names = commands
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name));
    compare(
        "help.txt",
        &names.fold(all.clone(), |all, name| {
            format!("{all}\n$ pleach {name} -h\n{}", help(&[name, "-h"]))
        }),
    );
}

/// The items of all Rust files under a folder, in the order of their paths.
fn items(folder: &Path) -> Vec<Item> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let mut all = Vec::new();
    for path in paths {
        if path.is_dir() {
            all.extend(items(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(path).unwrap();
            all.extend(syn::parse_file(&text).unwrap().items);
        }
    }
    all
}

fn is_shown(visibility: &Visibility, attributes: &[Attribute]) -> bool {
    let hides = |it: &Attribute| it.path().is_ident("doc") && it.meta.require_list().is_ok();
    matches!(visibility, Visibility::Public(_)) && !attributes.iter().any(hides)
}

fn names(tree: &UseTree) -> Vec<String> {
    match tree {
        UseTree::Path(path) => names(&path.tree),
        UseTree::Group(group) => group.items.iter().flat_map(names).collect(),
        UseTree::Name(name) => vec![name.ident.to_string()],
        _ => panic!("a crate exports each item by its own name"),
    }
}

/// Takes out comments, bodies and what is private.
struct Outline;

impl VisitMut for Outline {
    fn visit_attributes_mut(&mut self, attributes: &mut Vec<Attribute>) {
        attributes
            .retain(|it| it.path().is_ident("derive") || it.path().is_ident("non_exhaustive"));
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        block.stmts.clear();
    }
}

fn print(item: Item) -> String {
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
    let listed = std::fs::read_to_string(root().join("docs/listings/rust.txt")).unwrap();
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

#[test]
fn the_public_items_are_as_listed() {
    let mut listing = String::new();
    for name in ["node", "planner", "protocol", "schema"] {
        let (folder, mut kept, mut exported) =
            (root().join(name).join("src"), Vec::new(), BTreeSet::new());
        for item in syn::parse_file(&std::fs::read_to_string(folder.join("lib.rs")).unwrap())
            .unwrap()
            .items
        {
            match &item {
                Item::Use(it) if is_shown(&it.vis, &it.attrs) => exported.extend(names(&it.tree)),
                Item::Mod(it) => {
                    assert!(!is_shown(&it.vis, &it.attrs), "{name} has a public module")
                }
                _ => {}
            }
        }
        for mut item in items(&folder) {
            let is_exported = |ident: &syn::Ident, visibility: &Visibility| {
                is_shown(visibility, &[]) && exported.contains(&ident.to_string())
            };
            let is_kept = match &mut item {
                Item::Struct(it) => {
                    if let syn::Fields::Named(fields) = &mut it.fields {
                        fields.named = fields
                            .named
                            .iter()
                            .filter(|field| is_shown(&field.vis, &field.attrs))
                            .cloned()
                            .collect();
                    } else if it.fields.iter().all(|field| !is_shown(&field.vis, &[])) {
                        it.fields = syn::Fields::Unit;
                    }
                    is_exported(&it.ident, &it.vis)
                }
                Item::Enum(it) => is_exported(&it.ident, &it.vis),
                Item::Trait(it) => is_exported(&it.ident, &it.vis),
                Item::Fn(it) => is_exported(&it.sig.ident, &it.vis),
                Item::Impl(it) => {
                    it.items.retain(|it| {
                        matches!(it, ImplItem::Fn(it) if is_shown(&it.vis, &it.attrs))
                            || matches!(it, ImplItem::Const(it) if is_shown(&it.vis, &it.attrs))
                    });
                    let owner = if let Type::Path(path) = &*it.self_ty {
                        path.path.segments.last()
                    } else {
                        None
                    };
                    owner.is_some_and(|it| exported.contains(&it.ident.to_string()))
                        && (it.trait_.is_some() || !it.items.is_empty())
                }
                _ => false,
            };
            Outline.visit_item_mut(&mut item);
            kept.extend(is_kept.then_some(item));
        }
        let heading = format!("// pleach-{name}: ");
        let mut outlines: Vec<String> = kept.into_iter().map(print).collect();
        keep_listed_order(&mut outlines, &heading);
        let names = Vec::from_iter(exported).join(", ");
        listing += &format!("{heading}{names}\n{}\n", outlines.concat());
    }
    compare("rust.txt", &listing);
}
