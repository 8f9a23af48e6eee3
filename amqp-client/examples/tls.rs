//! Connects over TLS. Either name the files in the URL:
//!
//! `AMQP_URL='amqps://rabbit?cacertfile=ca.pem&certfile=me.pem&keyfile=me.key' tls`
//!
//! or give them as arguments, which also logs in with the certificate: `tls CA CERT KEY`.

use amqp_client::{Config, Connection, Mechanism, Result, Tls};

#[tokio::main]
async fn main() -> Result<()> {
    let mut config = Config::from_env()?;
    if let [ca, chain, key] = &std::env::args_os().skip(1).collect::<Vec<_>>()[..] {
        config = config
            .tls(Tls::new().ca_file(ca).identity_files(chain, key))
            .mechanisms([Mechanism::external()]);
    }
    let connection = Connection::connect(config).await?;
    println!("connected to {}", connection.server_info().host);
    connection.close().await
}
