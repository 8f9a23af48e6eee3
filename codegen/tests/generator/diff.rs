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
        diff(&SMALL.replace("client", "server")),
        ["shop.buy-ok (1, 2) direction: ToClient in A, ToServer in B"]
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
