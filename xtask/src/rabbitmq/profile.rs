//! Nodes that are set up as someone else's broker would be.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::str::FromStr;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::{Installation, Node, Series, free_port};

/// How a node is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// As RabbitMQ comes.
    Default,
    /// As [`Hosted`] describes.
    Hosted,
}

impl Profile {
    /// Refuses a series that lacks the profile's settings.
    pub fn check(self, series: Series) -> Result<()> {
        let oldest = Series::new(4, 0);
        ensure!(
            self == Self::Default || series >= oldest,
            "the hosted profile needs RabbitMQ {oldest} or later, and this is {series}: \
            choose another with --broker"
        );
        Ok(())
    }
}

impl FromStr for Profile {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "default" => Ok(Self::Default),
            "hosted" => Ok(Self::Hosted),
            _ => bail!("there is no profile {text:?}"),
        }
    }
}

const PLUGINS: [&str; 5] = [
    "rabbitmq_management",
    "rabbitmq_federation",
    "rabbitmq_federation_management",
    "rabbitmq_shovel",
    "rabbitmq_shovel_management",
];

const CONFIG: &str = "\
    default_queue_type = quorum
    quorum_queue.property_equivalence.relaxed_checks_on_redeclaration = true
    load_definitions = $DIR/definitions.json
    management.tcp.ip = 127.0.0.1";

/// The tests' own names, and those that the client, the command and the broker make up.
const APP_NAMES: &str = r"^(t|cli)[0-9a-f]+-|^delay\.|^amqp-cli\.|^(amq\.)?gen|^amq\.(default|topic|direct|fanout|headers)$";

const MANAGEMENT_LIMIT: Duration = Duration::from_secs(60);

/// A node as a provider runs it: quorum queues by default, the management API, and no `guest`.
///
/// `operator` may do anything, `auditor` may only look, and `app` has only some names.
#[derive(Debug)]
pub struct Hosted {
    node: Node,
    management_port: u16,
}

impl Hosted {
    /// Starts the node, and waits until it serves both AMQP and the management API.
    pub fn start(installation: &Installation) -> Result<Self> {
        installation.series().map_or(Ok(()), |series| Profile::Hosted.check(series))?;
        let management_port = free_port()?;
        let node = PLUGINS
            .iter()
            .fold(Node::builder(), |builder, name| builder.plugin(name))
            .installation(installation)
            .config(CONFIG)
            .config(&format!("management.tcp.port = {management_port}"))
            .file("definitions.json", &definitions())
            .start()?;
        let (hosted, started) = (Self { node, management_port }, Instant::now());
        while !hosted.serves_management() {
            ensure!(started.elapsed() < MANAGEMENT_LIMIT, "the management API did not start");
            thread::sleep(Duration::from_millis(20));
        }
        Ok(hosted)
    }

    /// The node itself. Its [`url`](Node::url) is of no use, as there is no `guest`.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The AMQP URL, with the login of `app`.
    pub fn url(&self) -> String {
        format!("amqp://app:{}@127.0.0.1:{}", password("app"), self.node.port())
    }

    /// The management API's URL, with the login of `operator` or `auditor`.
    pub fn management_url(&self, user: &str) -> String {
        format!("http://{user}:{}@127.0.0.1:{}", password(user), self.management_port)
    }

    /// The port opens before the API has its routes, and only a route asks for a login.
    fn serves_management(&self) -> bool {
        let ask = || {
            let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.management_port))?;
            stream.set_read_timeout(Some(Duration::from_secs(2)))?;
            stream.write_all(b"GET /api/overview HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
            let mut status = [0; 12];
            stream.read_exact(&mut status).map(|()| &status == b"HTTP/1.1 401")
        };
        ask().unwrap_or(false)
    }
}

fn password(user: &str) -> String {
    format!("{user}-secret")
}

fn definitions() -> String {
    // The limits are high because the tests run side by side.
    let accounts = [
        ("operator", r#"["administrator"]"#, ".*", "{}"),
        ("auditor", r#"["monitoring"]"#, "^$", "{}"),
        ("app", "[]", APP_NAMES, r#"{"max-connections": 200, "max-channels": 500}"#),
    ];
    let users = accounts.map(|(name, tags, _, limits)| {
        let password = password(name);
        format!(
            r#"{{"name": {name:?}, "password": {password:?}, "tags": {tags}, "limits": {limits}}}"#
        )
    });
    let permissions = accounts.map(|(name, _, names, _)| {
        let rights = format!(r#""configure": {names:?}, "write": {names:?}, "read": {names:?}"#);
        format!(r#"{{"user": {name:?}, "vhost": "/", {rights}}}"#)
    });
    let (users, permissions) = (users.join(", "), permissions.join(", "));
    format!(
        r#"{{"vhosts": [{{"name": "/"}}], "users": [{users}], "permissions": [{permissions}]}}"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_hosted_profile_refuses_an_old_broker() {
        let refusal = Profile::Hosted.check(Series::new(3, 10)).unwrap_err().to_string();
        assert!(refusal.contains("4.0 or later, and this is 3.10"), "{refusal}");
        Profile::Hosted.check(Series::new(4, 0)).unwrap();
        Profile::Default.check(Series::new(3, 10)).unwrap();
    }
}
