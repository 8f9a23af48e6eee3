use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};

use super::supervised::{Supervised, Watchdog};
use super::{Installation, Series};

const BOOT_LIMIT: Duration = Duration::from_secs(180);
const ERLANG_FLAGS: &str = "-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false \
    +sbwt none +sbwtdcpu none +sbwtdio none";

/// A loopback port that is free now, and that this process has not given out for a node still to bind.
///
/// It lies below the range that outgoing connections draw from, so none of those can take it
/// while a node is down.
pub fn free_port() -> Result<u16> {
    static GIVEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());
    let mut given = GIVEN.lock().unwrap_or_else(PoisonError::into_inner);
    let is_free =
        |&port: &u16| given.insert(port) && TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    (0..100).map(|_| fastrand::u16(10_000..32_000)).find(is_free).context("no free port")
}

/// The settings of a node, or of each node of a cluster.
#[derive(Debug, Default)]
pub struct NodeBuilder {
    installation: Option<Installation>,
    config: String,
    plugins: Vec<String>,
    files: Vec<(String, String)>,
}

impl NodeBuilder {
    /// Launches this installation, instead of the one that [`Installation::find`] gives.
    pub fn installation(mut self, installation: &Installation) -> Self {
        self.installation = Some(installation.clone());
        self
    }

    /// Adds lines to `rabbitmq.conf`. `$DIR` stands for the folder of [`file`](Self::file).
    pub fn config(mut self, lines: &str) -> Self {
        self.config.extend(lines.lines().map(|line| format!("{}\n", line.trim())));
        self
    }

    /// Enables a plugin.
    pub fn plugin(mut self, name: &str) -> Self {
        self.plugins.push(name.to_owned());
        self
    }

    /// Puts a file where the node can read it.
    pub fn file(mut self, name: &str, text: &str) -> Self {
        self.files.push((name.to_owned(), text.to_owned()));
        self
    }

    /// Starts one node, and waits until it serves.
    pub fn start(self) -> Result<Node> {
        Ok(self.start_cluster(1)?.remove(0))
    }

    /// Starts the nodes of one cluster, and waits until all serve.
    pub fn start_cluster(self, size: usize) -> Result<Vec<Node>> {
        let installation = self.installation.clone().map_or_else(Installation::find, Ok)?;
        let site = Arc::new(Site::new(installation)?);
        let mut nodes = Vec::new();
        for index in 0..size {
            let mut node = self.lay_out(&site, index)?;
            node.restart()?;
            nodes.push(node);
        }
        Ok(nodes)
    }

    fn lay_out(&self, site: &Arc<Site>, index: usize) -> Result<Node> {
        let (name, port) = (format!("node{index}@localhost"), free_port()?);
        let folder = site.folder.join(format!("node{index}"));
        fs::create_dir_all(&folder)?;
        let own = self.config.replace("$DIR", &site.installation.inside(&folder).to_string_lossy());
        let mut config = format!("listeners.tcp.1 = 127.0.0.1:{port}\n{own}");
        if index > 0 {
            config += "cluster_formation.peer_discovery_backend = classic_config\n";
            config += "cluster_formation.classic_config.nodes.1 = node0@localhost\n";
            config += &format!("cluster_formation.classic_config.nodes.2 = {name}\n");
        }
        fs::write(folder.join("rabbitmq.conf"), config)?;
        fs::write(folder.join("plugins"), format!("[{}].", self.plugins.join(",")))?;
        for (name, text) in &self.files {
            fs::write(folder.join(name), text)?;
        }
        Ok(Node { server: None, name, port, peer_port: free_port()?, folder, site: site.clone() })
    }
}

/// What the nodes of a cluster share: a folder, and an Erlang port mapper of their own, so that no
/// daemon is left behind and no other RabbitMQ is disturbed.
#[derive(Debug)]
struct Site {
    _mapper: Supervised,
    _clean_up: Watchdog,
    mapper_port: u16,
    folder: PathBuf,
    installation: Installation,
}

impl Site {
    fn new(installation: Installation) -> Result<Self> {
        let mapper_port = free_port()?;
        let folder =
            installation.data_folder().join(format!("{}-{mapper_port}", std::process::id()));
        fs::create_dir_all(&folder)?;
        let _clean_up = Watchdog::removing(&folder)?;
        let mut mapper = installation.program(Path::new("epmd"));
        mapper.args(["-address", "127.0.0.1", "-port", &mapper_port.to_string()]);
        let _mapper = Supervised::spawn(&mut mapper, &folder.join("epmd.log"))?;
        Ok(Self { _mapper, _clean_up, mapper_port, folder, installation })
    }
}

