use crate::{SMALL, parse};

#[test]
fn however_a_spec_is_saved_the_code_is_the_same() {
    let latin1 = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let marked = format!("\u{feff}{SMALL}");
    let declared = format!("<?xml version = '1.0' encoding = 'ISO-8859-1'?>\n{SMALL}");
    let forms: [Vec<u8>; 9] = [
        marked.clone().into(),
        SMALL.replace('\n', "\r\n").into(),
        SMALL.replace('\n', "\r").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        SMALL.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        latin1(&declared),
        declared.into(),
        latin1(SMALL),
    ];
    let expected = codegen::emit(&parse(SMALL)).unwrap();
    assert!(expected.0["classes/shop.rs"].contains("/// Café au lait."));
    for (index, form) in forms.iter().enumerate() {
        let spec = parse(form);
        assert_eq!(codegen::emit(&spec).unwrap(), expected, "form {index}");
        assert_eq!(spec.warning().is_some(), index == 8, "only a guess is worth a warning");
    }
}
