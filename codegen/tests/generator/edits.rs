//! "Edit the XML, regenerate, use it", in a copy of the workspace.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{copy, root, spec_in};

struct Workspace(PathBuf);

impl Workspace {
    fn new() -> Self {
        let workspace = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join("edited"));
        let _ = fs::remove_dir_all(&workspace.0);
        copy(&root(), &workspace.0);
        // A user's own extensions could clash with this test's.
        let _ = fs::remove_dir_all(workspace.0.join("spec/extensions"));
        fs::create_dir_all(workspace.0.join("spec/extensions")).unwrap();
        // With a version of its own it can share the built dependencies, and overwrites nothing.
        let version = format!("version = \"{}", env!("CARGO_PKG_VERSION"));
        workspace.edit("Cargo.toml", |text| text.replace(&version, &format!("{version}-edited")));
        workspace
    }

    fn edit(&self, file: &str, change: impl FnOnce(&str) -> String) {
        let old = fs::read_to_string(self.0.join(file)).unwrap_or_default();
        let new = change(&old);
        assert!(new != old, "{file} is as it was");
        fs::write(self.0.join(file), new).unwrap();
    }

    fn regenerate(&self) {
        let spec = spec_in(&self.0.join("spec"));
        spec.check_for_client().unwrap();
        codegen::emit(&spec).unwrap().write(&self.0.join("amqp-protocol/src/generated")).unwrap();
    }

    fn cargo(&self, arguments: &str) -> String {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(arguments.split(' ')).current_dir(&self.0);
        cargo.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap());
        // What cargo told this test about its own package would make build scripts run again.
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
                cargo.env_remove(name);
            }
        }
        let output = cargo.output().unwrap();
        let printed = [output.stdout, output.stderr].concat();
        let printed = String::from_utf8_lossy(&printed).into_owned();
        assert!(output.status.success(), "cargo {arguments}\n{printed}");
        printed
    }
}

/// The part of `text` from `start` to the end of the next `end`.
fn section<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let rest = &text[text.find(start).unwrap()..];
    &rest[..rest.find(end).unwrap() + end.len()]
}

/// An extension that gives every method of a spec one more field.
fn a_field_for_each_method(spec: &str) -> String {
    let name = |tag: &str| tag.split('"').nth(1).unwrap().to_owned();
    let class = |class: &str| {
        let methods = class.split("<method ").skip(1).map(|method| {
            format!(
                "<method name='{}'><field name='extra' type='shortstr'/></method>",
                name(method)
            )
        });
        format!("<class name='{}'>{}</class>", name(class), methods.collect::<String>())
    };
    format!(
        "<extension>{}</extension>",
        spec.split("<class ").skip(1).map(class).collect::<String>()
    )
}

#[test]
#[ignore = "builds a copy of the workspace: run `cargo xtask test`"]
fn each_kind_of_edit_reaches_the_user() {
    const SPEC: &str = "spec/amqp0-9-1.xml";
    let workspace = Workspace::new();

    let manual = fs::read_to_string(root().join("docs/spec.md")).unwrap();
    let request = section(&manual, "<method name=\"count\"", "```").replace("```", "");
    // The README shows the same lines, without their docs.
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let mut shown = section(&readme, "<method name=\"count\"", "```").lines();
    assert!(shown.all(|line| request.contains(line.trim_end_matches(['/', '>', '`']))));
    workspace.edit(SPEC, |spec| {
        let queue = section(spec, "<class name=\"queue\"", "</class>");
        spec.replace(queue, &queue.replace("</class>", &(request + "</class>")))
    });
    workspace.regenerate();
    workspace
        .cargo("test --workspace --all-features --test generator --test codec -- --skip compiles");

    workspace.edit(SPEC, |spec| {
        spec.replace(section(spec, "<method name=\"recover-async\"", "</method>"), "")
    });
    workspace.edit("spec/extensions/vendor.xml", |_| include_str!("../fixtures/vendor.xml").into());
    workspace.edit("amqp-client/tests/vendor.rs", |_| include_str!("../fixtures/vendor.rs").into());
    workspace.regenerate();
    workspace.cargo("check --workspace --all-features --all-targets");
    let printed = workspace.cargo("test --workspace --all-features --test vendor");
    let tests = include_str!("../fixtures/vendor.rs").matches("#[tokio::test").count();
    assert!(printed.contains(&format!("{tests} passed")), "{printed}");

    let spec = fs::read_to_string(workspace.0.join(SPEC)).unwrap();
    workspace.edit("spec/extensions/vendor.xml", |_| a_field_for_each_method(&spec));
    workspace.regenerate();
    workspace.cargo("check --workspace --all-features --lib --exclude benches");
}
