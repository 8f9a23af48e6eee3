//! Applies changes to a table with other column names.

use std::sync::{Arc, Mutex};

use amqp_client::json::Codecs;
use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{BoxError, Connection};

use crate::{Batch, Changed, EXCHANGE};

/// A version outlives its row, so that a late update cannot bring a deleted row back.
const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS catalog (product_id INTEGER PRIMARY KEY, title TEXT, cents INTEGER);
    CREATE TABLE IF NOT EXISTS versions (product_id INTEGER PRIMARY KEY, version INTEGER);";

type Database = Arc<Mutex<rusqlite::Connection>>;

pub async fn run(connection: &Connection, path: &str) -> Result<(), BoxError> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(SCHEMA)?;
    let router = Router::new(Database::new(database.into()))
        .event(EXCHANGE, |one: Request<Changed>, database| apply(database, vec![one.payload]))
        .event(EXCHANGE, |batch: Request<Batch>, database| apply(database, batch.payload.0));
    // Single changes keep their row's order. A batch spans rows, and relies on the versions.
    let row_of =
        |message: &_| Codecs::new().decode::<Changed>(message).ok().map(|change| change.id);
    let catalog = Subscription::new(crate::queue(), router).concurrency(4).order_by(row_of);
    let _worker = Worker::new(connection).subscribe(catalog).start().await?;
    Err(connection.closed().await.into())
}

async fn apply(database: Database, changes: Vec<Changed>) -> Result<(), BoxError> {
    let work = tokio::task::spawn_blocking(move || {
        let mut database = database.lock().map_err(|_| "an earlier change panicked")?;
        let (transaction, mut report) = (database.transaction()?, Vec::new());
        for Changed { id, version, row } in changes {
            let newer = "INSERT INTO versions VALUES (?1, ?2) ON CONFLICT DO UPDATE SET version = ?2 WHERE version < ?2";
            let is_news = transaction.execute(newer, (id, version))? == 1;
            match row {
                _ if !is_news => 0,
                Some(row) => transaction.execute(
                    "REPLACE INTO catalog VALUES (?1, ?2, ?3)",
                    (id, row.name, row.price_cents),
                )?,
                None => transaction.execute("DELETE FROM catalog WHERE product_id = ?1", [id])?,
            };
            report.push(format!(
                "{} row {id} version {version}",
                if is_news { "applied" } else { "skipped" }
            ));
        }
        transaction.commit()?;
        println!("{}", report.join(", "));
        Ok(())
    });
    work.await?
}
