//! Measures how long consumers lag behind a node that is able to serve.

use std::time::{Duration, Instant};

use amqp_client::{Config, Connection, Message, Publisher, Recovery, Result};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::ledger::Ledger;
use crate::{CONSUMERS, QUEUE};

/// From the first confirm on a fresh connection, until a consumer got a message published then.
#[derive(Clone, Copy)]
pub struct Lag {
    pub first_consumer: Duration,
    pub every_consumer: Duration,
}

pub async fn measure(urls: Vec<String>, probe: u64, ledger: &Ledger) -> Lag {
    let message = Message::new("").mandatory().header("probe", probe as i64);
    let publisher = first_able(urls, &message).await;
    let (able, mut first_consumer) = (Instant::now(), None);
    loop {
        match ledger.consumers_that_saw(probe) {
            0 => {}
            CONSUMERS => {
                return Lag {
                    first_consumer: first_consumer.unwrap_or(able.elapsed()),
                    every_consumer: able.elapsed(),
                };
            }
            _ => first_consumer = first_consumer.or(Some(able.elapsed())),
        }
        for _ in 0..CONSUMERS {
            drop(publisher.publish("", QUEUE, message.clone()).await);
        }
        sleep(Duration::from_millis(10)).await;
    }
}

/// Starts a new attempt every 50 ms, so that one which hangs does not hide when another would work.
async fn first_able(urls: Vec<String>, message: &Message) -> Publisher {
    let mut attempts = JoinSet::new();
    for url in urls.iter().cycle() {
        attempts.spawn(attempt(url.clone(), message.clone()));
        let success = async {
            while let Some(outcome) = attempts.join_next().await {
                if let Ok(Ok(publisher)) = outcome {
                    return publisher;
                }
            }
            std::future::pending().await
        };
        if let Ok(publisher) = tokio::time::timeout(Duration::from_millis(50), success).await {
            return publisher;
        }
    }
    unreachable!("there is at least one node")
}

async fn attempt(url: String, message: Message) -> Result<Publisher> {
    let config =
        Config::from_url(&url)?.recovery(Recovery::off()).request_timeout(Duration::from_secs(2));
    let publisher = Connection::connect(config).await?.publisher().await?;
    publisher.publish("", QUEUE, message).await?.await.map(|()| publisher)
}
