use crate::{SMALL, overlay};

#[test]
fn each_mistake_gets_file_line_and_cause() {
    let deep = "<doc>".repeat(10_000);
    let long = "n".repeat(1000);
    let properties: String =
        (0..150).map(|n| format!("<field name='p{n}' type='octet'/>")).collect();
    let properties = properties + "</class>";
    let cases = [
        ("note", &*long, 7, "up to 100 ASCII letters"),
        ("</class>", &properties, 10, "can have 15 properties"),
        ("</method>\n<method", "</metod>\n<method", 8, "malformed XML"),
        ("</amqp>", "", 1, "<amqp> never ends"),
        ("</amqp>", "</amqp><amqp/>", 11, "a second root"),
        ("Café", "&nbsp;", 4, "malformed XML"),
        ("Café", &deep, 4, "nest over 32 deep"),
        (r#"domain="name""#, r#"domain="nmae""#, 6, "unknown domain `nmae`"),
        (r#"note" type="shortstr"#, r#"note" type="text"#, 7, "unknown type `text`"),
        (r#"index="2""#, r#"index="1""#, 9, "duplicate method id: 1 is already used on line 4"),
        (r#"index="2""#, r#"index="70000""#, 9, "not a number from 0 to 65535"),
        (
            r#"<response name="buy-ok""#,
            r#"<response name="sold""#,
            5,
            "response `sold` is no method",
        ),
        (
            r#"name="note""#,
            r#"name="Item""#,
            7,
            "collides in Rust: `item` is already used on line 6",
        ),
        (
            r#"method name="buy-ok""#,
            r#"method name="result""#,
            9,
            "`Result` is used by amqp-protocol",
        ),
        (r#"method name="buy-ok""#, r#"method name="fn-once""#, 9, "`FnOnce` is used"),
        (r#"name="shop""#, r#"name="constants""#, 3, "collides in Rust"),
        (r#"name="shop""#, r#"name="../shop""#, 3, "is not a name"),
        (r#"name="note""#, "name=\"a\u{1b}[2J\"", 7, r"`a\u{1b}[2J` is not a name"),
        (r#"<field name="note""#, r#"<feild name="note""#, 7, "<method> cannot hold <feild>"),
        (r#"<chassis name="client"/>"#, "", 9, "no <chassis>"),
        (r#"minor="9" revision="1""#, r#"minor="10""#, 1, "this is AMQP 0-10"),
        (r#"major="0" minor="9" revision="1""#, r#"name="transport""#, 1, "an AMQP 1.0 file"),
        (r#"index="2""#, r#"index="2" contnet="1""#, 9, "no attribute `contnet`: is it `content`?"),
        (r#"domain="name""#, r#"domain="name" type="long""#, 6, "contradicts the domain"),
        ("client", "server", 4, "`buy` and its response `buy-ok` are sent by the same side"),
        ("type=\"shortstr\"/>\n</m", r#"type="bit"><field/></field></m"#, 7, "cannot hold <field>"),
        ("amqp", "extension", 1, "put it in spec/extensions"),
        ("amqp", "rabbitmq", 1, "the root is <rabbitmq>"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bad.xml");
    for (from, to, line, cause) in cases {
        std::fs::write(&path, SMALL.replace(from, to)).unwrap();
        let message = overlay().read_spec(&path).unwrap_err().to_string();
        assert!(message.starts_with(&format!("{}:{line}: ", path.display())), "{message}");
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn no_truncation_of_a_spec_is_accepted() {
    let overlay = overlay();
    for length in 0..SMALL.len() {
        assert!(overlay.parse_spec(&SMALL.as_bytes()[..length]).is_err(), "{length}");
    }
}

#[test]
fn an_endless_file_is_refused() {
    let message = overlay().read_spec("/dev/zero".as_ref()).unwrap_err().to_string();
    assert_eq!(message, "/dev/zero: the file is over the limit of 16 MiB");
}

#[test]
fn what_another_tool_adds_is_passed_over() {
    let xml = SMALL
        .replace(r#"index="2""#, r#"index="2" owner="sales" x:content="1""#)
        .replace(r#"domain="name"/>"#, r#"domain="name"><example/></field>"#);
    let spec = crate::parse(xml);
    assert_eq!(spec.notes(), ["line 9: <method> has no attribute `owner`, so it is ignored"]);
    assert_eq!(codegen::emit(&spec).unwrap(), codegen::emit(&crate::parse(SMALL)).unwrap());
}
