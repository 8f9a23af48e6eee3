//! Changes rows. Triggers note each change in an outbox, in the same transaction.

use amqp_client::json::EventPublisher;
use amqp_client::{BoxError, Connection};

use crate::EXCHANGE;
use crate::relay::relay;

/// The outbox's versions must never repeat. So after restoring this database from a backup, stop the
/// mirror, and delete its database and all its queues, those for retries and parking too. Then drop
/// the trigger `created`, which has every row sent.
pub const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS products (id INTEGER PRIMARY KEY, name TEXT, price_cents INTEGER) STRICT;
    CREATE TABLE IF NOT EXISTS outbox (version INTEGER PRIMARY KEY AUTOINCREMENT, event_id TEXT,
        id INTEGER, is_deleted INTEGER DEFAULT 0, name TEXT, price_cents INTEGER);
    CREATE INDEX IF NOT EXISTS by_event ON outbox (event_id);
    -- The rows from before the triggers.
    INSERT INTO outbox (id, name, price_cents) SELECT * FROM products
        WHERE NOT EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'created');
    CREATE TRIGGER IF NOT EXISTS created AFTER INSERT ON products BEGIN
        INSERT INTO outbox (id, name, price_cents) VALUES (new.id, new.name, new.price_cents);
    END;
    CREATE TRIGGER IF NOT EXISTS changed AFTER UPDATE ON products BEGIN
        INSERT INTO outbox (id, is_deleted) SELECT old.id, 1 WHERE old.id != new.id;
        INSERT INTO outbox (id, name, price_cents) VALUES (new.id, new.name, new.price_cents);
    END;
    CREATE TRIGGER IF NOT EXISTS deleted AFTER DELETE ON products BEGIN
        INSERT INTO outbox (id, is_deleted) VALUES (old.id, 1);
    END;
    COMMIT;";

pub async fn run(connection: &Connection, path: &str, changes: u32) -> Result<(), BoxError> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(SCHEMA)?;
    let events = EventPublisher::new(
        connection.publisher().resend_unconfirmed().await?,
        EXCHANGE,
        "model_sync",
    );
    // What an earlier run left behind.
    relay(&database, &events).await?;
    let mut random = fastrand::Rng::with_seed(changes.into());
    for number in 0..changes {
        let id = if number == 0 { 1 } else { random.i64(1..50) };
        match number % 10 {
            8 => database.execute("DELETE FROM products WHERE id = ?1", [id])?,
            9 => database
                .execute("UPDATE products SET price_cents = price_cents + 1 WHERE id < ?1", [id])?,
            _ => database.execute(
                "REPLACE INTO products VALUES (?1, ?2, ?3)",
                (id, format!("item {number}"), random.i64(1..999)),
            )?,
        };
        relay(&database, &events).await?;
    }
    println!("published {changes} changes");
    Ok(())
}
