//! Whatever decodes must encode to the same frame, and be safe to read, print and assemble.
#![no_main]

use amqp_protocol::{Assembler, Frame, Limits, basic};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut rest, mut assembler, limits) = (input, Assembler::new(), Limits::default());
    while let Ok(Some((frame, size))) = Frame::decode(rest, &limits) {
        let mut again = Vec::new();
        frame.encode(&mut again).unwrap();
        assert_eq!(Frame::decode(&again, &limits), Ok(Some((frame.clone(), again.len()))));
        // Only a method's reserved fields may change: to zero, or to empty.
        let zeroed =
            again.len() < size || again.iter().zip(rest).all(|(new, old)| new == old || *new == 0);
        assert!(again == rest[..size] || (zeroed && matches!(frame, Frame::Method { .. })));

        let mut shown = format!("{frame:?}");
        if let Frame::Header { header, .. } = &frame {
            shown +=
                &format!("{:?}", basic::Properties::decode(header.properties.as_bytes()).unwrap());
        }
        assert!(!shown.contains(char::is_control));
        let _ = assembler.push(frame);
        rest = &rest[size..];
    }
});
