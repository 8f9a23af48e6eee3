//! Calls and replies, over direct reply-to. Needs the `rpc` feature.
//!
//! [`RpcClient`] makes the calls. The server is a worker with [`Router::call`](crate::worker::Router::call).
//!
//! ```
//! # async fn example(connection: amqp_client::Connection) -> Result<(), amqp_client::BoxError> {
//! use amqp_client::rpc::{Call, RpcClient};
//!
//! let users = RpcClient::new(&connection, "users").await?;
//! let reply = users.call(Call::new("GET users/{id}").param("id", 7)).await?;
//! let name: String = reply.decode()?;
//! # Ok(()) }
//! ```

mod call;
mod client;
mod error;
mod replies;
mod server;
mod wire;

pub use call::{Call, Reply};
pub use client::RpcClient;
pub use error::RpcError;
pub use wire::StatusCode;
