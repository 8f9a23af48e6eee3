//! The command's reader of dumps ends on any file, and what it reads is written and read back the same.
#![no_main]

#[allow(dead_code)]
#[path = "../../cli/src/formats"]
mod formats {
    pub mod dump;
    mod json;
    mod lines;
}

use formats::dump;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut reader = dump::Reader::new(file, 131_072);
    while let Ok(Some(message)) = reader.next() {
        let mut line = Vec::new();
        dump::write(&mut line, &message);
        assert!(line.is_ascii() && !dump::is_torn(&line));
        let again = dump::Reader::new(&line[..], 131_072).next().unwrap().unwrap();
        assert_eq!((again.body(), again.properties()), (message.body(), message.properties()));
        assert_eq!(again.headers().as_bytes(), message.headers().as_bytes());
        assert_eq!(again.routing_key(), message.routing_key());
    }
});
