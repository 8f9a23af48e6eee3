//! Credentials, and the SASL mechanisms that present them.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use amqp_protocol::FieldTable;

use super::{BoxFuture, bounded};
use crate::error::{BoxError, Error, ErrorKind, Result};

/// A user and a password or token. `Debug` shows the user only.
#[derive(Clone)]
pub struct Credentials {
    user: String,
    password: String,
    pub(crate) lifetime: Option<Duration>,
}

impl Credentials {
    /// Credentials that do not expire.
    pub fn new(user: &str, password: &str) -> Self {
        Self { user: user.to_owned(), password: password.to_owned(), lifetime: None }
    }

    /// Says how long the password stays valid, from now.
    #[must_use]
    pub fn expires_in(mut self, lifetime: Duration) -> Self {
        self.lifetime = Some(bounded(lifetime));
        self
    }

    /// The user.
    pub fn user(&self) -> &str {
        &self.user
    }

    /// The password or token.
    pub fn password(&self) -> &str {
        &self.password
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("user", &self.user).finish_non_exhaustive()
    }
}

#[derive(Clone)]
pub(crate) enum CredentialSource {
    Fixed(Credentials),
    Provider(Arc<dyn Fn() -> BoxFuture<Result<Credentials, BoxError>> + Send + Sync>),
}

impl CredentialSource {
    pub fn provider<F>(provider: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Credentials, BoxError>> + Send + 'static,
    {
        Self::Provider(Arc::new(move || Box::pin(provider())))
    }

    pub async fn get(&self) -> Result<Credentials> {
        match self {
            Self::Fixed(credentials) => Ok(credentials.clone()),
            Self::Provider(provider) => provider().await.map_err(|error| {
                Error::new(
                    ErrorKind::Authentication,
                    format!("the credential provider failed: {error}"),
                )
            }),
        }
    }
}

impl fmt::Debug for CredentialSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(credentials) => credentials.fmt(f),
            Self::Provider(_) => f.write_str("Provider"),
        }
    }
}

/// A SASL mechanism of your own, for [`Mechanism::custom`]. Each login uses a fresh clone, so it
/// may keep state between steps.
pub trait Sasl: Send + Sync + 'static {
    /// The name that the broker offers it under.
    fn name(&self) -> &str;

    /// Gives the next message: the first one if `challenge` is `None`, else the answer to it.
    fn respond(
        &mut self,
        credentials: &Credentials,
        challenge: Option<&[u8]>,
    ) -> Result<Vec<u8>, BoxError>;
}

/// A way to log in.
#[derive(Clone)]
pub struct Mechanism(Arc<dyn Fn() -> Box<dyn Sasl> + Send + Sync>);

impl Mechanism {
    /// PLAIN: user and password.
    pub fn plain() -> Self {
        Self::custom(OneStep("PLAIN", |c| format!("\0{}\0{}", c.user, c.password).into_bytes()))
    }

    /// AMQPLAIN: user and password, as a table.
    pub fn amqplain() -> Self {
        Self::custom(OneStep("AMQPLAIN", |c| {
            FieldTable::new()
                .with("LOGIN", &c.user)
                .with("PASSWORD", &c.password)
                .as_bytes()
                .to_vec()
        }))
    }

    /// EXTERNAL: the identity in the TLS client certificate.
    pub fn external() -> Self {
        Self::custom(OneStep("EXTERNAL", |_| Vec::new()))
    }

    /// ANONYMOUS: no identity. RabbitMQ offers it from 4.0.
    pub fn anonymous() -> Self {
        Self::custom(OneStep("ANONYMOUS", |_| Vec::new()))
    }

    /// Any other mechanism, with as many challenges as it needs.
    pub fn custom(sasl: impl Sasl + Clone) -> Self {
        Self(Arc::new(move || Box::new(sasl.clone())))
    }

    pub(crate) fn begin(&self) -> Box<dyn Sasl> {
        self.0()
    }
}

impl fmt::Debug for Mechanism {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.begin().name())
    }
}

#[derive(Clone)]
struct OneStep(&'static str, fn(&Credentials) -> Vec<u8>);

impl Sasl for OneStep {
    fn name(&self) -> &str {
        self.0
    }

    fn respond(
        &mut self,
        credentials: &Credentials,
        challenge: Option<&[u8]>,
    ) -> Result<Vec<u8>, BoxError> {
        match challenge {
            None => Ok(self.1(credentials)),
            Some(_) => Err("the broker sent a challenge, and this mechanism has none".into()),
        }
    }
}
