use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use amqp_client::ByteStr;
use amqp_management::{Definitions, Finding, Severity, Snapshot};
use clap::Args;
use serde_json::json;

use crate::failure::{Failure, Result};
use crate::formats::json;
use crate::options::{self, Options};
use crate::terminal::{self, Form, Output, Styles};

const MAX_FILE: u64 = 256 << 20;

/// Find the policies, limits and missing bindings that would lose messages
///
/// It only reads, from a live broker (--management) or from an export (--definitions), and exits with
/// 3 if a message could be lost. With no --topology it checks the retry, parking and delay queues that
/// it knows by their names, and the workers' queues that those belong to.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp audit --management https://auditor:secret@rabbit:15671 --vhost orders
  amqp audit --management https://auditor:secret@rabbit:15671 --topology billing.json
  rabbitmqctl export_definitions - | amqp audit --definitions -")]
pub struct Audit {
    /// Audit this export of a broker's definitions, or - for standard input
    #[arg(long, value_name = "FILE")]
    definitions: Option<PathBuf>,
    /// What a program needs, as its `Definitions::to_json` wrote it
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// The vhost [default: that of the topology, or else all]
    #[arg(long)]
    vhost: Option<String>,
}

impl Audit {
    pub async fn run(self, options: &Options) -> Result {
        let needs = self.topology.as_deref().map(|path| read(path, Definitions::from_json));
        let needs = needs.transpose()?;
        let vhost = self.vhost.as_deref().or(needs.as_ref().map(|needs| &*needs.vhost));
        let user = needs.as_ref().map(|needs| &*needs.user);
        let (mut out, mut queues, mut losses, mut warnings) = (Vec::new(), 0, 0, 0);
        for snapshot in self.snapshots(vhost, user, options).await? {
            let topology =
                needs.as_ref().map_or_else(|| snapshot.topology(), |it| it.topology.clone());
            queues += topology.queues.len();
            for finding in snapshot.audit(&topology, user) {
                *(if finding.severity == Severity::Loss { &mut losses } else { &mut warnings }) +=
                    1;
                show(&mut out, &finding, snapshot.vhost(), options.form());
            }
        }
        Output::open()?.write(out).await?;
        let summary = format!("queues checked: {queues}, losses: {losses}, warnings: {warnings}");
        if losses > 0 {
            return Err(Failure::refused(format_args!("messages could be lost ({summary})")));
        }
        if options.form() == Form::Text {
            let hint =
                if queues == 0 { ". None has one of our names: pass --topology" } else { "" };
            terminal::note(format_args!("{summary}{hint}"));
        }
        Ok(())
    }

    /// A file is audited even if the environment names an API.
    async fn snapshots(
        &self,
        vhost: Option<&str>,
        user: Option<&str>,
        options: &Options,
    ) -> Result<Vec<Snapshot>> {
        let mut snapshots = Vec::new();
        if let Some(path) = &self.definitions {
            snapshots = read(path, Snapshot::from_definitions)?;
            snapshots.retain(|it| vhost.zip(it.vhost()).is_none_or(|(wanted, its)| wanted == its));
            let missing = format!("the definitions have no vhost {:?}", vhost.unwrap_or_default());
            return if snapshots.is_empty() { Err(Failure::usage(missing)) } else { Ok(snapshots) };
        }
        let neither = || Failure::usage("an audit needs --management URL or --definitions FILE");
        let management = options.management()?.ok_or_else(neither)?;
        let vhosts = match vhost {
            Some(vhost) => vec![vhost.to_owned()],
            None => management.vhosts().await?,
        };
        for name in &vhosts {
            snapshots.push(management.snapshot(name, user).await.map_err(|error| match vhost {
                None => Failure::from(error).then("--vhost audits only one vhost"),
                Some(_) => error.into(),
            })?);
        }
        let blind = "the login has permissions in no vhost, so there is nothing that it can audit";
        if snapshots.is_empty() { Err(Failure::usage(blind)) } else { Ok(snapshots) }
    }
}

fn read<T>(
    path: &Path,
    parse: impl Fn(&[u8]) -> std::result::Result<T, amqp_management::Error>,
) -> Result<T> {
    let mut bytes = Vec::new();
    let reading = options::open(path)?.take(MAX_FILE + 1).read_to_end(&mut bytes);
    let parsed = match reading.map_err(|error| options::unreadable(path, &error))? as u64 {
        ..=MAX_FILE => parse(&bytes).map_err(|error| error.to_string()),
        _ => Err("it has more than 256 MiB".into()),
    };
    let invalid = |cause| std::io::Error::new(std::io::ErrorKind::InvalidData, cause);
    parsed.map_err(|cause| options::unreadable(path, &invalid(cause)))
}

fn show(out: &mut Vec<u8>, finding: &Finding, vhost: Option<&str>, form: Form) {
    let Finding { severity, subject, problem, fix, .. } = finding;
    if form == Form::Json {
        let severity = severity.to_string();
        let line = json!({
            "severity": severity, "vhost": vhost, "subject": subject, "problem": problem, "fix": fix,
        });
        return json::write_line(out, &line);
    }
    let Styles { strong, bad, .. } = Styles::detect();
    let style = if *severity == Severity::Loss { bad } else { strong };
    let place = vhost.map(|vhost| format!(" in {vhost:?}")).unwrap_or_default();
    let [what, fix] = [format!("{subject}{place} {problem}"), fix.clone()].map(ByteStr::from);
    let _ = writeln!(out, "{style}{severity:8}{style:#} {what}\n         Fix: {fix}");
}
