//! Applies changes to a table with other column names.

use std::io::{Write, stdout};
use std::sync::{Arc, Mutex, PoisonError};

use amqp_client::json::Codecs;
use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{BoxError, Connection, Message};

use crate::{Batch, Changed, EXCHANGE};

/// A version outlives its row, so that a late update cannot bring a deleted row back.
pub const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS catalog (product_id INTEGER PRIMARY KEY, title TEXT, cents INTEGER);
    CREATE TABLE IF NOT EXISTS versions (product_id INTEGER PRIMARY KEY, version INTEGER);
    CREATE TABLE IF NOT EXISTS seen (event_id TEXT PRIMARY KEY, at INTEGER DEFAULT (unixepoch()));
    CREATE INDEX IF NOT EXISTS by_age ON seen (at);";

type Database = Arc<Mutex<rusqlite::Connection>>;

pub async fn run(connection: &Connection, path: &str) -> Result<(), BoxError> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(SCHEMA)?;
    let router = Router::new(Database::new(database.into()))
        .event(EXCHANGE, |one: Request<Changed>, database| {
            handle(database, id_of(&one), vec![one.payload])
        })
        .event(EXCHANGE, |batch: Request<Batch>, database| {
            handle(database, id_of(&batch), batch.payload.0)
        });
    // Single changes keep their row's order. A batch spans rows, and relies on the versions.
    let row_of =
        |message: &_| Codecs::new().decode::<Changed>(message).ok().map(|change| change.id);
    let catalog = Subscription::new(crate::queue(), router).concurrency(4).order_by(row_of);
    // While the database is locked or down, a change has to wait rather than be parked.
    let worker = Worker::new(connection).subscribe(catalog.retry_forever());
    let worker = worker.on_error(|report| eprintln!("{:?}: {}", report.action, report.failure));
    Ok(worker.start().await?.ended().await?)
}

fn id_of(event: &Message) -> Option<String> {
    event.properties().message_id.map(|id| id.to_string())
}

async fn handle(
    database: Database,
    event_id: Option<String>,
    changes: Vec<Changed>,
) -> Result<(), BoxError> {
    let work = tokio::task::spawn_blocking(move || {
        // A panic has rolled its transaction back, so the database is fit for the next change.
        let mut database = database.lock().unwrap_or_else(PoisonError::into_inner);
        let report = apply(&mut database, event_id.as_deref(), changes)?;
        let _ = writeln!(stdout(), "{report}");
        Ok(())
    });
    work.await?
}

/// The id is noted in the same transaction as the changes, so a crash keeps both or neither.
pub fn apply(
    database: &mut rusqlite::Connection,
    event_id: Option<&str>,
    changes: Vec<Changed>,
) -> rusqlite::Result<String> {
    let (transaction, mut report) = (database.transaction()?, Vec::new());
    if let Some(id) = event_id
        && transaction
            .execute("INSERT INTO seen (event_id) VALUES (?1) ON CONFLICT DO NOTHING", [id])?
            == 0
    {
        return Ok(format!("skipped event {id}"));
    }
    // The versions still stop a repeat that comes later than this.
    transaction.execute("DELETE FROM seen WHERE at < unixepoch('now', '-7 days')", [])?;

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
    Ok(report.join(", "))
}
