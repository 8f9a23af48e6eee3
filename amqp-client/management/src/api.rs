//! The management API, of which only `GET` is used.
//!
//! A list is asked for whole, since paging through one that changes can skip an entry. Statistics are
//! asked to be left out: they lag or may be off, and without them the broker answers from its database.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use amqp_client::Config;
use amqp_client::operations::{QueueFacts, Topology};
use amqp_client::worker::{Audit, Auditor};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;
use ureq::Agent;
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::audit::Severity;
use crate::error::{Error, ErrorKind};
use crate::json::items;
use crate::policy::Policies;
use crate::snapshot::{Product, Snapshot, by_name};

const MAX_ANSWER: u64 = 256 << 20;
const QUEUE_FIELDS: &str = "name,type,durable,auto_delete,arguments,policy,operator_policy";
const FORM: &str = "http[s]://user:password@host:15672";

/// A broker's management API.
///
/// Its login needs the tag `management` or `monitoring`, and any permissions in the vhost, for which
/// `^$` will do. Over HTTPS it trusts the system's roots, or those that `SSL_CERT_FILE` names.
#[derive(Clone)]
#[must_use]
pub struct Management {
    /// With no login, and no slash at its end.
    address: String,
    login: Option<Vec<u8>>,
    timeout: Duration,
}

impl Management {
    /// Takes `http[s]://user:password@host:port`, with the path of a proxy if there is one. The
    /// address of a page of the management UI works too.
    pub fn new(url: &str) -> Result<Self, Error> {
        let invalid = |why| Error::invalid(format_args!("the management URL {why}: write {FORM}"));
        let url = url.trim_start_matches('\u{feff}').trim();
        let (scheme, rest) = url.split_once("://").ok_or_else(|| invalid("has no scheme"))?;
        let scheme = scheme.to_ascii_lowercase();
        if !matches!(&*scheme, "http" | "https") {
            return Err(invalid("is not one of HTTP"));
        }
        // A password can hold anything, so the host is what follows the last `@`.
        let (login, rest) =
            rest.rsplit_once('@').map_or((None, rest), |(it, rest)| (Some(it), rest));
        let rest = rest.split(['#', '?']).next().unwrap_or_default().trim_end_matches('/');
        let rest = rest.strip_suffix("/api").unwrap_or(rest);
        let address = format!("{scheme}://{rest}");
        let uri = address.parse::<Uri>().map_err(|_| invalid("has no valid host"))?;
        let authority = uri.authority().map_or("", |it| it.as_str());
        if authority.is_empty() || (uri.port_u16().is_none() && uri.host() != Some(authority)) {
            return Err(invalid("has no valid host and port"));
        }
        let login = login.map(|login| percent_decode_str(login).collect());
        Ok(Self { address, login, timeout: Duration::from_secs(60) })
    }

    /// Sets the login, in place of the URL's.
    pub fn credentials(mut self, user: &str, password: &str) -> Self {
        self.login = Some(format!("{user}:{password}").into());
        self
    }

    /// Sets how long each request may take. The default is a minute.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.min(Duration::from_secs(365 * 86_400));
        self
    }

    /// The vhosts that the login can see.
    pub async fn vhosts(&self) -> Result<Vec<String>, Error> {
        self.run(|api| Ok(by_name(&api.list("vhosts?columns=name")?)?.into_keys().collect())).await
    }

    /// Reads a whole vhost, and the limits of a `user`. An answer can have 256 MiB.
    pub async fn snapshot(&self, vhost: &str, user: Option<&str>) -> Result<Snapshot, Error> {
        let (name, vhost, user) = (vhost.to_owned(), escape(vhost), user.map(str::to_owned));
        self.run(move |api| {
            let mut snapshot = api.policies(&vhost)?;
            snapshot.vhost = Some(name);
            snapshot.queues =
                by_name(&api.list(&format!("queues/{vhost}?columns={QUEUE_FIELDS}"))?)?;
            snapshot.exchanges = by_name(&api.list(&format!("exchanges/{vhost}"))?)?;
            snapshot.add_bindings(&api.list(&format!("bindings/{vhost}"))?)?;
            let limits = api.list(&format!("vhost-limits/{vhost}"))?;
            snapshot.vhost_limits = limits.first().map(|it| it["value"].clone()).into();
            // Only an administrator may list those of all users. One that logs in by a token has none.
            if let Some(user) = user
                && let Some(limits) = api.get(&format!("user-limits/{}", escape(&user)))?
            {
                snapshot.user_limits.insert(user, limits[0]["value"].clone());
            }
            Ok(snapshot)
        })
        .await
    }

    /// All that there is to know of one queue, or `None` if it is missing.
    pub async fn queue_facts(&self, vhost: &str, queue: &str) -> Result<Option<QueueFacts>, Error> {
        let (vhost, queue) = (escape(vhost), queue.to_owned());
        self.run(move |api| {
            let mut snapshot = api.policies(&vhost)?;
            let found = api.get(&format!("queues/{vhost}/{}", escape(&queue)))?;
            snapshot.queues = by_name(&found)?;
            Ok(snapshot.facts(&queue))
        })
        .await
    }

    /// If the future is dropped, the requests still run to their end or their timeout.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(Session) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let failed = |cause: &dyn fmt::Display| Error::new(ErrorKind::Unreachable, cause);
        let runtime = tokio::runtime::Handle::try_current().map_err(|cause| failed(&cause))?;
        let management = self.clone();
        let outcome = runtime.spawn_blocking(|| work(Session::new(management))).await;
        // The answer is at fault then, and not what the user gave.
        outcome.map_err(|cause| failed(&cause))?.map_err(|error| match error.kind() {
            ErrorKind::Invalid => {
                Error::new(ErrorKind::Refused, format_args!("{}: {error}", self.address))
            }
            _ => error,
        })
    }
}

