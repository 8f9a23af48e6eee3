//! Any method of the spec, sent or received as it is. So what is added to the spec needs no change
//! to the client.

use amqp_protocol::{AnyMethod, Method, OwnedContent, Request};

use super::{Channel, Connection, Notices};
use crate::engine::{Level, check_callable};
use crate::error::{Error, Result};
use crate::topology::QueueName;

impl<M> Channel<M> {
    /// Sends any request of the [protocol](crate::protocol), and returns its typed reply.
    ///
    /// Declarations are recorded for recovery as usual. Methods that the client's own state depends
    /// on, such as `basic.consume`, are refused with the name of what to use instead.
    ///
    /// ```
    /// # async fn example(channel: amqp_client::Channel) -> amqp_client::Result<()> {
    /// use amqp_client::protocol::queue;
    ///
    /// let reply = channel.call(queue::Purge { queue: "jobs".into(), no_wait: false }).await?;
    /// println!("{} messages purged", reply.message_count);
    /// # Ok(()) }
    /// ```
    ///
    /// Cancel-safe: the request is sent whole or not at all, and its reply reaches no other call.
    pub async fn call<'a, R: Request + Into<Method<'a>>>(&self, request: R) -> Result<R::Reply> {
        let request = checked_request(request.into(), Level::Channel)?;
        let replies = request.info().replies.iter().filter_map(|reply| reply.info());
        if let Some(method) = replies.chain([request.info()]).find(|it| it.has_content) {
            let cause = format!("{} has content: use `call_with_content`", method.name);
            return Err(Error::invalid(cause));
        }
        self.request::<R>(request, None).await
    }

    /// As [`call`](Self::call), for an extension's request that has content, or whose reply can.
    ///
    /// Cancel-safe: the request is sent whole or not at all, and its reply reaches no other call.
    pub async fn call_with_content<'a, R: Request + Into<Method<'a>>>(
        &self,
        request: R,
        content: Option<OwnedContent>,
    ) -> Result<(R::Reply, Option<OwnedContent>)> {
        let request = checked_request(request.into(), Level::Channel)?;
        let reply = self.shared.request_with_content(request, content).await?;
        Ok((typed::<R>(reply.method)?, reply.content.map(|content| *content)))
    }

    /// Sends a method that has no reply, such as a declaration with `no_wait` set. If the broker
    /// refuses it, it closes the channel, and a later call says why.
    ///
    /// ```
    /// # async fn example(channel: amqp_client::Channel) -> amqp_client::Result<()> {
    /// use amqp_client::{Queue, protocol::queue};
    ///
    /// channel.send(queue::Declare { no_wait: true, ..Queue::classic("jobs").into() }).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// Cancel-safe: the method is sent whole or not at all.
    pub async fn send<'a>(&self, method: impl Into<Method<'a>>) -> Result<()> {
        let method = checked_one_way(method.into(), Level::Channel)?;
        if method.info().has_content {
            let cause = format!("{} has content: use `send_with_content`", method.info().name);
            return Err(Error::invalid(cause));
        }
        self.shared.request(method, None).await.map(drop)
    }

    /// As [`send`](Self::send), for an extension's method that has content.
    ///
    /// Cancel-safe: the method is sent whole or not at all.
    pub async fn send_with_content<'a>(
        &self,
        method: impl Into<Method<'a>>,
        content: OwnedContent,
    ) -> Result<()> {
        let method = checked_one_way(method.into(), Level::Channel)?;
        self.shared.request_with_content(method, Some(content)).await.map(drop)
    }

    /// A stream of the extensions' methods that the broker sends unasked on this channel.
    pub fn notices(&self) -> Notices {
        Notices(self.shared.with(|channel, _| channel.notices.subscribe()))
    }

    pub(super) async fn request<R: Request>(
        &self,
        method: Method<'static>,
        queue: Option<QueueName>,
    ) -> Result<R::Reply> {
        typed::<R>(self.shared.request(method, queue).await?.method)
    }
}

impl Connection {
    /// Sends an extension's request of the `connection` class, and returns its typed reply. It is
    /// not sent again after a reconnect.
    ///
    /// Cancel-safe: the request is sent whole or not at all, and its reply reaches no other call.
    pub async fn call<'a, R: Request + Into<Method<'a>>>(&self, request: R) -> Result<R::Reply> {
        let request = checked_request(request.into(), Level::Connection)?;
        typed::<R>(self.shared().call(request).await?)
    }

    /// Sends an extension's method of the `connection` class that has no reply. Nothing says whether
    /// it arrived.
    ///
    /// Cancel-safe: the method is sent whole or not at all.
    pub async fn send<'a>(&self, method: impl Into<Method<'a>>) -> Result<()> {
        self.shared().call(checked_one_way(method.into(), Level::Connection)?).await.map(drop)
    }

    /// A stream of the extensions' methods that the broker sends unasked on the connection itself.
    pub fn notices(&self) -> Notices {
        Notices(self.shared().lock().link.notices.subscribe())
    }
}

fn checked_request(request: Method<'_>, level: Level) -> Result<Method<'static>> {
    check_callable(&request, level)?;
    if !request.expects_reply() {
        return Err(Error::invalid("a request with no_wait set has no reply: use `send`"));
    }
    Ok(request.into_owned())
}

fn checked_one_way(method: Method<'_>, level: Level) -> Result<Method<'static>> {
    check_callable(&method, level)?;
    if method.expects_reply() {
        let cause = format!("{} has a reply: use `call`, or set no_wait", method.info().name);
        return Err(Error::invalid(cause));
    }
    Ok(method.into_owned())
}

fn typed<R: Request>(reply: Method<'static>) -> Result<R::Reply> {
    R::reply_from(reply).ok_or_else(|| Error::protocol("the reply is of another request"))
}
