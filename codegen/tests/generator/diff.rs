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
        ("urgent", "no-wait", "the wire"),
        (r#""urgent""#, r#""urgent" secret="1""#, "nothing"),
        (r#"type="octet""#, r#"type="octet" newtype="DeliveryMode""#, "users' code"),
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
        // A bit that is named so has a new name too.
        let found = &found[usize::from(to == "no-wait")..];
        assert!(found[0].to_string().ends_with(&format!("[breaks {broken}]")), "{to}: {found:?}");
    }
}

#[test]
fn ids_that_trade_places_and_a_notice_that_becomes_a_reply_break_the_wire() {
    let method =
        |name, index, rest| format!("<method name='{name}' index='{index}'>{rest}</method>");
    let (notice, request) =
        ("<chassis name='client'/>", "<chassis name='server'/><response name='a'/>");
    let with =
        |methods: &[String]| parse(SMALL.replace("</class>", &(methods.concat() + "</class>")));
    let old = with(&[method("a", 8, notice), method("b", 9, notice)]);
    let swapped = with(&[method("a", 9, notice), method("b", 8, notice)]);
    let asked = with(&[method("a", 8, notice), method("b", 9, notice), method("c", 10, request)]);
    for new in [swapped, asked] {
        assert!(codegen::compare(&old, &new).iter().any(|it| it.is_on_the_wire && it.breaks_wire));
    }
}
