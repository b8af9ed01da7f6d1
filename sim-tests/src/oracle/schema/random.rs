//! Random types: first nodes, then edges, and perhaps a relation with its role.
//!
//! A type refers only to types with smaller numbers, and has the home of its supertypes.

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::{Form, Schema, TABLES_HOME, TARGET, Type};

/// An attribute that is listed twice is twice as likely.
const INDEXED_ATTRIBUTES: [&str; 9] = ["n", "n", "s", "s", "f", "m", "t", "w", "c"];

/// The application beside the one of tables.
const OTHER_HOME: usize = 1;

impl Schema {
    pub fn random(homes: usize, rng: &mut SmallRng) -> Self {
        let mut schema = Self {
            homes,
            ..Self::default()
        };
        for _ in 0..rng.random_range(2..=4) {
            schema.add_node_type(rng);
        }
        let nodes = schema.types.len();
        for _ in 0..rng.random_range(2..=4) {
            schema.add_edge_type(nodes, rng);
        }
        if rng.random_bool(0.3) {
            schema.add_relation(nodes, rng);
        }
        for ty in &mut schema.types {
            let indexed = INDEXED_ATTRIBUTES.choose(rng).copied();
            if rng.random_bool(0.6) {
                ty.index = indexed;
            }
            ty.is_unique = rng.random_bool(0.05);
        }
        schema
    }

    /// Two applications, where the first is existing tables. What those cannot hold goes to the
    /// second.
    pub fn over_tables(rng: &mut SmallRng) -> Self {
        let homes_with_types = rng.random_range(1..=2);
        let mut schema = Self::random(homes_with_types, rng);
        schema.homes = 2;
        schema.has_tables = true;
        for number in 0..schema.types.len() {
            if !schema.fits_a_table(&schema.types[number], TABLES_HOME) {
                schema.types[number].home = OTHER_HOME;
            }
            let ty = &mut schema.types[number];
            ty.restrict = false;
            if ty.form == Form::Containment {
                ty.form = Form::Plain;
            }
        }
        schema
    }

    /// So many applications of writable tables, and a last one for what those cannot hold.
    pub fn over_writable_tables(count: usize, rng: &mut SmallRng) -> Self {
        let homes_with_types = count + usize::from(rng.random_bool(0.5));
        let mut schema = Self::random(homes_with_types, rng);
        schema.homes = count + 1;
        schema.writable_tables = count;
        for number in 0..schema.types.len() {
            let ty = &schema.types[number];
            if !schema.fits_a_table(ty, ty.home) {
                schema.types[number].home = count;
            }
            // Such an edge can be a foreign key.
            let ty = &mut schema.types[number];
            ty.at_most_one[TARGET] |=
                ty.is_edge() && ty.form == Form::Plain && rng.random_bool(0.4);
        }
        schema
    }

    fn fits_a_table(&self, ty: &Type, home: usize) -> bool {
        let ends_at_an_edge = ty.types_at_ends().any(|end| self.types[end].is_edge());
        let mut used = ty.types_at_ends().chain(ty.supertypes.iter().copied());
        let uses_only_tables = used.all(|other| self.types[other].home == home);
        uses_only_tables && !ends_at_an_edge && !matches!(ty.form, Form::Relation | Form::Role)
    }

    fn add_node_type(&mut self, rng: &mut SmallRng) {
        let home = rng.random_range(0..self.homes);
        let has_key = rng.random_bool(0.6);
        let mut supertypes: Vec<usize> = Vec::new();
        if rng.random_bool(0.6) {
            let candidates = self.types_where(|_, ty| ty.home == home);
            let count = rng.random_range(1..=2);
            supertypes.extend(candidates.choose_multiple(rng, count));
        }
        // Only a type with a subtype becomes abstract, so every type can have elements.
        for &above in &supertypes {
            self.types[above].is_abstract |= rng.random_bool(0.15);
        }
        self.types.push(Type {
            home,
            supertypes,
            has_key,
            ..Type::default()
        });
    }

    /// The first `nodes` types are the node types.
    fn add_edge_type(&mut self, nodes: usize, rng: &mut SmallRng) {
        let source = self.random_end(nodes, rng);
        let target = self.random_end(nodes, rng);
        let mut new = Type {
            ends: Some([source, target]),
            at_most_one: [rng.random_bool(0.1), rng.random_bool(0.1)],
            home: rng.random_range(0..self.homes),
            restrict: rng.random_bool(0.15),
            ..Type::default()
        };

        let previous = self.types.len() - 1;
        let above = &self.types[previous];
        let joins_nodes = new.types_at_ends().all(|end| end < nodes);
        if above.is_edge() && rng.random_bool(0.2) {
            new.supertypes = vec![previous];
            new.home = above.home;
            new.ends = above.ends.clone();
            new.form = above.form;
        } else if joins_nodes && rng.random_bool(0.15) {
            new.form = Form::Containment;
        }
        self.types.push(new);
    }

    /// One or two types for an end of an edge, which are mostly node types.
    fn random_end(&self, nodes: usize, rng: &mut SmallRng) -> Vec<usize> {
        let mut types = Vec::new();
        for _ in 0..rng.random_range(1..=2) {
            let may_be_an_edge = rng.random_bool(0.12);
            let candidates = if may_be_an_edge {
                self.types.len()
            } else {
                nodes
            };
            types.push(rng.random_range(0..candidates));
        }
        types
    }

    fn add_relation(&mut self, nodes: usize, rng: &mut SmallRng) {
        let home = rng.random_range(0..self.homes);
        let relation = self.types.len();
        let targets = vec![rng.random_range(0..nodes), rng.random_range(0..relation)];
        self.types.push(Type {
            home,
            form: Form::Relation,
            ..Type::default()
        });
        self.types.push(Type {
            home,
            form: Form::Role,
            ends: Some([vec![relation], targets]),
            ..Type::default()
        });
    }
}
