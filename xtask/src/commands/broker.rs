use std::sync::mpsc;

use anyhow::Result;
use xtask::rabbitmq::Node;

pub fn run() -> Result<()> {
    eprintln!("starting a private RabbitMQ");
    let node = Node::builder().start()?;
    let (interrupt, interrupted) = mpsc::channel();
    ctrlc::set_handler(move || interrupt.send(()).unwrap_or_default())?;
    println!("{}", node.url());
    eprintln!("Ctrl-C stops it and removes its data");
    Ok(interrupted.recv()?)
}
