//! Private RabbitMQ nodes on loopback, with free ports and throw-away data.

mod installation;
mod node;
mod profile;
mod series;
mod supervised;
mod tree;

pub use installation::Installation;
pub use node::{Node, NodeBuilder, free_port};
pub use profile::{Hosted, Profile};
pub use series::Series;
