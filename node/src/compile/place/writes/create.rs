//! `CREATE`: elements in a row at one home share a block, for as long as that has room.

use pleach_schema::HomeId;

use crate::compile::place::Placer;
use crate::compile::place::blocks::{FULL, ONE_BY_ONE, OTHER_HOME, WRITING_CLAUSE};
use crate::compile::plan::{RemoteBlock, Role, StepKind};
use crate::ir::{Creation, Extent, Op};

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
        for mut creation in creations.iter().cloned() {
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

    fn create_at(&mut self, home: HomeId, mut creation: Creation, open: &mut Open) {
        let mut extent = self.extent_of_creation(&creation, home);
        let travels_whole = extent.fits()
            && creation
                .attributes
                .iter()
                .all(|(_, value)| self.sites().runs_at(value, home));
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
            Some(_) if !self.compiler.allows().long_blocks => self.close(open, ONE_BY_ONE),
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
