//! Changes rows. Triggers note each change in an outbox, in the same transaction, and an entry
//! leaves the outbox only once its event is confirmed.

use amqp_client::json::EventPublisher;
use amqp_client::{BoxError, Connection};

use crate::{Batch, Changed, EXCHANGE, Product};

const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS products (id INTEGER PRIMARY KEY, name TEXT, price_cents INTEGER);
    CREATE TABLE IF NOT EXISTS outbox (version INTEGER PRIMARY KEY AUTOINCREMENT, id, name, price_cents);
    CREATE TRIGGER IF NOT EXISTS created AFTER INSERT ON products
        BEGIN INSERT INTO outbox VALUES (NULL, new.id, new.name, new.price_cents); END;
    CREATE TRIGGER IF NOT EXISTS changed AFTER UPDATE ON products
        BEGIN INSERT INTO outbox VALUES (NULL, new.id, new.name, new.price_cents); END;
    CREATE TRIGGER IF NOT EXISTS deleted AFTER DELETE ON products
        BEGIN INSERT INTO outbox VALUES (NULL, old.id, NULL, NULL); END;";

pub async fn run(connection: &Connection, path: &str, changes: u32) -> Result<(), BoxError> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(SCHEMA)?;
    let events = EventPublisher::new(
        connection.publisher().resend_unconfirmed().await?,
        EXCHANGE,
        "model_sync",
    );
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

async fn relay(database: &rusqlite::Connection, events: &EventPublisher) -> Result<(), BoxError> {
    let read = |entry: &rusqlite::Row<'_>| {
        let (version, id, name, price_cents): (_, _, Option<_>, Option<_>) = entry.try_into()?;
        Ok(Changed {
            id,
            version,
            row: name.zip(price_cents).map(|(name, price_cents)| Product { name, price_cents }),
        })
    };
    let pending: Vec<_> = database
        .prepare("SELECT * FROM outbox ORDER BY version")?
        .query_map([], read)?
        .collect::<Result<_, _>>()?;
    let Some(last) = pending.last().map(|change| change.version) else { return Ok(()) };
    match &pending[..] {
        [single] => events.publish(single).await?,
        _ => events.publish(&Batch(pending)).await?,
    }
    database.execute("DELETE FROM outbox WHERE version <= ?1", [last])?;
    Ok(())
}
