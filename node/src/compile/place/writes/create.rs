//! `CREATE`: elements in a row at one home share a block, for as long as that has room.
//!
//! A new row of a table must come with its required foreign keys, which are edges of the same
//! clause. So the elements for tables are brought together first.

use pleach_schema::HomeId;

use crate::compile::place::Placer;
use crate::compile::place::blocks::{FULL, ONE_BY_ONE, OTHER_HOME, WRITING_CLAUSE};
use crate::compile::plan::{RemoteBlock, Role, StepKind};
use crate::ir::{Creation, Expr, Extent, Op, Var};

/// The block that the next element may join. It is not part of the line yet.
struct Open {
    block: Option<Box<RemoteBlock>>,
    /// Why there is none.
    reason: &'static str,
}

impl Placer<'_, '_> {
    pub(super) fn create(&mut self, creations: &[Creation]) {
        let mut open = Open {
            block: None,
            reason: WRITING_CLAUSE,
        };
        for mut creation in self.with_rows_together(creations) {
            let home = self.compiler.view.catalog.info(creation.type_id).home;
            if home != HomeId::LOCAL {
                self.create_at(home, creation, &mut open);
                continue;
            }
            self.close(&mut open, "the element before it is created here");
            for (_, value) in &mut creation.attributes {
                *value = self.lower(value.clone());
            }
            self.push(StepKind::Create(creation));
        }
        self.close(&mut open, WRITING_CLAUSE);
    }

    /// Moves the elements that become rows to the front, by their homes, and computes what their
    /// blocks would otherwise have to stop for.
    fn with_rows_together(&mut self, creations: &[Creation]) -> Vec<Creation> {
        let mut creations = creations.to_vec();
        // Such a value may see what is created before it, so the order counts.
        let needs_order = |value: &Expr| {
            let is_new = |var: &Var| creations.iter().any(|it| it.var == *var);
            value.searches() || value.needs().iter().any(is_new)
        };
        let mut attributes = creations.iter().flat_map(|it| &it.attributes);
        if attributes.any(|(_, value)| needs_order(value)) {
            return creations;
        }

        let catalog = &self.compiler.view.catalog;
        let home_of = |creation: &Creation| catalog.info(creation.type_id).home;
        // A row ends only at rows of its own home, so nothing comes to stand before its ends.
        creations.sort_by_key(|it| {
            if self.creates_row(it) {
                home_of(it).index()
            } else {
                usize::MAX
            }
        });
        for creation in &mut creations {
            if self.creates_row(creation) {
                let home = home_of(creation);
                for (_, value) in &mut creation.attributes {
                    *value = self.value_for(home, value.clone());
                }
            }
        }
        creations
    }

    /// Whether the home can compute the value in the open block. Tables have the attributes of a
    /// new row only once the whole block has run.
    fn can_join(&self, open: &Open, value: &Expr, home: HomeId) -> bool {
        let is_new = |&var: &Var| open.block.as_ref().is_some_and(|block| block.binds(var));
        let reads_new_row = self.sites().is_tables(home) && value.needs().iter().any(is_new);
        self.sites().computes_for_write(value, home) && !reads_new_row
    }

    fn create_at(&mut self, home: HomeId, mut creation: Creation, open: &mut Open) {
        let mut extent = self.extent_of_creation(&creation, home);
        let travels_whole = extent.fits()
            && creation
                .attributes
                .iter()
                .all(|(_, value)| self.can_join(open, value, home));
        if !travels_whole {
            // What must be computed here may depend on what the open block creates.
            self.close(open, "one of its values is computed here");
            for (_, value) in &mut creation.attributes {
                *value = self.value_for(home, value.clone());
            }
            if !self.extent_of_creation(&creation, home).fits() {
                self.pass_as_parameters(&mut creation.attributes);
            }
            extent = self.extent_of_creation(&creation, home);
        }

        match &open.block {
            Some(block) if block.home != home => self.close(open, OTHER_HOME),
            Some(block) if !block.has_room_for(extent) => self.close(open, FULL),
            Some(_) if !self.compiler.allows().long_blocks && !self.creates_row(&creation) => {
                self.close(open, ONE_BY_ONE)
            }
            _ => {}
        }
        let block = open
            .block
            .get_or_insert_with(|| RemoteBlock::empty(home, Role::Write, open.reason));
        block.append(
            vec![Op::Create(vec![creation])],
            extent,
            &self.compiler.view.catalog,
        );
    }

    fn extent_of_creation(&self, creation: &Creation, home: HomeId) -> Extent {
        self.sites()
            .extent(&[Op::Create(vec![creation.clone()])], home)
    }

    /// Adds the open block to the line, if there is one.
    fn close(&mut self, open: &mut Open, reason: &'static str) {
        if let Some(block) = open.block.take() {
            self.push(StepKind::Block(block));
            open.reason = reason;
        }
    }
}
