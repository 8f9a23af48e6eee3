use std::time::Duration;

use crate::config::{Config, CredentialSource};

fn parts(url: &str) -> String {
    let config = Config::from_url(url).unwrap();
    let CredentialSource::Fixed(login) = &config.credentials else { unreachable!() };
    let hosts: Vec<_> =
        config.endpoints().iter().map(|h| format!("{} {}", h.name(), h.port())).collect();
    format!("{}|{}|{}|{}", login.user(), login.password(), hosts.join(","), config.vhost)
}

#[test]
fn each_part_is_read_or_defaulted() {
    for (url, expected) in [
        ("amqp://user:pass@host:10000/vhost", "user|pass|host 10000|vhost"),
        ("amqp://user:passw%23rd@host:10000/vhost", "user|passw#rd|host 10000|vhost"),
        ("amqp://user%61:%61pass@ho%61st:10000/v%2fhost", "usera|apass|hoast 10000|v/host"),
        ("amqp://", "guest|guest|localhost 5672|/"),
        ("amqp://:@/", "||localhost 5672|/"),
        ("amqp://user@", "user|guest|localhost 5672|/"),
        ("amqp://user:pass@", "user|pass|localhost 5672|/"),
        ("amqp://:10000", "guest|guest|localhost 10000|/"),
        ("amqp:///vhost", "guest|guest|localhost 5672|vhost"),
        ("amqp://h", "guest|guest|h 5672|/"),
        ("amqp://h/", "guest|guest|h 5672|/"),
        ("amqp://h/%2f", "guest|guest|h 5672|/"),
        ("amqp://h/%2Ffoo", "guest|guest|h 5672|/foo"),
        ("amqp://u:p@[::1]/v", "u|p|::1 5672|v"),
        ("amqp://us%3Aer:p%40%23@h", "us:er|p@#|h 5672|/"),
        ("amqp://a:1, b,[::1]:3", "guest|guest|a 1,b 5672,::1 3|/"),
        ("amqp://h//", "guest|guest|h 5672|/"),
        ("pyamqp://guest@h//?heartbeat=1", "guest|guest|h 5672|/"),
        ("amqp://h//foo", "guest|guest|h 5672|/foo"),
        ("\"amqp://u:p@h/v\"\r\n", "u|p|h 5672|v"),
        (" 'amqp://h ' ", "guest|guest|h 5672|/"),
        ("\u{feff} AMQP://H \r\n", "guest|guest|h 5672|/"),
    ] {
        assert_eq!(parts(url), expected, "{url}");
    }
}

#[test]
fn a_bad_url_names_the_cause_and_never_the_password() {
    for (url, cause) in [
        ("https://host", "must start with amqp://"),
        ("\"amqp://host", "quotes"),
        ("amqp://u:qq@a;amqp://u:qq@b", "amqp://one,two"),
        ("amqp://h?connection_attempts=3", "Recovery::max_attempts"),
        ("amqps://h?password=qq&zz", "%26"),
        ("amqp://foo:bar:baz", "port"),
        ("amqp://foo[::1]", "host"),
        ("amqp://foo:[::1]", "port"),
        ("amqp://[::1]foo", "port"),
        ("amqp://foo:1000xyz", "port"),
        ("amqp://foo:1000000", "port"),
        ("amqp://a,,b", "empty entry"),
        ("amqp://h/a/b", "%2F"),
        ("amqp://foo%1", "hex"),
        ("amqp://foo%1x", "hex"),
        ("amqp://foo%xy", "hex"),
        ("amqp://u:qq#zz@h", "escape"),
        ("amqp://u:12/zz@h", "escape"),
        ("amqp://u:12?zz@h", "escape"),
        ("amqp://u:qq%zz@h", "escape"),
        ("amqp://u:qqzz", "port"),
        ("amqp://h?hartbeat=1", "\"hartbeat\""),
        ("amqp://h?password=qq", "\"password\""),
        ("amqp://h?heartbeat=soon", "heartbeat is not"),
        ("amqp://h?cacertfile=ca.pem", "needs amqps"),
    ] {
        let message = Config::from_url(url).unwrap_err().to_string();
        assert!(message.contains(cause), "{url}: {message}");
        assert!(!message.contains("qq") && !message.contains("zz"), "{message}");
    }
    assert!(!format!("{:?}", Config::from_url("amqp://u:hunter2@h")).contains("hunter2"));
}

#[test]
fn parameters_are_applied() {
    let url = "amqp://h?Heartbeat=5&connection_timeout=250&channel_max=9&frame_max=8192\
        &auth_mechanism=EXTERNAL&auth_mechanism=plain";
    let config = Config::from_url(url).unwrap();
    assert_eq!(config.heartbeat, Some(Duration::from_secs(5)));
    assert_eq!(config.connect_timeout, Duration::from_millis(250));
    assert_eq!((config.channel_max, config.frame_max), (9, 8192));
    assert_eq!(format!("{:?}", config.mechanisms), "[EXTERNAL, PLAIN]");
}

#[cfg(feature = "tls")]
#[test]
fn tls_parameters_are_applied_in_bunnys_spelling_too() {
    let tls = |query| Config::from_url(&format!("amqps://h?{query}")).unwrap().tls.unwrap();
    assert_eq!(parts("amqps://h"), "guest|guest|h 5671|/");
    assert!(!tls("verify=true&fail_if_no_peer_cert=true").unverified);
    assert!(tls("verify=verify_none").unverified);
    assert!(!format!("{:?}", tls("password=hunter2")).contains("hunter2"));
    assert!(tls("server_name_indication=disable").without_sni);
    assert_eq!(tls("server_name_indication=x").server_name.unwrap(), "x");
    assert_eq!(format!("{:?}", tls("certfile=/C&keyfile=/K").identity), r#"Some(("/C", "/K"))"#);
}
