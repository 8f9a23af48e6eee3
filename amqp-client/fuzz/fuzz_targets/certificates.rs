//! No file of certificates or keys panics, or gets its password into an error.
#![no_main]

use amqp_client::{Config, Connection, Tls};

const PASSWORD: &str = "s3 &cret";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let unverified = Tls::new().danger_accept_any_certificate();
    for tls in [Tls::new().ca_pem(bytes), unverified.identity_pem(bytes, bytes)] {
        let hangs_up = |_| async { Ok(tokio::io::duplex(1).0) };
        let config = Config::new().tls(tls.key_password(PASSWORD)).connector(hangs_up);
        let error = runtime.block_on(Connection::connect(config)).unwrap_err();
        // A panic on the thread that reads the files comes back as an error.
        let shown = error.to_string();
        assert!(!shown.contains("panicked") && !shown.contains(PASSWORD), "{shown}");
    }
});
