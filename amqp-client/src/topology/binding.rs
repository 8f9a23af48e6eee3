use amqp_protocol::{ByteStr, FieldTable, FieldValue};

/// Which messages a binding matches. A plain `&str` converts into one: a key or a topic pattern.
///
/// ```
/// use amqp_client::Binding;
///
/// let reports = Binding::all_headers().argument("format", "pdf").argument("type", "report");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Binding {
    pub(crate) key: ByteStr<'static>,
    pub(crate) arguments: FieldTable<'static>,
}

impl Binding {
    /// For a headers exchange: matches a message that has all of the [arguments](Self::argument).
    pub fn all_headers() -> Self {
        Self::default().argument("x-match", "all")
    }

    /// For a headers exchange: matches a message that has any of the [arguments](Self::argument).
    pub fn any_header() -> Self {
        Self::default().argument("x-match", "any")
    }

    /// As [`all_headers`](Self::all_headers), which ignores names that start with `x-`. This
    /// matches those too.
    #[doc(alias = "all-with-x")]
    pub fn all_headers_with_x() -> Self {
        Self::default().argument("x-match", "all-with-x")
    }

    /// As [`any_header`](Self::any_header), which ignores names that start with `x-`. This matches
    /// those too.
    #[doc(alias = "any-with-x")]
    pub fn any_header_with_x() -> Self {
        Self::default().argument("x-match", "any-with-x")
    }

    /// Adds a header to match, or whatever else the exchange's type reads.
    pub fn argument<'v>(mut self, name: &str, value: impl Into<FieldValue<'v>>) -> Self {
        self.arguments.insert(name, value);
        self
    }

    /// The routing key or the pattern.
    pub fn key(&self) -> &str {
        self.key.to_str().unwrap_or_default()
    }

    /// All [arguments](Self::argument), `x-match` included.
    pub fn arguments(&self) -> FieldTable<'_> {
        self.arguments.reborrow()
    }

    /// Whether a message with these headers matches, as a headers exchange decides it.
    pub fn matches_headers(&self, headers: &FieldTable<'_>) -> bool {
        let how = self.arguments.get_str("x-match").unwrap_or("all");
        let counts = |name: &[u8]| {
            name != b"x-match" && (how.ends_with("-with-x") || !name.starts_with(b"x-"))
        };
        let is_met = |(name, wanted): (ByteStr<'_>, FieldValue<'_>)| {
            headers.get(name).is_some_and(|found| {
                wanted == FieldValue::Void
                    || wanted == found
                    || (wanted.as_i64().is_some() && wanted.as_i64() == found.as_i64())
            })
        };
        let mut conditions = self.arguments.iter().filter(|(name, _)| counts(name));
        if how.starts_with("any") { conditions.any(is_met) } else { conditions.all(is_met) }
    }
}

impl<T: AsRef<str> + ?Sized> From<&T> for Binding {
    fn from(key: &T) -> Self {
        key.as_ref().to_owned().into()
    }
}

impl From<String> for Binding {
    fn from(key: String) -> Self {
        Self { key: key.into(), arguments: FieldTable::new() }
    }
}
