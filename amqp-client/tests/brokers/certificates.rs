//! Certificates and keys as `openssl` makes them, against a RabbitMQ that asks for the client's.

use std::fs;
use std::process::Command;

use amqp_client::*;
use tempfile::TempDir;
use xtask::rabbitmq::{Node, free_port};

use crate::support::broker::in_time;
use crate::support::says;

const MAKE_FILES: &str = r#"
set -e
key() { openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:${2:-P-256} -out $1.key; }
self_sign() { openssl req -x509 -key $1.key -subj /CN=$1 -out $1.pem -addext $HOST; }
# issue NAME ISSUER EXTENSION [DAYS]
issue() {
    echo "$3" > extension
    openssl req -new -key $1.key -subj /CN=$1 |
        openssl x509 -req -CA $2.pem -CAkey $2.key -set_serial $$ -days ${4:-9} -out $1.pem ${3:+-extfile extension}
}
HOST=subjectAltName=DNS:localhost
for name in ca middle server self deep old v1; do key $name; done
key p521 P-521
openssl genpkey -algorithm RSA -out me.key
self_sign ca; self_sign self
issue middle ca basicConstraints=CA:TRUE
issue server ca $HOST; issue p521 ca $HOST; issue deep middle $HOST; issue v1 ca
issue me middle extendedKeyUsage=clientAuth; issue old ca extendedKeyUsage=clientAuth -1
cat middle.pem >> deep.pem
cat me.pem middle.pem > chain.pem
cat middle.pem me.pem me.key > reversed.pem
for name in ca me middle; do openssl x509 -in $name.pem -outform DER -out $name.der; done
cat me.der middle.der > chain.der
openssl pkey -in me.key -outform DER -out key.der
openssl x509 -in ca.pem -addtrust serverAuth -out trusted.pem
openssl crl2pkcs7 -nocrl -certfile ca.pem -out ca.p7b
lock() { name=$1; shift; openssl "$@" -passout 'pass:s3 &cret' -out $name; }
lock aes.key pkcs8 -topk8 -in me.key
lock aes.der pkcs8 -topk8 -in me.key -outform DER
lock des.key pkcs8 -topk8 -in me.key -v2 des3
lock scrypt.key pkcs8 -topk8 -in me.key -scrypt -scrypt_N 16
lock old-aes.key rsa -in me.key -traditional -aes256
lock old-des.key rsa -in me.key -traditional -des3
lock me.p12 pkcs12 -export -in chain.pem -inkey me.key
lock old.p12 pkcs12 -export -in chain.pem -inkey me.key -legacy
openssl pkcs12 -export -in chain.pem -inkey me.key -passout pass: -out open.p12
"#;

const PASSWORD: &str = "password=s3%20%26cret";

struct Site {
    files: TempDir,
    port: u16,
    _node: Node,
}

impl Site {
    async fn showing(server: &str, settings: &str) -> Self {
        let (files, port) = (tempfile::tempdir().unwrap(), free_port().unwrap());
        let made =
            Command::new("sh").args(["-c", MAKE_FILES]).current_dir(&files).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        let text = |name: &str| fs::read_to_string(files.path().join(name)).unwrap();
        let node = Node::builder()
            .config(&format!(
                "listeners.ssl.1 = 127.0.0.1:{port}
                ssl_options.cacertfile = $DIR/ca.pem
                ssl_options.certfile = $DIR/own.pem
                ssl_options.keyfile = $DIR/own.key
                {settings}"
            ))
            .file("ca.pem", &text("ca.pem"))
            .file("own.pem", &text(&format!("{server}.pem")))
            .file("own.key", &text(&format!("{server}.key")))
            .start()
            .unwrap();
        // The node opens its ports one by one.
        in_time(async {
            while tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_err() {}
        })
        .await;
        Self { files, port, _node: node }
    }

    async fn connect(&self, query: &str) -> Result<()> {
        let query = query.replace("file=", &format!("file={}/", self.files.path().display()));
        let url = format!("amqps://localhost:{}?{query}", self.port);
        Connection::connect(url).await?.close().await
    }

    async fn refuses(&self, query: &str, cause: &str) {
        let error = self.connect(query).await.expect_err(query);
        says(&error, cause);
        assert!(!format!("{error:?}").contains("cret"));
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn every_format_of_a_client_identity_is_read() {
    let asks = "ssl_options.verify = verify_peer\nssl_options.fail_if_no_peer_cert = true";
    let site = Site::showing("deep", asks).await;
    let locked = ["aes.key", "aes.der", "des.key", "scrypt.key", "old-aes.key", "old-des.key"];
    let locked = locked.map(|key| format!("certfile=chain.pem&keyfile={key}"));
    for identity in locked.iter().map(String::as_str).chain(["certfile=me.p12", "certfile=old.p12"])
    {
        let query = format!("cacertfile=ca.pem&{identity}");
        site.connect(&format!("{query}&{PASSWORD}")).await.expect(identity);
        site.refuses(&query, "give its password").await;
        site.refuses(&format!("{query}&password=secret"), "the password is wrong").await;
    }
    for query in [
        "cacertfile=ca.der&certfile=chain.der&keyfile=key.der",
        "cacertfile=trusted.pem&certfile=reversed.pem&depth=1",
        "cacertfile=ca.pem&certfile=open.p12",
        "cacertfile=ca.pem&certfile=v1.pem&keyfile=v1.key",
        "cacertfile=deep.pem&certfile=open.p12",
    ] {
        site.connect(query).await.expect(query);
    }
    for (identity, cause) in [
        ("", "need a client certificate"),
        ("certfile=me.pem&keyfile=me.key", "intermediate certificates"),
        ("certfile=old.pem&keyfile=old.key", "client certificate"),
        ("certfile=me.pem&keyfile=v1.key", "belongs to no certificate"),
        ("certfile=p521.pem&keyfile=p521.key", "P-256 or P-384"),
        ("certfile=me.pem", "holds no private key"),
        ("certfile=open.p12&depth=0", "`depth`"),
        ("cacertfile=ca.p7b", "openssl pkcs7"),
    ] {
        site.refuses(&format!("cacertfile=ca.pem&{identity}"), cause).await;
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_self_signed_certificate_is_trusted_by_naming_it() {
    let site = Site::showing("self", "").await;
    site.connect("cacertfile=self.pem").await.unwrap();
    site.refuses("cacertfile=ca.pem", "name that very certificate").await;
    site.refuses("cacertfile=self.pem&server_name_indication=other", "subjectAltName").await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_broker_certificate_that_cannot_be_verified_is_explained() {
    let site = Site::showing("v1", "").await;
    site.connect("verify=verify_none").await.unwrap();
    site.refuses("cacertfile=ca.pem", "subjectAltName").await;
    Site::showing("p521", "").await.refuses("cacertfile=ca.pem", "P-521").await;
}
