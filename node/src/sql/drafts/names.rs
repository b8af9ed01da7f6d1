//! Gives out names that differ from each other.

use std::collections::BTreeSet;

/// PostgreSQL cuts a longer name short.
pub(super) const NAME_BYTES: usize = 63;

pub(super) struct Names {
    taken: BTreeSet<String>,
    longest: usize,
}

impl Names {
    pub(super) fn in_specification(reserved: &[&str]) -> Self {
        Self {
            taken: reserved.iter().map(|&name| name.to_owned()).collect(),
            longest: usize::MAX,
        }
    }

    pub(super) fn in_database(reserved: &[&str]) -> Self {
        Self {
            longest: NAME_BYTES,
            ..Self::in_specification(reserved)
        }
    }

    /// The name itself if it is free and fits. Otherwise it is cut, or gets a number.
    pub(super) fn fresh(&mut self, wanted: &str) -> String {
        let mut suffix = String::new();
        let mut number = 1;
        loop {
            let mut name = String::new();
            for character in wanted.chars().filter(|&it| it != '\0') {
                if name.len() + character.len_utf8() + suffix.len() > self.longest {
                    break;
                }
                name.push(character);
            }
            name += &suffix;
            if !name.is_empty() && self.taken.insert(name.clone()) {
                return name;
            }
            number += 1;
            suffix = number.to_string();
        }
    }
}
