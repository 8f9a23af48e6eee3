//! Publishes the outbox.
//!
//! Entries are first stamped with the id of the event that will carry them. So an event that is sent
//! again has the same id and content, and its confirm deletes exactly what it carried. Deleting up to
//! the last version would lose an entry whose transaction took its version early and committed late.

use std::collections::BTreeMap;

use amqp_client::BoxError;
use amqp_client::json::EventPublisher;
use rusqlite::{Connection, OptionalExtension};

use crate::{Batch, Changed, Product};

const MAX_ENTRIES: u32 = 1000;
/// An event that the broker finds too large would block the outbox. A single row must fit, too.
const MAX_BYTES: u32 = 1 << 20;

pub async fn relay(database: &Connection, events: &EventPublisher) -> Result<(), BoxError> {
    while let Some(event_id) = next_event(database)? {
        let changes = changes_of(database, &event_id)?;
        let event = match &changes[..] {
            // Another relay has sent it meanwhile, and its id must not go out with other content.
            [] => continue,
            [single] => events.prepare(single)?,
            _ => events.prepare(&Batch(changes))?,
        };
        // Mandatory, since an event that no queue takes must stay in the outbox.
        events.send(event.edit(|message| message.message_id(&event_id).mandatory())).await?;
        database.execute("DELETE FROM outbox WHERE event_id = ?1", [event_id])?;
    }
    Ok(())
}

/// One that was not confirmed, or else a new one.
fn next_event(database: &Connection) -> rusqlite::Result<Option<String>> {
    let unconfirmed =
        "SELECT event_id FROM outbox WHERE event_id NOT NULL ORDER BY version LIMIT 1";
    if let Some(event_id) = database.query_row(unconfirmed, [], |row| row.get(0)).optional()? {
        return Ok(Some(event_id));
    }
    let stamp = "UPDATE outbox SET event_id = ?1 WHERE event_id IS NULL AND version IN (
        SELECT version FROM (
            SELECT version, row_number() OVER so_far AS place, total(size) OVER so_far AS bytes
            FROM (SELECT version, length(CAST(name AS BLOB)) AS size FROM outbox ORDER BY version LIMIT ?2)
            WINDOW so_far AS (ORDER BY version))
        WHERE place = 1 OR bytes <= ?3)";
    let event_id = uuid::Uuid::new_v4().to_string();
    Ok((database.execute(stamp, (&event_id, MAX_ENTRIES, MAX_BYTES))? > 0).then_some(event_id))
}

/// A change holds its row's whole state, so only the last of each row is needed.
fn changes_of(database: &Connection, event_id: &str) -> rusqlite::Result<Vec<Changed>> {
    let query = "SELECT version, id, is_deleted, name, price_cents
        FROM outbox WHERE event_id = ?1 ORDER BY version";
    let read = |entry: &rusqlite::Row<'_>| {
        let (version, id, is_deleted, name, price_cents): (_, _, bool, _, _) = entry.try_into()?;
        let row = (!is_deleted).then_some(Product { name, price_cents });
        Ok((id, Changed { id, version, row }))
    };
    let by_row: BTreeMap<_, _> =
        database.prepare(query)?.query_map([event_id], read)?.collect::<Result<_, _>>()?;
    Ok(by_row.into_values().collect())
}
