/// Whether a routing key matches a pattern, as a topic exchange decides it: `*` stands for one
/// dot-separated word, and `#` for any number.
///
/// ```
/// use amqp_client::topic_matches;
///
/// assert!(topic_matches("order.#", "order"));
/// assert!(topic_matches("*.created", "order.created"));
/// assert!(!topic_matches("order.*", "order.line.added"));
/// ```
pub fn topic_matches(pattern: impl AsRef<[u8]>, routing_key: impl AsRef<[u8]>) -> bool {
    fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
        text.split(|&byte| byte == b'.').skip(usize::from(text.is_empty()))
    }
    let (mut pattern, mut key) = (words(pattern.as_ref()), words(routing_key.as_ref()));
    // Only the latest `#` ever needs to take another word, which keeps this from being exponential.
    let mut after_hash = None;
    loop {
        match pattern.next() {
            Some(b"#") => after_hash = Some((pattern.clone(), key.clone())),
            wanted => match (wanted, key.next(), &mut after_hash) {
                (None, None, _) => return true,
                (Some(wanted), Some(word), _) if wanted == b"*" || wanted == word => {}
                (_, _, Some((rest, untaken))) => {
                    if untaken.next().is_none() {
                        return false;
                    }
                    (pattern, key) = (rest.clone(), untaken.clone());
                }
                _ => return false,
            },
        }
    }
}
