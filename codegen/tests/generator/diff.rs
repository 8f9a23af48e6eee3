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

fn verdicts(a: &str, b: &str) -> (bool, bool) {
    let with = |more: &str| parse(SMALL.replace("</amqp>", &format!("{more}</amqp>")));
    let found = codegen::compare(&with(a), &with(b));
    (found.iter().any(|it| it.breaks_wire), found.iter().any(|it| it.breaks_code))
}

fn class(name: &str, index: u16, method: &str, fields: &[&str]) -> String {
    let field = |it: &&str| {
        let (wire_type, name) = it.split_once(' ').unwrap();
        format!("<field name='{name}' type='{wire_type}'/>")
    };
    let fields: String = fields.iter().map(field).collect();
    format!(
        "<class name='{name}' index='{index}'>
        <method name='{method}' index='1'><chassis name='client'/>{fields}</method></class>"
    )
}

#[test]
fn a_new_bit_breaks_the_wire_only_if_it_moves_something() {
    let of = |fields: &[&str]| class("red", 8, "go", fields);
    let old = of(&["bit a", "octet z"]);
    assert_eq!(verdicts(&old, &of(&["bit a", "bit b", "bit c", "octet z"])), (false, true));
    assert_eq!(verdicts(&old, &of(&["bit b", "bit a", "octet z"])), (true, true));
    assert_eq!(verdicts(&old, &of(&["bit a", "octet z", "bit b"])), (true, true));
    let nine = ["a", "b", "c", "d", "e", "f", "g", "h", "i"].map(|name| format!("bit {name}"));
    let nine: Vec<_> = nine.iter().map(String::as_str).chain(["octet z"]).collect();
    assert_eq!(verdicts(&old, &of(&nine)), (true, true));
}

#[test]
fn users_code_goes_by_names_and_the_wire_by_ids() {
    let (red, blue) = (class("red", 8, "go", &["octet n"]), class("blue", 9, "stop", &["bit m"]));
    let old = red.clone() + &blue;
    let other_names = class("blue", 8, "go", &["octet n"]) + &class("red", 9, "stop", &["bit m"]);
    let other_ids = class("red", 9, "go", &["octet n"]) + &class("blue", 8, "stop", &["bit m"]);
    assert_eq!(verdicts(&old, &other_names), (false, true));
    assert_eq!(verdicts(&old, &other_ids), (true, false));
    let with_property = red.replace("</class>", "<field name='p' type='octet'/></class>");
    assert_eq!(verdicts(&with_property, &with_property.replace("'8'", "'9'")), (true, false));
}
