//! Tells a message from others, across deliveries. It is part of the stored format.

use crate::Message;
use crate::protocol::EncodedProperties;

/// The same in every process and release, and for a renewed copy as for its original.
pub(super) fn fingerprint(message: &Message, attempt: u32) -> u64 {
    let mut properties = message.properties();
    let headers = properties.headers.take().unwrap_or_default();
    (properties.delivery_mode, properties.expiration, properties.user_id) = (None, None, None);
    let mut encoded = Vec::new();
    let _ = EncodedProperties::encode(&properties, &mut encoded);

    let changing = [
        "x-worker-user-id",
        "x-death",
        "x-first-death-",
        "x-last-death-",
        "x-delivery-count",
        "x-acquired-count",
    ];
    let lasting = headers
        .iter()
        .filter(|(name, _)| !changing.iter().any(|start| name.starts_with(start.as_bytes())));
    // A sum, since the broker may reorder them.
    let headers = lasting.fold(0u64, |sum, (name, value)| {
        sum.wrapping_add(fnv1a([crate::FieldTable::new().with(name, value).as_bytes()]))
    });
    let (exchange, key) = (message.exchange(), message.routing_key());
    let (headers, attempt) = (headers.to_be_bytes(), attempt.to_be_bytes());
    fnv1a([&exchange[..], &key, &encoded, &headers, &attempt, message.body()])
}

fn fnv1a<const N: usize>(parts: [&[u8]; N]) -> u64 {
    let bytes = parts.iter().flat_map(|part| part.iter().chain(&[0xff]));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3)
    })
}
