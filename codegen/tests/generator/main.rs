//! The generator, from files in to files out.

mod bad_specs;
mod diff;
mod edits;
mod encodings;
mod extensions;
mod foreign_specs;
mod output;

use std::fs;
use std::path::{Path, PathBuf};

use codegen::{Overlay, Spec};

const SMALL: &str = r#"<amqp major="0" minor="9" revision="1">
<domain name="name" type="shortstr"/>
<class name="shop" index="1">
<method name="buy" index="1"><doc>Café au lait.</doc><chassis name="server"/>
<response name="buy-ok"/>
<field name="item" domain="name"/>
<field name="note" type="shortstr"/>
</method>
<method name="buy-ok" index="2"><chassis name="client"/></method>
</class>
</amqp>"#;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn overlay() -> Overlay {
    Overlay::load(&root().join("spec")).unwrap()
}

fn our_spec() -> Spec {
    spec_in(&root().join("spec"))
}

fn spec_in(folder: &Path) -> Spec {
    overlay().read_extended_spec(&folder.join("amqp0-9-1.xml"), &folder.join("extensions")).unwrap()
}

fn parse(xml: impl AsRef<[u8]>) -> Spec {
    overlay().parse_spec(xml.as_ref()).unwrap()
}

/// Leaves out what is hidden, and what cargo and its fuzzer make.
fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        match name.as_str() {
            "target" | "corpus" => {}
            _ if name.starts_with('.') => {}
            _ if entry.path().is_dir() => copy(&entry.path(), &to.join(name)),
            _ => fs::write(to.join(name), fs::read(entry.path()).unwrap()).unwrap(),
        }
    }
}
