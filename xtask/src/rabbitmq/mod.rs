//! Private RabbitMQ nodes on loopback, with free ports and throw-away data.

mod installation;
mod node;
mod supervised;

pub use installation::Installation;
pub use node::{Node, NodeBuilder, free_port};
