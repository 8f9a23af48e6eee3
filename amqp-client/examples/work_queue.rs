//! Two workers share the jobs of one queue, each taking one at a time.

use amqp_client::{BoxError, Config, Connection, Message, Queue};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let publisher = connection.publisher().await?;
    let jobs =
        publisher.declare_queue(Queue::quorum("example.jobs").unlimited_deliveries()).await?;

    let (report, mut reports) = tokio::sync::mpsc::unbounded_channel();
    for worker in 1..=2 {
        let mut consumer = connection.channel().await?.consume(&jobs).prefetch(1).await?;
        let report = report.clone();
        tokio::spawn(async move {
            while let Some(job) = consumer.next().await {
                let job = job?;
                let line = format!("worker {worker} did {:?}", job.text()?);
                job.ack()?;
                report.send(line)?;
            }
            Ok::<(), BoxError>(())
        });
    }
    drop(report);

    for number in 1..=6 {
        let job = Message::new(format!("job {number}")).persistent();
        publisher.publish("", "example.jobs", job).await?.await?;
    }
    for _ in 1..=6 {
        println!("{}", reports.recv().await.ok_or("the workers stopped")?);
    }
    println!("all 6 jobs done");
    publisher.delete_queue(&jobs).await?;
    Ok(connection.close().await?)
}
