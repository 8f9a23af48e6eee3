//! The relay and the mirror, on the test broker.

use std::time::Duration;

use amqp_client::json::{Codecs, EventPublisher};
use amqp_client::testing::TestBroker;
use amqp_client::{BoxError, Queue};

use crate::relay::relay;
use crate::{Batch, Changed, mirror, source};

fn open(schema: &str) -> rusqlite::Result<rusqlite::Connection> {
    let database = rusqlite::Connection::open_in_memory()?;
    database.execute_batch(schema).map(|()| database)
}

async fn events_on(broker: &TestBroker) -> Result<EventPublisher, BoxError> {
    let publisher = broker.connect().await?.publisher().await?;
    publisher
        .bind_queue(&publisher.declare_queue(Queue::classic("q")).await?, "amq.topic", "#")
        .await?;
    Ok(EventPublisher::new(publisher, "amq.topic", "test"))
}

#[tokio::test(start_paused = true)]
async fn an_entry_that_commits_late_with_an_earlier_version_is_sent() -> Result<(), BoxError> {
    let (broker, database) = (TestBroker::new(), open(source::SCHEMA)?);
    let events = events_on(&broker).await?;
    database.execute("INSERT INTO outbox (version, id) VALUES (9, 1)", [])?;
    broker.block();
    let committing = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        database.execute("INSERT INTO outbox (version, id) VALUES (8, 2)", [])?;
        broker.unblock();
        Ok(())
    };
    tokio::try_join!(relay(&database, &events), committing)?;
    broker.wait_for_event(Duration::ZERO, |change: &Changed| change.version == 8).await?;
    Ok(())
}

#[tokio::test]
async fn changes_of_a_row_are_folded_and_a_resend_is_the_same_event() -> Result<(), BoxError> {
    let (broker, database) = (TestBroker::new(), open(source::SCHEMA)?);
    let events = events_on(&broker).await?;
    database.execute_batch(
        "INSERT INTO products VALUES (1, 'tea', 1); UPDATE products SET price_cents = 2",
    )?;
    broker.nack_next_publish();
    assert!(relay(&database, &events).await.is_err());
    database.execute("DELETE FROM products", [])?;
    relay(&database, &events).await?;

    let sent = broker.published();
    let ids: Vec<_> = sent.iter().map(|event| event.properties().message_id).collect();
    let folded = r#"{"id":1,"version":2,"row":{"name":"tea","price_cents":2}}"#;
    assert!(sent.iter().map(|event| event.body()).eq([
        folded,
        folded,
        r#"{"id":1,"version":3,"row":null}"#
    ]));
    assert!(ids[0] == ids[1] && ids[1] != ids[2]);
    Ok(())
}

#[tokio::test]
async fn old_rows_nulls_new_keys_and_large_rows_all_reach_the_mirror() -> Result<(), BoxError> {
    let old = "CREATE TABLE products (id INTEGER PRIMARY KEY, name, price_cents); INSERT INTO products VALUES (1, 'old', NULL);";
    let (broker, database) =
        (TestBroker::new(), open(&[old, source::SCHEMA, source::SCHEMA].concat())?);
    database.execute_batch(
        "INSERT INTO products VALUES (2, NULL, 5); UPDATE products SET id = 3 WHERE id = 2",
    )?;
    for id in 10..30 {
        database.execute(
            "INSERT INTO products VALUES (?1, ?2, 0)",
            (id, "x".repeat(if id == 11 { 16_000_000 } else { 900_000 })),
        )?;
    }
    relay(&database, &events_on(&broker).await?).await?;

    let mut copy = open(mirror::SCHEMA)?;
    for event in broker.published() {
        let batch = Codecs::new().decode(&event).map(|Batch(changes)| changes);
        mirror::apply(
            &mut copy,
            None,
            batch.or_else(|_| Codecs::new().decode(&event).map(|one| vec![one]))?,
        )?;
    }
    let ids =
        |of: &rusqlite::Connection, query| of.query_row(query, [], |row| row.get::<_, String>(0));
    assert_eq!(
        ids(&copy, "SELECT group_concat(product_id) FROM catalog")?,
        ids(&database, "SELECT group_concat(id) FROM products")?
    );
    Ok(())
}

#[test]
fn the_mirror_notes_an_id_only_with_its_write() -> Result<(), BoxError> {
    let mut database = open(mirror::SCHEMA)?;
    let change = |version| vec![Changed { id: 1, version, row: None }];
    database.execute("ALTER TABLE catalog RENAME TO away", [])?;
    assert!(mirror::apply(&mut database, Some("a"), change(1)).is_err());
    database.execute("ALTER TABLE away RENAME TO catalog", [])?;
    assert_eq!(mirror::apply(&mut database, Some("a"), change(1))?, "applied row 1 version 1");
    assert_eq!(mirror::apply(&mut database, Some("a"), change(2))?, "skipped event a");
    Ok(())
}
