//! From a message to its handler: `origin` finds where it was first published, and `table` matches.

mod batch;
mod dispatcher;
mod index;
mod layers;
mod origin;
mod route;
mod router;
mod subject;
mod table;

pub use batch::BatchResult;
pub(super) use batch::Collect;
pub(super) use dispatcher::Dispatcher;
pub use layers::Next;
pub(crate) use route::{CallPattern, Patience, Responder, Selector, Source};
pub(crate) use router::Plan;
pub use router::Router;