struct Session {
    management: Management,
    agent: Agent,
}

impl Session {
    fn new(management: Management) -> Self {
        let mut config = Agent::config_builder()
            .timeout_global(Some(management.timeout))
            .http_status_as_error(false)
            .max_redirects(0);
        if management.address.starts_with("https") {
            let roots = rustls_native_certs::load_native_certs().certs;
            let roots =
                RootCerts::from(roots.iter().map(|it| Certificate::from_der(it).to_owned()));
            // The one that the client has, so that no build gets a second.
            #[allow(deprecated)]
            let ring = rustls::crypto::ring::default_provider().into();
            let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(ring);
            config = config.tls_config(tls.root_certs(roots).build());
        }
        Self { management, agent: config.build().into() }
    }

    /// A snapshot with nothing else yet.
    fn policies(&self, vhost: &str) -> Result<Snapshot, Error> {
        let about = self.get("overview")?.filter(|about| {
            about.get("management_version").or(about.get("lavinmq_version")).is_some()
        });
        let about = about.ok_or_else(|| {
            self.error(ErrorKind::Refused, "overview", "this is no management API")
        })?;
        let product = Product::read(&about);
        Ok(Snapshot {
            product,
            policies: Policies::read(&self.list(&format!("policies/{vhost}"))?)?,
            operator_policies: Policies::read(&self.list(&format!("operator-policies/{vhost}"))?)?,
            ..Snapshot::default()
        })
    }

    fn list(&self, path: &str) -> Result<Vec<Value>, Error> {
        match self.get(path)? {
            Some(list @ Value::Array(_)) => Ok(items(&list).to_vec()),
            Some(_) => Err(self.error(ErrorKind::Refused, path, "the answer is no list")),
            None => {
                Err(self.error(ErrorKind::Refused, path, "404: check the vhost, and the address"))
            }
        }
    }

    /// `None` for 404.
    fn get(&self, path: &str) -> Result<Option<Value>, Error> {
        let Management { address, login, .. } = &self.management;
        let joint = if path.contains('?') { '&' } else { '?' };
        let mut request = self.agent.get(format!("{address}/api/{path}{joint}disable_stats=true"));
        if let Some(login) = login {
            request = request.header("authorization", format!("Basic {}", STANDARD.encode(login)));
        }
        let unreachable = |cause| self.error(ErrorKind::Unreachable, path, cause);
        let mut answer = request.call().map_err(unreachable)?;
        let body = answer.body_mut().with_config().limit(MAX_ANSWER).read_to_vec();
        let json = serde_json::from_slice::<Value>(&body.map_err(unreachable)?);
        let refused = |why: &dyn fmt::Display| Err(self.error(ErrorKind::Refused, path, why));
        match (answer.status().as_u16(), json) {
            (200, Ok(json)) => Ok(Some(json)),
            (200, Err(_)) => refused(&"the answer is not JSON, so this is no management API"),
            (404, _) => Ok(None),
            (401 | 403, _) if login.is_none() => {
                refused(&format_args!("it needs a login: write {FORM}"))
            }
            (401 | 403, _) => refused(
                &"the login was refused. Check the password, that the user has the tag `monitoring`, \
                and that it has permissions in the vhost, for which ^$ will do",
            ),
            (300..=399, _) => {
                refused(&"it redirects. Use the address that it leads to, such as https")
            }
            (429 | 500.., _) => Err(self.error(ErrorKind::Unreachable, path, answer.status())),
            _ => refused(&answer.status()),
        }
    }

    fn error(&self, kind: ErrorKind, path: &str, cause: impl fmt::Display) -> Error {
        let (address, path) = (&self.management.address, path.split('?').next().unwrap_or(path));
        Error::new(kind, format_args!("cannot read {address}/api/{path}: {cause}"))
    }
}

/// It refuses on a loss, and logs the warnings.
impl Auditor for Management {
    fn audit<'a>(&'a self, topology: &'a Topology, config: &'a Config) -> Audit<'a> {
        Box::pin(async move {
            let snapshot = self.snapshot(config.vhost_name(), config.user_name()).await?;
            let mut losses = Vec::new();
            for finding in snapshot.audit(topology, config.user_name()) {
                match finding.severity {
                    Severity::Loss => losses.push(finding.to_string()),
                    _ => tracing::warn!("{finding}"),
                }
            }
            if !losses.is_empty() {
                return Err(losses.join("\n").into());
            }
            let names = topology.queues.iter().map(|needed| needed.queue.name());
            let facts = names.filter_map(|name| Some((name.to_owned(), snapshot.facts(name)?)));
            Ok(facts.collect::<BTreeMap<_, _>>())
        })
    }
}

impl fmt::Debug for Management {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Management").field("address", &self.address).finish_non_exhaustive()
    }
}

fn escape(name: &str) -> String {
    utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()
}
