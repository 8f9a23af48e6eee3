//! A spec, with the extension that follows a zero byte, is refused with a message or generates.
#![no_main]

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs, process};

use codegen::Overlay;

static OVERLAY: LazyLock<Overlay> = LazyLock::new(|| {
    Overlay::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../spec")).unwrap()
});

static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = env::temp_dir().join(format!("amqp-fuzz-{}", process::id()));
    fs::create_dir_all(&folder).map(|()| folder).unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match OVERLAY.parse_spec(input) {
        Ok(spec) => {
            codegen::emit(&spec).unwrap();
            assert!(codegen::compare(&spec, &spec).is_empty());
        }
        Err(error) => assert!(error.to_string().starts_with("line ")),
    }

    let Some(zero) = input.iter().position(|byte| *byte == 0) else { return };
    let Ok(plain) = OVERLAY.parse_spec(&input[..zero]) else { return };
    fs::write(FOLDER.join("spec"), &input[..zero]).unwrap();
    fs::write(FOLDER.join("extension.xml"), &input[zero + 1..]).unwrap();
    if let Ok(extended) = OVERLAY.read_extended_spec(&FOLDER.join("spec"), &FOLDER) {
        codegen::emit(&extended).unwrap();
        codegen::compare(&plain, &extended);
        codegen::compare(&extended, &plain);
    }
});
