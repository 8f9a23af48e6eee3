//! Properties that the user has set. Short texts lie inline, so that they take no allocation each.

use std::ops::Range;

use amqp_protocol::ByteStr;
use amqp_protocol::basic::Properties;

use super::header_names::HeaderNames;

/// Enough for a content type, a type, an application and two UUIDs.
const INLINE_BYTES: usize = 160;

#[derive(Clone)]
pub(super) struct Edited {
    /// A text here is out of date if it also has a span.
    pub properties: Properties<'static>,
    /// Its headers hold nothing that `publish` would refuse, so it need not look.
    pub has_simple_headers: bool,
    pub header_names: HeaderNames,
    spans: [Option<Range<u8>>; 8],
    used: u8,
    bytes: [u8; INLINE_BYTES],
}

macro_rules! texts {
    ($($variant:ident => $field:ident),*) => {
        #[derive(Clone, Copy)]
        pub(super) enum Text { $($variant),* }

        impl Text {
            const ALL: [Self; 8] = [$(Self::$variant),*];

            #[inline]
            fn field<'p, 'a>(self, of: &'p mut Properties<'a>) -> &'p mut Option<ByteStr<'a>> {
                match self { $(Self::$variant => &mut of.$field),* }
            }
        }
    };
}

texts!(
    ContentType => content_type, ContentEncoding => content_encoding,
    CorrelationId => correlation_id, ReplyTo => reply_to, MessageId => message_id, Type => r#type,
    UserId => user_id, AppId => app_id
);

impl Edited {
    #[inline]
    pub fn new(properties: Properties<'static>) -> Self {
        let has_simple_headers = properties.headers.is_none();
        Self {
            properties,
            has_simple_headers,
            header_names: HeaderNames::default(),
            spans: Default::default(),
            used: 0,
            bytes: [0; INLINE_BYTES],
        }
    }

    #[inline]
    pub fn set(&mut self, text: Text, value: ByteStr<'_>) {
        let start = usize::from(self.used);
        let Some(room) = self.bytes.get_mut(start..start + value.len()) else {
            self.spans[text as usize] = None;
            return *text.field(&mut self.properties) = Some(value.into_owned());
        };
        room.copy_from_slice(&value);
        self.used += value.len() as u8;
        self.spans[text as usize] = Some(start as u8..self.used);
    }

    #[inline]
    pub fn view(&self) -> Properties<'_> {
        let mut all = self.properties.reborrow();
        for (text, span) in Text::ALL.into_iter().zip(&self.spans) {
            if let Some(Range { start, end }) = *span {
                *text.field(&mut all) = Some(self.bytes[start.into()..end.into()].into());
            }
        }
        all
    }

    /// Out of line, so that the check for a message with no properties stays small.
    #[inline(never)]
    pub fn is_empty(&self) -> bool {
        self.view() == Properties::new()
    }

    /// Moves the inline texts into the properties.
    pub fn whole(&mut self) -> &mut Properties<'static> {
        for (text, span) in Text::ALL.into_iter().zip(&mut self.spans) {
            if let Some(Range { start, end }) = span.take() {
                let value = self.bytes[start.into()..end.into()].to_vec();
                *text.field(&mut self.properties) = Some(value.into());
            }
        }
        (self.used, self.has_simple_headers, self.header_names) = (0, false, Default::default());
        &mut self.properties
    }
}
