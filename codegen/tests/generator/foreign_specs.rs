//! Specs that others publish. They are not in this repository.

use std::path::{Path, PathBuf};

use crate::{our_spec, overlay};

fn published(name: &str) -> PathBuf {
    let folder = std::env::var_os("AMQP_PUBLISHED_SPECS").expect("AMQP_PUBLISHED_SPECS is not set");
    crate::root().join(folder).join(name)
}

/// The generated code without its comments.
fn code(spec: &codegen::Spec) -> Vec<String> {
    let files = codegen::emit(spec).unwrap().0;
    let lines = files.values().flat_map(|text| text.lines());
    lines.filter(|line| !line.trim_start().starts_with("//")).map(str::to_owned).collect()
}

#[test]
#[ignore = "needs the published specs in AMQP_PUBLISHED_SPECS"]
fn published_extended_specs_give_our_wire_format_and_our_code() {
    for name in ["amqp0-9-1.extended.xml", "amqp0-9-1.stripped.extended.xml"] {
        let spec = overlay().read_spec(&published(name)).unwrap();
        assert_eq!(codegen::diff(&our_spec(), &spec), [""; 0], "{name}");
        assert!(code(&spec) == code(&our_spec()), "{name}");
    }
}

#[test]
#[ignore = "needs the published specs in AMQP_PUBLISHED_SPECS"]
fn published_plain_spec_lacks_the_extensions() {
    let spec = overlay().read_spec(&published("amqp0-9-1.xml")).unwrap();
    assert_eq!(spec.summary(), "6 classes, 53 methods, 14 properties, 24 constants");
    assert!(codegen::diff(&our_spec(), &spec).contains(&"basic.nack (60, 120): only in A".into()));
    assert!(!code(&spec).is_empty());
    let missing = spec.check_for_client().unwrap_err().to_string();
    assert!(missing.contains("basic.nack, confirm.select, confirm.select-ok"), "{missing}");
}

#[test]
#[ignore = "needs Debian's amqp-specs: run `cargo xtask test`"]
fn debian_specs_are_read_if_they_are_0_9_1_and_refused_if_not() {
    let mut read = 0;
    for folder in Path::new("/usr/share/amqp/specs").read_dir().unwrap().map(Result::unwrap) {
        let files = folder.path().read_dir().unwrap().map(|file| file.unwrap().path());
        for file in files.filter(|file| file.extension().is_some_and(|e| e == "xml")) {
            let result = overlay().read_spec(&file);
            if folder.file_name().to_string_lossy().starts_with("0-9-1") {
                codegen::emit(&result.unwrap()).unwrap();
                read += 1;
            } else {
                let message = result.unwrap_err().to_string();
                assert!(message.contains("only AMQP 0-9-1 is supported"), "{message}");
            }
        }
    }
    assert!(read >= 3);
}
