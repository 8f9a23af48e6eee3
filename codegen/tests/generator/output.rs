use std::fs;
use std::path::Path;
use std::process::Command;

use codegen::Change;

use crate::{SMALL, copy, our_spec, parse, root};

#[test]
fn the_checked_in_code_is_current() {
    let folder = root().join("amqp-protocol/src/generated");
    let changes = codegen::emit(&our_spec()).unwrap().compare(&folder).unwrap();
    assert_eq!(changes, [], "run `cargo xtask regen`");
}

#[test]
fn our_spec_has_all_that_the_client_needs() {
    our_spec().check_for_protocol().unwrap();
    our_spec().check_for_client().unwrap();
}

#[test]
fn what_is_deprecated_says_so() {
    let output =
        codegen::emit(&parse(SMALL.replace(r#""buy" index"#, r#""buy" deprecated="1" index"#)));
    assert_eq!(output.unwrap().0["classes/shop.rs"].matches("/// Deprecated").count(), 1);
}

#[test]
fn only_a_reply_code_becomes_one() {
    let constants = r#"<constant name="reply-timeout-ms" value="30000"/>
        <constant name="reply-partial" value="206"/><domain"#;
    let output = codegen::emit(&parse(SMALL.replace("<domain", constants))).unwrap().0;
    assert!(output["constants.rs"].contains("pub const REPLY_TIMEOUT_MS: u32 = 30000;"));
    assert!(!output["reply_code.rs"].contains("REPLY_TIMEOUT_MS"));
    assert!(output["reply_code.rs"].contains("pub const REPLY_PARTIAL: Self = Self(206);"));
}

#[test]
fn writing_creates_repairs_and_prunes() {
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path().join("missing");
    let output = codegen::emit(&parse(SMALL)).unwrap();
    assert_eq!(output.write(&folder).unwrap().len(), output.0.len());
    fs::write(folder.join("method.rs"), b"\xff not Rust").unwrap();
    fs::write(folder.join("classes/old.rs"), "").unwrap();
    let expected = [Change::Stale("method.rs".into()), Change::Orphaned("classes/old.rs".into())];
    assert_eq!(output.write(&folder).unwrap(), expected);
    assert_eq!(output.compare(&folder).unwrap(), []);
}

#[test]
fn doc_text_is_escaped() {
    let text = "1. [a](b) &lt;b&gt; `c` *d* http://e \u{202e}\n\n    # f";
    let output = codegen::emit(&parse(SMALL.replace("Café au lait.", text))).unwrap();
    let expected = "/// 1\\. \\[a\\](b) \\<b\\> \\`c\\` \\*d\\* http\\://e\n///\n/// \\# f\n";
    assert!(output.0["classes/shop.rs"].contains(expected), "{}", output.0["classes/shop.rs"]);
}

#[test]
fn a_new_class_compiles_round_trips_and_documents() {
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR")).join("new-class");
    let package = scratch.join("package");
    let _ = fs::remove_dir_all(&package);
    copy(&root().join("amqp-protocol/src"), &package.join("src"));
    fs::copy(root().join("amqp-protocol/README.md"), package.join("README.md")).unwrap();
    fs::copy(root().join("Cargo.lock"), package.join("Cargo.lock")).unwrap();
    let manifest = "[workspace]\n[package]\nname = 'amqp-protocol'\nedition = '2024'\n\
        [dependencies]\nbytes = '1'\n[features]\nserde = []\nstd = []\ntokio-util = []\n\
        [lints.rust]\nwarnings = 'deny'\nmissing_docs = 'deny'\n";
    fs::write(package.join("Cargo.toml"), manifest).unwrap();
    fs::create_dir(package.join("tests")).unwrap();
    fs::write(package.join("tests/new.rs"), include_str!("../fixtures/extra_class.rs")).unwrap();

    let extra = concat!(include_str!("../fixtures/extra_class.xml"), "</amqp>");
    let xml =
        fs::read_to_string(root().join("spec/amqp0-9-1.xml")).unwrap().replace("</amqp>", extra);
    codegen::emit(&parse(xml)).unwrap().write(&package.join("src/generated")).unwrap();

    let cargo = |command: &str| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.arg(command).current_dir(&package).env("CARGO_TARGET_DIR", scratch.join("target"));
        let output = cargo.output().unwrap();
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{printed}");
        printed
    };
    assert!(cargo("test").contains("the_new_class_round_trips ... ok"));
    cargo("doc");
    let page =
        fs::read_to_string(scratch.join("target/doc/amqp_protocol/match/index.html")).unwrap();
    assert!(page.contains("[Missing] &lt;script&gt; https://example.invalid"), "{page}");
}

#[test]
fn an_annotation_finds_its_field_however_both_are_spelt() {
    let folder = tempfile::tempdir().unwrap();
    let secret = "<annotations><secret class='Shop' method='BUY' field='api_key'/></annotations>";
    fs::write(folder.path().join("annotations.xml"), secret).unwrap();
    fs::write(folder.path().join("corrections.xml"), "<corrections/>").unwrap();
    let overlay = codegen::Overlay::load(folder.path()).unwrap();
    let spec = overlay.parse_spec(SMALL.replace("note", "api_key").as_bytes()).unwrap();
    assert!(codegen::emit(&spec).unwrap().0["classes/shop.rs"].contains(r#".secret("api_key")"#));
}