/// A running node. Dropping it stops it and removes its data.
#[derive(Debug)]
pub struct Node {
    server: Option<Supervised>,
    name: String,
    port: u16,
    peer_port: u16,
    folder: PathBuf,
    site: Arc<Site>,
}

impl Node {
    /// Begins the settings of a node.
    pub fn builder() -> NodeBuilder {
        NodeBuilder::default()
    }

    /// The Erlang node name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The AMQP port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The URL, with the default login.
    pub fn url(&self) -> String {
        format!("amqp://guest:guest@127.0.0.1:{}", self.port)
    }

    /// The series that the node runs.
    pub fn series(&self) -> Result<Series> {
        self.site.installation.series().map_or_else(|| self.ctl(&["version"])?.parse(), Ok)
    }

    /// Ends the node with SIGKILL, and keeps its data.
    pub fn kill(&mut self) {
        self.server = None;
    }

    /// Kills the node if it runs, starts it on the same data and port, and waits until it serves.
    pub fn restart(&mut self) -> Result<()> {
        self.kill();
        let log = self.folder.join("console.log");
        let mut server = Supervised::spawn(&mut self.script("rabbitmq-server"), &log)?;
        let started = Instant::now();
        while !self.serves() {
            if server.has_exited() || started.elapsed() > BOOT_LIMIT {
                bail!("RabbitMQ did not start:\n{}", fs::read_to_string(&log).unwrap_or_default());
            }
            thread::sleep(Duration::from_millis(20));
        }
        self.server = Some(server);
        Ok(())
    }

    /// Freezes the node with SIGSTOP: its sockets stay open and nothing answers.
    pub fn freeze(&self) -> Result<()> {
        self.server.as_ref().context("the node is down")?.signal("STOP")
    }

    /// Lets a frozen node go on.
    pub fn thaw(&self) -> Result<()> {
        self.server.as_ref().context("the node is down")?.signal("CONT")
    }

    /// Runs `rabbitmqctl` on this node, and returns what it printed.
    pub fn ctl(&self, arguments: &[&str]) -> Result<String> {
        let output = self.script("rabbitmqctl").arg("--quiet").args(arguments).output()?;
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|o| String::from_utf8_lossy(o));
        ensure!(output.status.success(), "rabbitmqctl {arguments:?} failed: {stdout}{stderr}");
        Ok(stdout.into_owned())
    }

    /// Whether the node answers the protocol header with a method frame.
    fn serves(&self) -> bool {
        let greet = || {
            let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port))?;
            stream.set_read_timeout(Some(Duration::from_secs(2)))?;
            stream.write_all(b"AMQP\0\0\x09\x01")?;
            let mut first = [0];
            stream.read_exact(&mut first).map(|()| first == [1])
        };
        greet().unwrap_or(false)
    }

    fn script(&self, name: &str) -> Command {
        let installation = &self.site.installation;
        let own = installation.inside(&self.folder);
        let mut command = installation.script(name);
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("RABBITMQ_") {
                command.env_remove(name);
            }
        }
        command
            .current_dir(&self.folder)
            .env("HOME", installation.inside(&self.site.folder))
            .env("LC_ALL", "C.UTF-8")
            .env("ERL_EPMD_ADDRESS", "127.0.0.1")
            .env("ERL_EPMD_PORT", self.site.mapper_port.to_string())
            .env("RABBITMQ_NODENAME", &self.name)
            .env("RABBITMQ_DIST_PORT", self.peer_port.to_string())
            .env("RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS", ERLANG_FLAGS)
            .env("RABBITMQ_CTL_ERL_ARGS", ERLANG_FLAGS)
            .env("RABBITMQ_CONF_ENV_FILE", own.join("rabbitmq-env.conf"))
            .env("RABBITMQ_CONFIG_FILE", own.join("rabbitmq.conf"))
            .env("RABBITMQ_ADVANCED_CONFIG_FILE", own.join("advanced.config"))
            .env("RABBITMQ_ENABLED_PLUGINS_FILE", own.join("plugins"))
            .env("RABBITMQ_MNESIA_BASE", own.join("data"))
            .env("RABBITMQ_LOG_BASE", own.join("log"))
            .env("RABBITMQ_PID_FILE", own.join("pid"));
        command
    }
}
