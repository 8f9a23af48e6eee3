//! A spec is refused with a message, or it generates.
#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use codegen::Overlay;

static OVERLAY: LazyLock<Overlay> = LazyLock::new(|| {
    Overlay::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../spec")).unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match OVERLAY.parse_spec(input) {
        Ok(spec) => {
            codegen::emit(&spec).unwrap();
            assert!(codegen::diff(&spec, &spec).is_empty());
        }
        Err(error) => assert!(error.to_string().starts_with("line ")),
    }
});
