//! The modes of a [`Channel`](crate::Channel). They exclude each other, so each is a type.

/// Publishes are not confirmed.
#[derive(Debug)]
pub enum Plain {}

/// Each publish has a [`Receipt`](crate::Receipt). See [`Publisher`](crate::Publisher).
#[derive(Debug)]
pub enum Confirms {}

/// Publishes and settlements take effect on commit. See [`TxChannel`](crate::TxChannel).
#[derive(Debug)]
pub enum Transactions {}
