//! From a message to its handler.

mod batch;
mod layers;
mod router;
mod routes;

pub use batch::BatchResult;
pub(super) use batch::Collect;
pub use layers::Next;
pub(crate) use router::Plan;
pub use router::Router;
pub(super) use routes::{Dispatcher, Exchanges};
pub(crate) use routes::{Patience, Rank, Responder, Route, matches_a_key};
