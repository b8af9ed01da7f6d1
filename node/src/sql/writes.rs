//! The statements that write a table. Each takes any number of rows.
//!
//! Their parameters are lists of text, one for each column. PostgreSQL casts each text to its
//! column's type, and the assignment then applies the column's length and domain.

use pleach_schema::TypeId;

use super::tables::{ForeignKey, Mapped, Relation, Tables};

/// The most tables of no type through which the cascade of one table is followed.
const UNMAPPED_STEPS: usize = 64;

/// The rows of the parameters. The first list is `c0`, and has the keys or nothing of use.
fn given_rows(columns: &[usize]) -> String {
    let mut lists = Vec::new();
    let mut names = Vec::new();
    for at in 0..=columns.len() {
        lists.push(format!("${}::text[]", at + 1));
        names.push(format!("c{at}"));
    }
    format!(
        "unnest({}) WITH ORDINALITY given({}, n)",
        lists.join(", "),
        names.join(", ")
    )
}

impl Mapped {
    /// The name of each column, and its value in the parameters.
    fn given_values(&self, columns: &[usize]) -> Vec<(String, String)> {
        let mut values = Vec::new();
        for (at, &position) in (1..).zip(columns) {
            let column = &self.relation.columns[position];
            values.push((
                column.sql_name(),
                format!("given.c{at}::{}", column.ty.cast),
            ));
        }
        values
    }

    /// It gives the key of each new row, in the order of the parameters. The other columns get
    /// their defaults.
    pub(crate) fn insert(&self, columns: &[usize]) -> String {
        let (names, values): (Vec<_>, Vec<_>) = self.given_values(columns).into_iter().unzip();
        let names = if names.is_empty() {
            String::new()
        } else {
            format!(" ({})", names.join(", "))
        };
        format!(
            "INSERT INTO {}{names} SELECT {} FROM {} ORDER BY given.n RETURNING ({})::text",
            self.relation.sql_name(),
            values.join(", "),
            given_rows(columns),
            self.key.sql
        )
    }

    /// It takes CSV, in which null is an empty cell without quotes.
    pub(crate) fn copy_in(&self, columns: &[usize]) -> String {
        let names: Vec<String> = columns
            .iter()
            .map(|&at| self.relation.columns[at].sql_name())
            .collect();
        let table = self.relation.sql_name();
        format!(
            "COPY {table} ({}) FROM STDIN (FORMAT csv)",
            names.join(", ")
        )
    }

    /// Moves the sequence that numbers a column, if there is one, past the values that the column
    /// has. Its one parameter lists the names of the table and of the column.
    pub(crate) fn advance_sequence(&self, column: usize) -> String {
        let name = self.relation.columns[column].sql_name();
        format!(
            "SELECT setval(s.seqrelid, highest.n)::text FROM (
                SELECT seqrelid, seqmin, seqmax FROM pg_sequence WHERE seqrelid IN (
                    SELECT pg_get_serial_sequence($1[1], $1[2])::regclass
                    UNION SELECT d.refobjid FROM pg_attrdef f
                    JOIN pg_attribute a ON (a.attrelid, a.attnum) = (f.adrelid, f.adnum)
                    JOIN pg_depend d ON d.classid = f.tableoid AND d.objid = f.oid
                    WHERE a.attrelid = $1[1]::regclass AND a.attname = $1[2]
                ) OFFSET 0
            ) s, LATERAL (SELECT max(t.{name})::int8 FROM {} t WHERE t.{name} <= s.seqmax) highest(n)
            WHERE highest.n > coalesce(pg_sequence_last_value(s.seqrelid), s.seqmin - 1)",
            self.relation.sql_name()
        )
    }

    /// For each row that it has changed, it gives whether that still has its key. It leaves the
    /// columns of the key as they are, but a trigger may not.
    pub(crate) fn update(&self, columns: &[usize]) -> String {
        let mut assignments = Vec::new();
        let mut conditions = vec![self.has_key("t", "given.c0")];
        for (position, (name, value)) in columns.iter().zip(self.given_values(columns)) {
            if self.key_columns.contains(position) {
                conditions.push(format!("t.{name} = {value}"));
            } else {
                assignments.push(format!("{name} = {value}"));
            }
        }
        let table = self.relation.sql_name();
        let given = given_rows(columns);
        let conditions = conditions.join(" AND ");
        if assignments.is_empty() {
            return format!("SELECT 'true' FROM {table} t, {given} WHERE {conditions}");
        }
        format!(
            "UPDATE {table} t SET {} FROM {given} WHERE {conditions} RETURNING ({})::text",
            assignments.join(", "),
            self.has_key("t", "given.c0")
        )
    }

    /// With the parameters of an [update](Self::update), it gives a row if one lacks its values.
    pub(crate) fn lacks_values(&self, columns: &[usize]) -> String {
        let mut differences = Vec::new();
        for (name, value) in self.given_values(columns) {
            differences.push(format!("t.{name}::text IS DISTINCT FROM ({value})::text"));
        }
        format!(
            "SELECT FROM {} t, {} WHERE {} AND ({}) LIMIT 1",
            self.relation.sql_name(),
            given_rows(columns),
            self.has_key("t", "given.c0"),
            differences.join(" OR ")
        )
    }

    /// For each key that has a row, it gives the key and the text of these columns.
    pub(crate) fn select_columns(&self, columns: &[usize]) -> String {
        let mut texts = vec!["given.c0".to_owned()];
        for &position in columns {
            texts.push(format!(
                "t.{}::text",
                self.relation.columns[position].sql_name()
            ));
        }
        format!(
            "SELECT {} FROM {} t, {} WHERE {}",
            texts.join(", "),
            self.relation.sql_name(),
            given_rows(&[]),
            self.has_key("t", "given.c0")
        )
    }
}

