//! `regen` and `spec-diff`, as they are typed.

use std::fs;
use std::process::Command;

use xtask::process::root;

/// The exit code and all output of a command whose last argument is a file with this content.
fn run(arguments: &[&str], content: &str) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("mine.xml"), content).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_xtask"));
    let output = command.args(arguments).arg("mine.xml").current_dir(&folder).output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), printed)
}

fn our_spec() -> String {
    fs::read_to_string(root().join("spec/amqp0-9-1.xml")).unwrap()
}

fn without(spec: &str, start: &str, end: &str) -> String {
    let (before, rest) = spec.split_once(start).unwrap();
    [before, rest.split_once(end).unwrap().1].concat()
}

#[test]
fn a_file_that_will_not_do_is_named_and_the_old_code_stays() {
    let confirm = "<class name='confirm' index='85'>\
        <method name='select' index='10'><chassis name='server'/></method></class>";
    let older = without(&our_spec(), "<class name=\"confirm\"", "</class>");
    let cases = [
        (format!("<amqp major='0' minor='9' revision='1'>{confirm}</amqp>"), "only extensions"),
        (older, "amqp-client needs what this spec lacks: confirm.select, confirm.select-ok."),
        (
            our_spec().replace("<response name=\"purge-ok\"/>", "<response name=\"bind-ok\"/>"),
            "sends queue.purge itself",
        ),
        (our_spec().replacen("content=", "contnet=", 1), "is it `content`?"),
        ("\n{\"name\": \"AMQP\", \"major-version\": 0}".into(), "JSON"),
    ];
    let generated = || fs::read(root().join("amqp-protocol/src/generated/method.rs")).unwrap();
    let before = generated();
    for (spec, cause) in cases {
        let (code, printed) = run(&["regen", "--spec"], &spec);
        assert!(code == 1 && printed.contains("mine.xml") && printed.contains(cause), "{printed}");
        assert!(generated() == before);
    }
}

#[test]
fn an_edit_that_a_correction_overrides_is_pointed_out() {
    let spec = our_spec();
    let (before, rest) = spec.split_once("<method name=\"blocked\"").unwrap();
    let edited =
        format!("{before}<method name=\"blocked\"{}", rest.replacen("\"client\"", "\"server\"", 1));
    let (_, printed) = run(&["regen", "--check", "--spec"], &edited);
    let line = before.matches('\n').count() + 1;
    assert!(printed.contains(&format!("note: mine.xml:{line}: the correction")), "{printed}");
    assert!(printed.contains("corrections.xml:"), "{printed}");
    assert!(!run(&["regen", "--check", "--spec"], &spec).1.contains("note:"));
}

#[test]
fn spec_diff_fails_only_for_the_wire() {
    let ours = root().join("spec/amqp0-9-1.xml");
    let diff = |spec: String| run(&["spec-diff", ours.to_str().unwrap()], &spec);
    let (code, printed) = diff(our_spec().replace("\"if-empty\"", "\"when-empty\""));
    assert!(code == 0 && printed.contains("when-empty in B [breaks users' code]"), "{printed}");
    let (code, printed) = diff(without(&our_spec(), "<method name=\"nack\"", "</method>"));
    assert!(code == 1 && printed.contains("[breaks the wire and users' code]"), "{printed}");
}
