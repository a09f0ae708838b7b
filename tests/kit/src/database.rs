//! A deployment's database, reached directly.

use std::{path::Path, process::Command};

use rusqlite::Connection;

use crate::{
    Deployment, Mode, PATIENCE,
    services::{postgres_program, run},
};

impl Deployment {
    /// Returns the one number that `sql` selects.
    pub fn count(&mut self, sql: &'static str) -> i64 {
        match self.mode {
            Mode::ScaledOut => self.postgres().query(sql).parse().unwrap(),
            Mode::Embedded => self.sqlite().query_one(sql, [], |row| row.get(0)).unwrap(),
        }
    }

    pub fn execute(&mut self, sql: &str) {
        if self.mode == Mode::ScaledOut {
            self.postgres().query(sql);
        } else {
            self.sqlite().execute_batch(sql).unwrap();
        }
    }

    /// Returns SQL for an id made from `series` and the number that `expression` gives. The id sorts as older
    /// than any real one.
    pub fn sql_id(&self, series: u8, expression: &str) -> String {
        match self.mode {
            Mode::Embedded => format!("unhex(printf('00{series:02x}%028x', {expression}))"),
            Mode::ScaledOut => format!("('00{series:02x}' || lpad(to_hex({expression}), 28, '0'))::uuid"),
        }
    }

    /// Returns everything in the database, as text to search.
    pub fn stored_text(&mut self) -> String {
        if self.mode == Mode::ScaledOut {
            return self.postgres().query("SELECT schema_to_xml('public', true, false, '')");
        }
        let files = ["askd.db", "askd.db-wal"].map(|name| std::fs::read(self.data_dir().join(name)).unwrap());
        String::from_utf8_lossy(&files.concat()).into()
    }

    /// Returns the database as SQL. Files that are stored outside it are copied to `files`.
    pub fn dump(&mut self, files: &Path) -> String {
        if self.mode == Mode::Embedded {
            run(Command::new("cp").arg("-R").arg(self.data_dir().join("files")).arg(files));
            let dump = run(Command::new("sqlite3").arg(self.data_dir().join("askd.db")).arg(".dump"));
            // The client exits with 0 even when it could not read the database.
            assert!(dump.trim_end().ends_with("COMMIT;"), "{dump}");
            return dump;
        }
        let dump = run(Command::new(postgres_program("pg_dump")).args([
            "--inserts",
            "--no-owner",
            &self.postgres().url(),
        ]));
        let is_sql =
            |line: &&str| !line.is_empty() && !["--", "\\"].iter().any(|start| line.starts_with(start));
        dump.lines().filter(is_sql).flat_map(|line| [line, "\n"]).collect()
    }

    /// Loads what [`Deployment::dump`] made. The deployment must not have started yet.
    pub fn restore(&mut self, dump: &str, files: &Path) {
        if self.mode == Mode::Embedded {
            std::fs::create_dir(self.data_dir()).unwrap();
            std::fs::File::create(self.data_dir().join("askd.db")).unwrap();
            run(Command::new("cp").arg("-R").arg(files).arg(self.data_dir()));
        }
        self.execute(dump);
    }

    /// Opens the SQLite file. The connection lets go of it when dropped, so whatever opens the database next
    /// finds no lock.
    fn sqlite(&self) -> Connection {
        let connection = Connection::open(self.data_dir().join("askd.db")).unwrap();
        connection.busy_timeout(PATIENCE).unwrap();
        connection
    }
}
