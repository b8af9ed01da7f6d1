//! Changes as users see them, and the wait for the next commit.

use pleach_schema::{Element, ElementId, Value};

use crate::datum::to_value;
use crate::error::{Error, Result, refuse};
use crate::ir::View;
use crate::model::{Change, Commit};
use crate::runtime::node::Node;
use crate::store::{Delta, Ident, Image};
use crate::txn::{Following, Ledger, Position};

impl Node {
    /// What a view shows of a change, if anything.
    pub(crate) fn change(&self, delta: &Delta, view: &View) -> Option<Change> {
        let id = |ident: Ident| ElementId::new(self.home_name(ident.home), ident.number);
        let element = |image: &Image| {
            let type_id = self.layout.type_of(image.kind)?;
            let fields = self
                .layout
                .info(image.kind)
                .fields
                .iter()
                .zip(&image.values);
            let named = fields
                .map(|(field, value)| (&*self.layout.columns[field.column as usize].name, value));
            let shown = named.filter(|it| view.attribute(type_id, it.0).is_some());
            let attributes = shown
                .map(|it| (it.0.to_owned(), to_value(it.1, &mut |_| Value::Null)))
                .collect();
            let element = Element::new(
                ElementId::new(self.name(), delta.number),
                view.appearance(type_id)?,
                attributes,
            );
            Some((element, image.ends.map(|ends| ends.map(id))))
        };
        let [(before, ends_before), (after, ends_after)] =
            [&delta.before, &delta.after].map(|it| it.as_ref().and_then(element).unzip());
        let (ends_before, ends_after) = (ends_before.flatten(), ends_after.flatten());
        (before != after || ends_before != ends_after).then_some(Change {
            before,
            after,
            ends_before,
            ends_after,
        })
    }

    pub(crate) fn feed_position(&self, cursor: Option<&str>) -> Result<Position> {
        let Some(cursor) = cursor else {
            return Ok(self.ledger(|ledger| ledger.feed.end()));
        };
        let Some(position) = Position::parse(cursor) else {
            refuse!(
                Argument,
                "'{}' is no cursor",
                crate::diagnostic::excerpt(cursor)
            )
        };
        match self.ledger(|ledger| ledger.feed.after(position)) {
            Following::Unknown => Err(self.expired()),
            _ => Ok(position),
        }
    }

    fn expired(&self) -> Error {
        let advice = "watch from now on, and read the data anew";
        Error::new(
            crate::error::Code::Cursor,
            format!(
                "{} no longer has the changes after that cursor: {advice}",
                self.name()
            ),
        )
    }

    pub(crate) async fn next_commit(&self, position: &mut Position) -> Result<Commit> {
        // After a crash, a decision that was not stored may come after other commits, and its
        // cursor would be lost.
        let stored_event = |ledger: &mut Ledger| {
            let event = match ledger.feed.after(*position) {
                Following::Event(event) => Some(event),
                Following::NothingYet => None,
                Following::Unknown => return None,
            };
            Some(event.filter(|event| !ledger.is_storing_decision(event.at)))
        };
        let next = || match self.ledger(stored_event) {
            None => Some(Err(self.expired())),
            Some(None) if self.halted.has_happened() => Some(Err(self.stopping_error())),
            Some(event) => event.map(Ok),
        };
        let event = self.until(next).await?;
        let changes = event.deltas.as_ref().map(|deltas| {
            let mut ordered: Vec<&Delta> = deltas.iter().collect();
            ordered.sort_by_key(|delta| delta.rank());
            ordered
                .into_iter()
                .filter_map(|delta| self.change(delta, &self.module.view))
                .collect()
        });
        *position = event.position;
        Ok(Commit {
            cursor: position.to_string(),
            timestamp: event.at,
            changes,
        })
    }
}
