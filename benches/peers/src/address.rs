//! Where a run connects to, in the parts that each client wants.

use std::path::PathBuf;

use anyhow::{Context, Result};

pub struct Address {
    /// With no query.
    pub url: String,
    pub host: String,
    pub port: u16,
    /// The CA's certificate, for TLS.
    pub ca: Option<PathBuf>,
}

impl Address {
    pub fn parse(url: &str) -> Result<Self> {
        let (url, ca) = url.split_once("?ca=").map_or((url, None), |(url, ca)| (url, Some(ca)));
        let authority = url.split(['@', '/']).nth(3).unwrap_or_default();
        let (host, port) = authority.split_once(':').context("the URL has no port")?;
        Ok(Self { url: url.into(), host: host.into(), port: port.parse()?, ca: ca.map(Into::into) })
    }

    pub fn host_and_port(&self) -> (&str, u16) {
        (&self.host, self.port)
    }
}
