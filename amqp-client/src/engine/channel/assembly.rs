//! Joins the frames of a message. A body over the size limit is passed over, and not kept.

use std::borrow::Cow;

use amqp_protocol::{AnyMethod, EncodedProperties, Method, OwnedCommand, OwnedContent};

use super::{Channel, Link};
use crate::engine::inbound::Header;
use crate::engine::is_notice;
use crate::error::{Error, ErrorKind, Result};

/// A body's buffer may be this many times the bytes received, and never more than announced.
const GROWTH: usize = 16;

pub(in crate::engine) struct Content<'a> {
    pub properties: &'a [u8],
    pub body: Cow<'a, [u8]>,
    pub body_size: u64,
}

impl Content<'_> {
    /// For an extension's method.
    pub(super) fn into_owned(self, method: &Method<'_>, link: &Link) -> Result<OwnedContent> {
        check_size(self.body_size, link)?;
        let properties = EncodedProperties::new(method.info().id.class, self.properties);
        let properties = properties.map_err(Error::protocol)?.into_owned();
        Ok(OwnedContent { properties, body: self.body.into_owned() })
    }
}

#[inline]
pub(super) fn check_size(size: u64, link: &Link) -> Result<()> {
    let limit = link.config.max_message_size;
    if size <= limit {
        return Ok(());
    }
    let cause = format!("a body of {size} bytes is over the limit of {limit} (max_message_size)");
    Err(Error::new(ErrorKind::LimitExceeded, cause))
}

pub(super) struct Incoming {
    method: Method<'static>,
    /// The properties and the body's size, once the header has come.
    header: Option<(Vec<u8>, u64)>,
    body: Vec<u8>,
    missing: u64,
}

impl Channel {
    #[inline]
    pub(in crate::engine) fn expects_a_method(&self) -> bool {
        self.incoming.is_none() && self.open_number().is_some()
    }

    pub(super) fn begin_message(&mut self, method: &Method<'_>) -> Result<()> {
        if self.incoming.is_some() {
            return Err(self.out_of_order());
        }
        let method = method.clone().into_owned();
        self.incoming = Some(Box::new(Incoming { method, header: None, body: vec![], missing: 0 }));
        Ok(())
    }

    pub(in crate::engine) fn on_header(
        &mut self,
        header: &Header<'_>,
        link: &mut Link,
    ) -> Result<()> {
        match &mut self.incoming {
            Some(incoming) if incoming.method.info().id.class != header.class_id => {
                Err(Error::protocol("a content header is not of its method's class"))
            }
            Some(incoming) if incoming.header.is_none() => {
                incoming.header = Some((header.properties.to_vec(), header.body_size));
                incoming.missing = header.body_size;
                self.on_body(&[], link)
            }
            _ => self.open_number().map_or(Ok(()), |_| Err(self.out_of_order())),
        }
    }

    pub(in crate::engine) fn on_body(&mut self, data: &[u8], link: &mut Link) -> Result<()> {
        let Some(Incoming { header: Some((_, size)), body, missing, .. }) =
            self.incoming.as_deref_mut()
        else {
            return self.open_number().map_or(Ok(()), |_| Err(self.out_of_order()));
        };
        let overrun = || Error::protocol("the body is longer than its header announced");
        let left = missing.checked_sub(data.len() as u64).ok_or_else(overrun)?;
        if *size <= link.config.max_message_size {
            if body.capacity() - body.len() < data.len() {
                let earned = (body.len() + data.len()).saturating_mul(GROWTH) - body.len();
                body.reserve_exact((*missing).min(earned as u64) as usize);
            }
            body.extend_from_slice(data);
        }
        *missing = left;
        let Some(Incoming { method, header: Some((properties, body_size)), body, .. }) =
            self.incoming.take_if(|_| left == 0).map(|whole| *whole)
        else {
            return Ok(());
        };
        let content = Content { properties: &properties, body: body.into(), body_size };
        match method {
            Method::BasicDeliver(deliver) => return self.on_delivery(&deliver, content, link),
            Method::BasicReturn(returned) => self.on_return(&returned, content, link),
            other => return self.on_other_method(other, Some(content), link),
        }
        Ok(())
    }

    /// A notice or a reply, now that it is whole.
    pub(super) fn on_other_method(
        &mut self,
        method: Method<'static>,
        content: Option<Content<'_>>,
        link: &mut Link,
    ) -> Result<()> {
        if !is_notice(&method) {
            return self.on_reply(method, content, link);
        }
        let content = content.map(|content| content.into_owned(&method, link)).transpose();
        let notice = content.map(|content| OwnedCommand { method, content });
        self.notices.send(notice, &mut link.effects);
        Ok(())
    }

    fn out_of_order(&self) -> Error {
        let due = match self.incoming.as_deref() {
            None => "a method",
            Some(Incoming { header: None, .. }) => "a content header",
            Some(_) => "a body frame",
        };
        Error::protocol(format!("a frame came where {due} was due"))
    }
}
