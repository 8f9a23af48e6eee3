use crate::{SMALL, parse};

fn diff(changed: &str) -> Vec<String> {
    codegen::diff(&parse(SMALL), &parse(changed))
}

#[test]
fn names_and_docs_are_not_on_the_wire() {
    assert_eq!(diff(&SMALL.replace("note", "remark").replace("Café", "Tea")), [""; 0]);
}

#[test]
fn types_ids_directions_and_order_are() {
    assert_eq!(
        diff(&SMALL.replace(r#"note" type="shortstr"#, r#"note" type="longstr"#)),
        ["shop.buy (1, 1) field 2: shortstr note in A, longstr note in B"]
    );
    assert_eq!(
        diff(&SMALL.replace("client", r#"server"/><chassis name="client"#)),
        ["shop.buy-ok (1, 2) direction: ToClient in A, Both in B"]
    );
    assert!(
        diff(&SMALL.replace(r#""2""#, r#""3""#)).contains(&"shop.buy-ok (1, 3): only in B".into())
    );
    assert_eq!(
        diff(&SMALL.replace("item", "x").replace("note", "item").replace("\"x\"", "\"note\""))
            .len(),
        2
    );
}

#[test]
fn each_difference_says_whom_it_breaks() {
    let bit = |name| format!(r#"<field name="{name}" type="bit"/>"#);
    let (end, reply) = ("</method>\n<method", r#"<chassis name="client"/>"#);
    let base = SMALL
        .replace(end, &(bit("urgent") + end))
        .replace("<domain", r#"<constant name="most" value="1"/><domain"#)
        .replace("</class>", r#"<field name="a" type="octet"/></class>"#);
    let cases = [
        (
            "</class>",
            r#"<method name="x" index="9"><chassis name="client"/></method></class>"#,
            "nothing",
        ),
        ("<domain", r#"<constant name="least" value="0"/><domain"#, "nothing"),
        (reply, r#"<chassis name="client"/><chassis name="server"/>"#, "nothing"),
        ("note", "remark", "users' code"),
        ("shop", "store", "users' code"),
        (end, &(bit("gift") + end), "users' code"),
        ("</class>", r#"<field name="b" type="octet"/></class>"#, "users' code"),
        (r#"<constant name="most" value="1"/>"#, "", "users' code"),
        (r#"value="1""#, r#"value="2""#, "the wire"),
        (r#"index="2""#, r#"index="2" content="1""#, "the wire"),
        (r#""buy" index="1""#, r#""buy" index="5""#, "the wire"),
        (r#""buy-ok" index="2""#, r#""buy-ok" index="5""#, "the wire"),
        (r#"note" type="shortstr"#, r#"note" type="longstr"#, "the wire"),
        (r#"note" type="shortstr"#, r#"note" type="long"#, "the wire and users' code"),
        (reply, &(reply.to_owned() + &bit("late")), "the wire and users' code"),
    ];
    for (from, to, broken) in cases {
        let found = codegen::compare(&parse(&base), &parse(base.replace(from, to)));
        assert!(found[0].to_string().ends_with(&format!("[breaks {broken}]")), "{to}: {found:?}");
    }
}
