//! Inheritance, and what a peer sees of it.

use pleach_schema::*;

fn node(name: &str, supertypes: &[&str], attributes: &[(&str, ValueType)]) -> TypeDef {
    let mut def = TypeDef::new(name, Kind::Node);
    def.supertypes = supertypes.iter().map(|name| name.to_string()).collect();
    def.attributes = attributes
        .iter()
        .map(|(name, ty)| Attribute::new(*name, ty.clone()))
        .collect();
    def
}

fn names(attributes: &[Attribute]) -> Vec<&str> {
    attributes
        .iter()
        .map(|attribute| attribute.name.as_str())
        .collect()
}

fn diamond() -> Schema {
    let (schema, errors) = Schema::new(
        "Home",
        vec![
            node("AB", &["A", "B"], &[("own", ValueType::Int)]),
            node("A", &["Top"], &[("a", ValueType::Int)]),
            node("B", &["Top"], &[("b", ValueType::Int)]),
            node("Top", &[], &[("top", ValueType::String)]),
        ],
    );
    assert_eq!(errors, []);
    schema
}

#[test]
fn a_diamond_inherits_each_attribute_once() {
    assert_eq!(names(diamond().attributes("AB")), ["top", "a", "b", "own"]);
}

#[test]
fn a_cycle_is_blamed_on_a_type_in_it() {
    let types = vec![
        node("Below", &["A"], &[]),
        node("A", &["B"], &[]),
        node("B", &["A"], &[]),
    ];
    let (_, errors) = Schema::new("Home", types);
    assert_eq!(errors.len(), 1);
    assert_ne!(errors[0].type_name(), "Below");
}

#[test]
fn clashing_attribute_types_are_reported() {
    let a = node("A", &[], &[("x", ValueType::Int)]);
    let b = node("B", &[], &[("x", ValueType::String)]);
    let (_, errors) = Schema::new("Home", vec![a, b, node("AB", &["A", "B"], &[])]);
    assert_eq!(
        errors[0].to_string(),
        "`AB` has the attribute `x` twice, as Int and as String"
    );
}

#[test]
fn a_hidden_subtype_of_two_exported_types_keeps_them_overlapping() {
    let mut exports = Exports::default();
    exports.show("A", ["top".to_owned()]);
    exports.show("B", []);
    let interface = diamond().interface(&exports);
    assert_eq!(interface.appearance("AB"), Some("A&B"));
    assert_eq!(interface.appearance("Top"), None);
    assert_eq!(names(interface.schema().attributes("A&B")), ["top"]);

    let (own, _) = Schema::new("Peer", Vec::new());
    let (catalog, _) = Catalog::new(&own, [interface.schema()]);
    let subtypes = |name| {
        &catalog
            .info(catalog.find(HomeId::from_index(1), name).unwrap())
            .subtypes
    };
    assert!(subtypes("A").overlaps(subtypes("B")));
}

#[test]
fn a_right_covers_subtypes_and_not_supertypes() {
    let mut exports = Exports::default();
    for name in ["Top", "A", "AB"] {
        exports.show(name, []);
    }
    exports.grant(Right::Delete("A".into()));
    let interface = diamond().interface(&exports);
    assert!(interface.grants(&Right::Delete("AB".into())));
    assert!(!interface.grants(&Right::Delete("Top".into())));
    assert!(!interface.grants(&Right::Create("A".into())));
}
