//! The generator, from files in to files out.

mod bad_specs;
mod diff;
mod encodings;
mod foreign_specs;
mod output;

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
    overlay().read_spec(&root().join("spec/amqp0-9-1.xml")).unwrap()
}

fn parse(xml: impl AsRef<[u8]>) -> Spec {
    overlay().parse_spec(xml.as_ref()).unwrap()
}