/// Some rows of a table.
struct Selection<'a> {
    relation: &'a Relation,
    /// It follows `FROM`, and calls the table `t`.
    source: String,
}

impl Selection<'_> {
    /// The condition that a row refers to one of them. It names columns bare.
    fn referred_to(&self, relation: &Relation, key: &ForeignKey) -> String {
        let mut own = Vec::new();
        let mut referred = Vec::new();
        for (&column, &other) in key.columns.iter().zip(&key.target_columns) {
            own.push(relation.columns[column].sql_name());
            referred.push(format!("t.{}", self.relation.columns[other].sql_name()));
        }
        format!(
            "({}) IN (SELECT {} FROM {})",
            own.join(", "),
            referred.join(", "),
            self.source
        )
    }
}

impl Tables {
    /// Statements that take keys of `target`. Each gives the keys of some type's rows, hidden or
    /// not, that would go with those by `ON DELETE CASCADE`.
    pub(crate) fn select_cascading(&self, target: &Mapped) -> Vec<(TypeId, String)> {
        let table = target.relation.sql_name();
        let has_key = target.has_key("t", "given.c0");
        let mut pending = vec![Selection {
            relation: &target.relation,
            source: format!("{table} t, {} WHERE {has_key}", given_rows(&[])),
        }];
        let mut statements = Vec::new();
        let mut steps = 0;
        while let Some(doomed) = pending.pop() {
            let cascades = |key: &&ForeignKey| key.cascades && key.leads_to(doomed.relation);
            for (&id, mapped) in self.by_type.iter().filter(|(_, it)| it.holder.is_none()) {
                let relation = &mapped.relation;
                for key in relation.foreign_keys.iter().filter(cascades) {
                    let condition = doomed.referred_to(relation, key);
                    let table = relation.sql_name();
                    let sql = format!(
                        "SELECT ({})::text FROM {table} WHERE {condition}",
                        mapped.key.sql
                    );
                    statements.push((id, sql));
                }
            }
            for relation in self
                .unmapped
                .iter()
                .filter(|it| !it.is_same(doomed.relation))
            {
                for key in relation.foreign_keys.iter().filter(cascades) {
                    steps += 1;
                    if steps <= UNMAPPED_STEPS {
                        let condition = doomed.referred_to(relation, key);
                        let source = format!("{} t WHERE {condition}", relation.sql_name());
                        pending.push(Selection { relation, source });
                    }
                }
            }
        }
        statements
    }
}

/// Deletes from several tables in one statement, at whose end their foreign keys are checked. So
/// their order does not count. It has a list of keys for each table, and gives a row for each that
/// it has deleted.
pub(crate) fn delete(tables: &[&Mapped]) -> String {
    let mut deletions = Vec::new();
    for (number, mapped) in (1..).zip(tables) {
        deletions.push(format!(
            "DELETE FROM {} t USING unnest(${number}::text[]) given(c0) WHERE {} RETURNING ''",
            mapped.relation.sql_name(),
            mapped.has_key("t", "given.c0")
        ));
    }
    // A table that has rules takes no write inside a `WITH`.
    if let [only] = &deletions[..] {
        return only.clone();
    }
    let mut named = Vec::new();
    let mut selects = Vec::new();
    for (at, deletion) in deletions.iter().enumerate() {
        named.push(format!("d{at} AS ({deletion})"));
        selects.push(format!("SELECT FROM d{at}"));
    }
    format!("WITH {} {}", named.join(", "), selects.join(" UNION ALL "))
}
