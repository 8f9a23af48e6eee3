//! Tests that configure or disturb the broker, and so start one of their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use amqp_client::*;
use xtask::rabbitmq::{Node, free_port};

use crate::support::broker::{in_time, put};
use crate::support::certificates::Authority;
use crate::support::{code, next, recovered, says};

/// RABBIT-CR-DEMO: the user first, then the password when asked.
#[derive(Clone)]
struct ChallengeDemo;

impl Sasl for ChallengeDemo {
    fn name(&self) -> &str {
        "RABBIT-CR-DEMO"
    }

    fn respond(
        &mut self,
        credentials: &Credentials,
        challenge: Option<&[u8]>,
    ) -> Result<Vec<u8>, BoxError> {
        Ok(challenge.map_or(credentials.user().into(), |_| {
            format!("My password is {}", credentials.password()).into()
        }))
    }
}

async fn round_trip(config: Config) -> Result<ServerInfo> {
    let connection = Connection::connect(config).await?;
    let publisher = connection.publisher().await?;
    let queue = publisher.declare_queue(Queue::server_named()).await?;
    put(&publisher, "", &queue.name(), vec![7; 200_000]).await;
    assert_eq!(publisher.get(&queue).await?.unwrap().body().len(), 200_000);
    connection.close().await.map(|()| connection.server_info())
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn every_way_to_connect_works() {
    let (authority, [tls_port, v6_port, web_port]) =
        (Authority::new(), [(); 3].map(|()| free_port().unwrap()));
    let ((chain, key), (own_chain, own_key)) =
        (authority.issue(&["localhost"]), authority.issue(&["guest"]));
    let settings = format!(
        "listeners.tcp.2 = ::1:{v6_port}
        listeners.ssl.1 = 127.0.0.1:{tls_port}
        management.tcp.ip = 127.0.0.1
        management.tcp.port = {web_port}
        ssl_options.cacertfile = $DIR/ca.pem
        ssl_options.certfile = $DIR/chain.pem
        ssl_options.keyfile = $DIR/key.pem
        ssl_options.verify = verify_peer
        ssl_options.fail_if_no_peer_cert = true
        ssl_cert_login_from = common_name
        auth_mechanisms.1 = PLAIN
        auth_mechanisms.2 = AMQPLAIN
        auth_mechanisms.3 = EXTERNAL
        auth_mechanisms.4 = RABBIT-CR-DEMO
        auth_mechanisms.5 = ANONYMOUS"
    );
    let builder = Node::builder()
        .config(&settings)
        .plugin("rabbitmq_auth_mechanism_ssl")
        .plugin("rabbitmq_management");
    let builder = builder.plugin("rabbitmq_consistent_hash_exchange");
    let node = builder
        .file("ca.pem", &authority.pem())
        .file("chain.pem", &chain)
        .file("key.pem", &key)
        .start()
        .unwrap();
    let files = tempfile::tempdir().unwrap();
    let [ca, cert, key] =
        [("ca", authority.pem()), ("cert", own_chain), ("key", own_key)].map(|(name, text)| {
            std::fs::write(files.path().join(name), text).unwrap();
            files.path().join(name).display().to_string()
        });
    let url = |text: String| Config::from_url(&text).unwrap();
    let plain = || url(node.url());
    let secure = format!("amqps://localhost:{tls_port}?cacertfile={ca}");
    let with_identity = format!("{secure}&certfile={cert}&keyfile={key}");

    in_time(async {
        // The node opens its ports one by one.
        for (host, port) in [("127.0.0.1", tls_port), ("127.0.0.1", web_port), ("::1", v6_port)] {
            while tokio::net::TcpStream::connect((host, port)).await.is_err() {}
        }
        let tuned = plain()
            .frame_max(8192)
            .channel_max(9)
            .heartbeat(Duration::from_secs(7))
            .tcp_keepalive(Duration::MAX);
        let tuned = tuned.tcp_send_buffer(1 << 16).tcp_receive_buffer(1 << 16);
        let info = round_trip(tuned).await.unwrap();
        assert_eq!(
            (info.frame_max, info.channel_max, info.heartbeat),
            (8192, 9, Some(Duration::from_secs(7)))
        );
        assert_eq!(info.properties.get_str("product"), Some("RabbitMQ"));

        round_trip(url(format!("amqp://[::1]:{v6_port}"))).await.unwrap();
        round_trip(url(format!(
            "amqp://127.0.0.1:{},127.0.0.1:{}",
            free_port().unwrap(),
            node.port()
        )))
        .await
        .unwrap();
        round_trip(plain().mechanisms([Mechanism::amqplain()])).await.unwrap();
        round_trip(plain().mechanisms([Mechanism::custom(ChallengeDemo)])).await.unwrap();
        round_trip(url(format!("{with_identity}&auth_mechanism=external")).credentials("", ""))
            .await
            .unwrap();
        let anonymous =
            round_trip(plain().credentials("", "").mechanisms([Mechanism::anonymous()])).await;
        if info.properties.get_str("version").unwrap().starts_with("3.") {
            says(&anonymous.unwrap_err(), "none of [ANONYMOUS]");
        } else {
            anonymous.unwrap();
        }
        crate::examples::run("tls", &with_identity, &[]).await.succeeded();
        let no_ca = format!("amqps://localhost:{tls_port}?certfile={cert}&keyfile={key}");
        let system_roots =
            crate::examples::example("tls", &no_ca, &[]).env("SSL_CERT_FILE", &ca).output().await;
        assert!(system_roots.unwrap().status.success());

        for (config, hint) in [
            (plain().credentials("guest", "hunter2"), "check the user and password"),
            (plain().vhost("missing"), "check that the vhost \"missing\" exists"),
            (url(format!("amqp://127.0.0.1:{tls_port}")), "use amqps://"),
            (url(format!("amqp://127.0.0.1:{web_port}")), "management UI"),
            (
                url(format!("amqps://localhost:{}?cacertfile={ca}", node.port())),
                "is this a TLS port?",
            ),
            (url(secure), "client certificate"),
        ] {
            let error = round_trip(config).await.unwrap_err();
            says(&error, hint);
            assert!(!format!("{error:?}").contains("hunter2"));
        }

        // The third call comes only after the broker was handed the second secret.
        let (calls, third) = (AtomicU32::new(0), Arc::new(tokio::sync::Notify::new()));
        let signal = third.clone();
        let renewing = plain()
            .connection_name("renewing")
            .local_address([127, 0, 0, 2].into())
            .recovery(Recovery::off());
        let renewing = renewing.credential_provider(move || {
            if calls.fetch_add(1, Ordering::Relaxed) == 2 {
                signal.notify_one();
            }
            async { Ok(Credentials::new("guest", "guest").expires_in(Duration::from_millis(300))) }
        });
        let channel = Connection::connect(renewing).await.unwrap().channel().await.unwrap();
        third.notified().await;
        channel.declare_exchange(Exchange::custom("hashed", "x-consistent-hash")).await.unwrap();
        let listed = node.ctl(&["list_connections", "peer_host", "client_properties"]).unwrap();
        assert!(
            listed.lines().any(|line| line.starts_with("127.0.0.2") && line.contains("renewing")),
            "{listed}"
        );
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn limits_alarms_timeouts_and_a_restart_are_survived() {
    let settings = "max_message_size = 110000000\nconsumer_timeout = 8000";
    let mut node = Node::builder()
        .config(settings)
        .file("advanced.config", "[{rabbit, [{channel_tick_interval, 200}]}].")
        .start()
        .unwrap();
    in_time(async {
        let connection = Connection::connect(node.url()).await.unwrap();
        let (publisher, mut events) =
            (connection.publisher().reopen().await.unwrap(), connection.events());
        // From 4.3 on, only quorum queues time their consumers out.
        for queue in [Queue::classic("q"), Queue::quorum("slow"), Queue::stream("log")] {
            publisher.declare_queue(queue).await.unwrap();
        }
        let mut reader = connection.channel().await.unwrap().consume("log").await.unwrap();
        let mut consumer =
            connection.channel().await.unwrap().consume("q").resubscribe().await.unwrap();

        let mut huge = vec![0; 101 << 20];
        fastrand::Rng::with_seed(1).fill(&mut huge);
        let huge = Bytes::from(huge);
        put(&publisher, "", "q", huge.clone()).await;
        let (message, acker) = next(&mut consumer).await.split();
        acker.ack().unwrap();
        assert!(*message.body() == huge);

        put(&publisher, "", "slow", "").await;
        let mut slow = connection.channel().await.unwrap().consume("slow").await.unwrap();
        let _never_settled = next(&mut slow).await;

        let too_large = publisher.publish("", "q", vec![0; 110_000_001]).await.unwrap();
        let behind = publisher.publish("", "nowhere", "").await.unwrap();
        says(&too_large.await.unwrap_err(), "larger than configured max size");
        assert_eq!(code(behind.await), 406);
        assert_eq!(slow.next().await.unwrap().unwrap_err().kind(), ErrorKind::AckTimeout);

        says(&events.next().await.unwrap(), "reopening a channel");
        node.ctl(&["set_vm_memory_high_watermark", "0"]).unwrap();
        let impatient = Connection::connect(
            Config::from_url(&node.url()).unwrap().close_timeout(Duration::from_millis(300)),
        )
        .await
        .unwrap();
        drop(impatient.publisher().await.unwrap().publish("", "nowhere", "x").await.unwrap());
        let held = publisher.publish("", "nowhere", "x").await.unwrap();
        says(&events.next().await.unwrap(), "blocked: low on memory");
        assert_eq!(impatient.close().await.unwrap_err().kind(), ErrorKind::Timeout);
        node.ctl(&["set_vm_memory_high_watermark", "0.4"]).unwrap();
        held.await.unwrap();

        node.restart().unwrap();
        recovered(&mut events).await;
        put(&publisher, "", "q", "after the restart").await;
        assert_eq!(next(&mut consumer).await.body(), "after the restart");
        // The stream's replica starts after the node's ports open, and refuses both until then.
        let entry = Message::new("logged").mandatory();
        while publisher.publish("", "log", entry.clone()).await.unwrap().await.is_err() {}
        assert_eq!(next(&mut reader).await.body(), "logged");
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_stalled_no_ack_consumer_and_a_missing_user_are_outlasted() {
    // RabbitMQ drops a link that is not read for this long. Its default is 30 s.
    let node = Node::builder().config("tcp_listen_options.send_timeout = 1000").start().unwrap();
    in_time(async {
        let config = Config::from_url(&node.url()).unwrap().delivery_buffer(1 << 20);
        let connection = Connection::connect(config).await.unwrap();
        let (channel, mut events) = (connection.publisher().await.unwrap(), connection.events());
        channel.declare_queue(Queue::classic("q")).await.unwrap();
        let batch = (0..5000).map(|number| ("", "q", format!("{number:<10000}")));
        channel.publish_batch(batch).await.unwrap();
        let mut consumer = channel.consume("q").no_ack().await.unwrap();
        assert!(tokio::time::timeout(Duration::from_secs(4), events.next()).await.is_err());
        assert!(channel.inspect_queue("q").await.unwrap().message_count() > 4500);
        for number in 0..5000 {
            assert_eq!(next(&mut consumer).await.text().unwrap().trim(), number.to_string());
        }

        // The reply shows that the client's acks have arrived.
        channel.inspect_queue("q").await.unwrap();

        // This closes the user's connections too.
        let ctl = |line: &str| node.ctl(&line.split(' ').collect::<Vec<_>>()).unwrap();
        ctl("delete_user guest");
        while !matches!(events.next().await.unwrap(), ConnectionEvent::Retrying { attempt: 7, .. })
        {
        }
        ctl("add_user guest guest");
        ctl("set_permissions guest .* .* .*");
        recovered(&mut events).await;
        put(&channel, "", "q", "back").await;
        assert_eq!(next(&mut consumer).await.body(), "back");
    })
    .await;
}
