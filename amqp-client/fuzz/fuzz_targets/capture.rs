//! The command's reader of captures ends on any file, and makes no frame out of nothing.
#![no_main]

#[allow(dead_code)]
#[path = "../../cli/src/capture/mod.rs"]
mod capture;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut accounted = 0;
    let _ = capture::read(file, None, |_, event| {
        accounted += match event {
            capture::Event::Protocol(_) => 8,
            capture::Event::Frame(frame) => {
                assert!(!frame.to_string().contains(char::is_control));
                frame.as_bytes().len() as u64
            }
            capture::Event::Skipped(bytes) => bytes,
            capture::Event::Gap(_) => 0,
        };
        Ok(())
    });
    assert!(accounted <= file.len() as u64);
});
