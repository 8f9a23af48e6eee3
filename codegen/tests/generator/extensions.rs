use std::fs;

use codegen::{Error, Spec};

use crate::{SMALL, overlay, parse};

/// Errors name the files without their folder.
fn extended(files: &[(&str, &str)]) -> Result<Spec, String> {
    let folder = tempfile::tempdir().unwrap();
    let (spec, extensions) = (folder.path().join("spec.xml"), folder.path().join("more"));
    fs::write(&spec, SMALL).unwrap();
    fs::create_dir(&extensions).unwrap();
    files.iter().for_each(|(name, xml)| fs::write(extensions.join(name), xml).unwrap());
    let plain =
        |error: Error| error.to_string().replace(&format!("{}/", folder.path().display()), "");
    overlay().read_extended_spec(&spec, &extensions).map_err(plain)
}

fn in_shop(xml: &str) -> String {
    format!("<extension>\n<class name='shop'>\n{xml}</class></extension>")
}

#[test]
fn an_extension_gives_the_code_of_the_same_edit_to_the_spec() {
    let method = "<method name='sell' index='3'><chassis name='server'/></method>";
    let field = "<field name='price' domain='name'/>";
    let files = [
        ("a.xml", &*in_shop(method)),
        ("b.XML", &in_shop(&format!("<method name='sell'>{field}</method>"))),
        (".a.xml", "left by an editor"),
        ("README", "no XML"),
    ];
    let by_hand = method.replace("</method>", &format!("{field}</method></class>"));
    let expected = codegen::emit(&parse(SMALL.replace("</class>", &by_hand))).unwrap();
    assert_eq!(codegen::emit(&extended(&files).unwrap()).unwrap(), expected);
}

#[test]
fn a_clash_names_both_files_and_lines() {
    let method = |name, index| {
        in_shop(&format!("<method name='{name}' index='{index}'><chassis name='server'/></method>"))
    };
    let cases = [
        (method("sell", 2), 3, "spec.xml:9"),
        (method("buy", 7), 3, "spec.xml:4"),
        (method("lend", 8), 3, "more/a.xml:3"),
        (in_shop("<method name='buy'><field name='note' type='bit'/></method>"), 3, "spec.xml:7"),
        ("<extension><domain name='name' type='bit'/></extension>".into(), 1, "spec.xml:2"),
        ("<extension><class name='shop' index='2'/></extension>".into(), 1, "spec.xml:3"),
        (method("x", 1).replace("'shop'", "'bank' index='1'"), 2, "spec.xml:3"),
    ];
    for (xml, line, other) in cases {
        let message = extended(&[("a.xml", &method("rent", 8)), ("b.xml", &xml)]).unwrap_err();
        assert!(message.starts_with(&format!("more/b.xml:{line}: ")), "{message}");
        assert!(message.contains(other), "{message}");
    }
}
