//! A stand-in for LavinMQ: RabbitMQ under that name, which never answers a declaration that differs,
//! as LavinMQ does not if its words are too long for a frame.

use crate::renaming::posing_as;
use crate::support::*;

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn every_command_works_with_no_force_and_any_name() {
    let mut broker = Broker::shared().await;
    // A channel.close with 406.
    let is_refusal = |method: &[u8]| method.starts_with(&[0, 20, 0, 40, 1, 150]);
    broker.url = posing_as("LavinMQ", &broker.url, is_refusal).await;
    let long = "l".repeat(220);
    for (name, count) in [(&*long, 5), ("to", 0), ("to.parked", 2)] {
        broker.queue(name, truly_classic, count).await;
    }
    assert_eq!(broker.run(&format!("peek @{long} --json")).await.ok().field("body"), numbers(5));
    let dump = broker.run(&format!("dump @{long}")).await.ok().out;
    run_with_input(&mut broker.amqp(&format!("restore - @{long}")), dump).await.ok();
    broker.run(&format!("move @{long} @to")).await.ok();
    broker.run("parked replay @to").await.ok();
    assert_eq!(broker.take_bodies("to", 12).await, [numbers(5), numbers(5), numbers(2)].concat());
}
