use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

/// A queue, by name. Pass a `&str`, or a [`&DeclaredQueue`](DeclaredQueue), which follows a
/// server-named queue through reconnects.
#[derive(Clone)]
pub struct QueueName(Arc<Mutex<String>>);

impl QueueName {
    pub(crate) fn get(&self) -> String {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn set(&self, name: String) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = name;
    }
}

impl fmt::Debug for QueueName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

impl From<String> for QueueName {
    fn from(name: String) -> Self {
        Self(Arc::new(Mutex::new(name)))
    }
}

impl<T: AsRef<str> + ?Sized> From<&T> for QueueName {
    fn from(name: &T) -> Self {
        name.as_ref().to_owned().into()
    }
}

impl From<&DeclaredQueue> for QueueName {
    fn from(queue: &DeclaredQueue) -> Self {
        queue.name.clone()
    }
}

/// A queue that exists, with how busy it was when the broker answered.
#[derive(Clone, Debug)]
pub struct DeclaredQueue {
    pub(crate) name: QueueName,
    pub(crate) message_count: u32,
    pub(crate) consumer_count: u32,
}

impl DeclaredQueue {
    /// The name now. A server-named queue gets a new one at each reconnect.
    pub fn name(&self) -> String {
        self.name.get()
    }

    /// The messages that were waiting, unsettled deliveries not counted.
    pub fn message_count(&self) -> u32 {
        self.message_count
    }

    /// The consumers that it had.
    pub fn consumer_count(&self) -> u32 {
        self.consumer_count
    }
}
