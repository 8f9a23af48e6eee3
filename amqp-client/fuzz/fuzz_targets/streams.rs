//! Whatever is passed on is passed on whole, a search always gets on, and each line is safe.
#![no_main]

use amqp_protocol::{Decoder, FrameCodec, Limits};
use tokio_util::bytes::BytesMut;
use tokio_util::codec::{Decoder as _, Encoder as _};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&step, stream)) = input.split_first() else { return };
    let limits = Limits::default().frame_size(4096);
    let (mut decoder, mut is_lost, mut fed) = (Decoder::new(limits), true, 0);
    for piece in stream.chunks(usize::from(step) + 1) {
        decoder.feed(piece);
        fed += piece.len();
        loop {
            let is_found = is_lost && decoder.find_frame();
            if is_lost && !is_found {
                break;
            }
            let at = decoder.offset() as usize;
            let frame = decoder.next_raw_frame();
            is_lost = frame.is_err();
            assert!(!is_found || matches!(frame, Ok(Some(_))));
            match frame {
                Ok(Some(raw)) => {
                    assert!(stream[at..].starts_with(raw.as_bytes()));
                    let line = raw.to_string();
                    assert!(line.chars().count() < 450 && !line.contains(char::is_control));
                    if let Ok(frame) = raw.decode(&limits) {
                        assert_eq!(frame.clone().into_owned().as_frame(), frame);
                    }
                }
                Ok(None) => break,
                Err(_) => {}
            }
        }
        assert!(fed - decoder.offset() as usize <= 4096 + 7);
    }

    let (mut codec, mut rest, mut out) = (FrameCodec::new(limits), stream.into(), BytesMut::new());
    while let Ok(Some(item)) = codec.decode_eof(&mut rest) {
        codec.encode(item, &mut out).unwrap();
    }
    assert_eq!([out, rest].concat(), stream);
});
