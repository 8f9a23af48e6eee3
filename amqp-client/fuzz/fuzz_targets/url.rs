//! No URL panics, and none gets its password into an error or `Debug`.
#![no_main]

use amqp_client::Config;

const SECRET: &str = "s3cr3t";

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _ = Config::from_url(text);
    let text = text
        .to_lowercase()
        .replace("3cr", "")
        .replace("%33", "")
        .replace("%63", "")
        .replace("%72", "");
    let mut parts = text.splitn(3, '|').chain(["", "", ""]);
    let [before, after, query] = [(); 3].map(|()| parts.next().unwrap());
    let shown = format!(
        "{:?}",
        Config::from_url(&format!("amqps://user:{before}{SECRET}{after}@host/{query}"))
    );
    assert!(text.contains("3cr") || !shown.contains(SECRET), "{shown}");
    assert!(!shown.contains(char::is_control));
});
