//! What the tests with PostgreSQL share.

use pleach_test_postgres::Server;

use super::Project;

/// Starts a PostgreSQL that saves time by never syncing. Where none is installed, it says that
/// `what` is skipped.
pub fn start_postgres(what: &str) -> Option<Server> {
    Server::start(what, "fsync = off")
}

impl Project {
    /// Has an application keep its data in this database.
    #[track_caller]
    pub fn store_in(&self, app: &str, url: &str) {
        self.configure(app, &format!("data = '{url}'"));
    }

    /// Makes an application a source, which reads the existing tables of this database.
    #[track_caller]
    pub fn read_tables_of(&self, app: &str, url: &str) {
        self.configure(app, &format!("source = '{url}'"));
    }
}
