//! The service's database.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};

#[derive(Clone)]
pub struct Store(Arc<Mutex<Connection>>);

impl Store {
    pub fn in_memory() -> Result<Self> {
        let database = Connection::open_in_memory()?;
        database.execute_batch(
            "CREATE TABLE orders (id INTEGER PRIMARY KEY, cents INTEGER, state TEXT);
            CREATE TABLE audit (event TEXT, body BLOB);",
        )?;
        Ok(Self(Arc::new(Mutex::new(database))))
    }

    pub async fn place(&self, order: i64, cents: i64) -> Result<()> {
        let insert = "INSERT OR IGNORE INTO orders VALUES (?, ?, 'placed')";
        self.run(move |database| database.execute(insert, (order, cents)).map(drop)).await
    }

    pub async fn cancel(&self, order: i64) -> Result<()> {
        let update = "UPDATE orders SET state = 'cancelled' WHERE id = ?";
        self.run(move |database| database.execute(update, [order]).map(drop)).await
    }

    pub async fn state_of(&self, order: i64) -> Result<Option<String>> {
        let select = "SELECT state FROM orders WHERE id = ?";
        self.run(move |database| database.query_row(select, [order], |row| row.get(0)).optional())
            .await
    }

    pub async fn audit(&self, rows: Vec<(String, Vec<u8>)>) -> Result<()> {
        self.run(move |database| {
            let transaction = database.transaction()?;
            for row in rows {
                transaction.execute("INSERT INTO audit VALUES (?, ?)", row)?;
            }
            transaction.commit()
        })
        .await
    }

    /// SQLite blocks, and a blocked runtime sends no heartbeats.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = self.0.clone();
        let locked = move || work(&mut database.lock().unwrap_or_else(PoisonError::into_inner));
        Ok(tokio::task::spawn_blocking(locked).await??)
    }
}
