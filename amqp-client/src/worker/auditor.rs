use std::collections::BTreeMap;
use std::pin::Pin;

use crate::operations::{QueueFacts, Topology};
use crate::{BoxError, Config};

/// What an [`Auditor`] returns: the facts of each queue by its name, or why the worker must not start.
pub type Audit<'a> =
    Pin<Box<dyn Future<Output = Result<BTreeMap<String, QueueFacts>, BoxError>> + Send + 'a>>;

/// Compares what a worker needs with the broker. The `Management` of the crate `amqp-management` is one.
pub trait Auditor: Send + Sync + 'static {
    /// Fails if a message could be lost, or if that cannot be found out. `config` is the worker's, for
    /// its vhost and its user.
    fn audit<'a>(&'a self, topology: &'a Topology, config: &'a Config) -> Audit<'a>;
}
