//! Requests and their replies. Callers' requests wait in line here, and the engine sends each when
//! its turn comes, so that a caller who is slow to be polled holds nobody up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;

use amqp_protocol::{AnyMethod, Method, OwnedContent, basic, channel};

use super::assembly::check_size;
use super::settling::{DeliveryId, FETCHED};
use super::state::State;
use super::{Channel, Content, Link};
use crate::engine::inbound::unexpected;
use crate::engine::validate::{check_method, check_supported, parts};
use crate::engine::{Topic, dialect};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;
use crate::topology::QueueName;

const MAX_UNPROVEN_METHODS: usize = 10_000;

pub(crate) struct Reply {
    pub method: Method<'static>,
    /// With no id if it needs no settling.
    pub fetched: Option<(Message, Option<DeliveryId>)>,
    /// Of an extension's reply.
    pub content: Option<Box<OwnedContent>>,
}

pub(super) struct Request {
    pub method: Method<'static>,
    /// Filled in when the request goes out, as the queue may be renamed until then.
    queue: Option<QueueName>,
    content: Option<Box<OwnedContent>>,
    /// Recovery sent it, on a channel of the user's.
    is_borrowed: bool,
}

struct InFlight {
    request: Request,
    /// `None` for the engine's own, and once the caller has left.
    caller: Option<u64>,
    /// What went out before the request, and has arrived once the reply does.
    before: Unproven,
}

/// What was sent that has no answer of its own.
#[derive(Default)]
pub(super) struct Unproven {
    methods: Vec<Method<'static>>,
    /// The size of their content.
    bytes: usize,
    pub publishes: bool,
    pub settlements: bool,
}

#[derive(Default)]
pub(super) struct Requests {
    pub queued: BTreeMap<u64, Request>,
    /// Those among them that answer a request of the broker. They go first, as it may be waiting.
    answers: BTreeSet<u64>,
    pub unproven: Unproven,
    in_flight: VecDeque<InFlight>,
    replies: BTreeMap<u64, Result<Reply>>,
}

impl Requests {
    fn next_in_line(&mut self) -> Option<u64> {
        while self.answers.first().is_some_and(|id| !self.queued.contains_key(id)) {
            self.answers.pop_first();
        }
        self.answers.first().or(self.queued.keys().next()).copied()
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// Whether a close is the broker's refusal of what recovery sent.
    pub fn blames_recovery(&self, cause: &Error) -> bool {
        self.in_flight.front().is_some_and(|InFlight { request, .. }| {
            let suspects = [request.method.info().id, basic::Consume::INFO.id];
            request.is_borrowed && cause.method().is_some_and(|id| suspects.contains(&id))
        })
    }

    /// RabbitMQ closes the connection for any method during a commit, so all else waits.
    #[inline]
    pub fn is_ending_transaction(&self) -> bool {
        self.in_flight.back().is_some_and(|sent| sent.request.ends_transaction())
    }

    #[inline]
    pub fn is_recovering_deliveries(&self) -> bool {
        self.in_flight.iter().any(|sent| matches!(sent.request.method, Method::BasicRecover(_)))
    }
}

impl Request {
    fn new(method: impl Into<Method<'static>>) -> Self {
        Self { method: method.into(), queue: None, content: None, is_borrowed: false }
    }

    #[inline]
    pub fn ends_transaction(&self) -> bool {
        matches!(self.method, Method::TxCommit(_) | Method::TxRollback(_))
    }

    fn fill_in_queue(&mut self) {
        if let (Some(field), Some(queue)) = (parts(&mut self.method).0, &self.queue) {
            *field = queue.get().into();
        }
    }

    /// Asking again changes nothing, so these can wait out a link that died under them.
    fn is_repeatable(&self) -> bool {
        let of_a_queue = matches!(
            self.method,
            Method::QueueDeclare(_) | Method::QueueBind(_) | Method::QueueUnbind(_)
        );
        let of_an_exchange = matches!(
            self.method,
            Method::ExchangeDeclare(_) | Method::ExchangeBind(_) | Method::ExchangeUnbind(_)
        );
        of_a_queue || of_an_exchange
    }
}

impl Channel {
    /// Returns the id to wait for. A method that has no reply is its own, once it is sent.
    pub fn add_request(
        &mut self,
        method: Method<'static>,
        queue: Option<QueueName>,
        link: &mut Link,
    ) -> u64 {
        self.enqueue(Request { queue, ..Request::new(method) }, link)
    }

    /// As `add_request`, for an extension's method.
    pub fn add_request_with_content(
        &mut self,
        method: Method<'static>,
        content: Option<OwnedContent>,
        link: &mut Link,
    ) -> Result<u64> {
        match &content {
            Some(content) => check_size(content.body.len() as u64, link)?,
            None if method.info().has_content => {
                return Err(Error::invalid(format!("{} needs content", method.info().name)));
            }
            None => {}
        }
        Ok(self.enqueue(Request { content: content.map(Box::new), ..Request::new(method) }, link))
    }

    fn enqueue(&mut self, mut request: Request, link: &mut Link) -> u64 {
        let id = link.new_id();
        request.fill_in_queue();
        self.requests.answers.extend(request.method.info().is_reply.then_some(id));
        match check_method(&mut request.method).and_then(|()| self.check_open()) {
            Ok(()) => drop(self.requests.queued.insert(id, request)),
            Err(error) => self.answer(id, Err(error), link),
        }
        id
    }

    pub fn take_reply(&mut self, id: u64) -> Option<Result<Reply>> {
        self.requests.replies.remove(&id)
    }

    /// The caller has left. A message fetched for it goes back to its queue.
    pub fn withdraw_request(&mut self, id: u64, link: &mut Link) {
        self.requests.in_flight.iter_mut().for_each(|sent| _ = sent.caller.take_if(|c| *c == id));
        if let Some(Ok(Reply { fetched: Some((_, Some(delivery))), .. })) = self.take_reply(id)
            && !self.is_stale(delivery)
        {
            self.release_for_user(delivery.tag, link);
        }
        self.requests.queued.remove(&id);
        self.requests.answers.remove(&id);
    }

    pub(super) fn answer(&mut self, id: u64, reply: Result<Reply>, link: &mut Link) {
        self.requests.replies.insert(id, reply);
        link.wake(self.key, Topic::Id(id));
    }

    /// The user's go one at a time: another's failure then takes at most one with it.
    pub(super) fn send_requests(&mut self, link: &mut Link) {
        while let Some(id) = self.requests.next_in_line()
            && let Some(next) = self.requests.queued.get(&id)
        {
            let is_its_turn = match next.method.expects_reply() {
                _ if self.options.is_scratch => true,
                _ if self.requests.is_ending_transaction() => false,
                // Otherwise commits in a row could keep a publisher out for ever.
                _ if next.ends_transaction() && self.publishers.any_before(id) => false,
                // If that was a timeout, the broker would ignore the acks and apply the rest.
                _ if next.ends_transaction() && self.consumers.any_suspended() => false,
                true => self.requests.is_idle(),
                false => {
                    let Unproven { methods, bytes, .. } = &self.requests.unproven;
                    methods.len() < MAX_UNPROVEN_METHODS && *bytes < link.config.write_buffer
                }
            };
            let Some(request) = is_its_turn.then(|| self.requests.queued.remove(&id)).flatten()
            else {
                break;
            };
            if let Err(error) = self.send_request(request, Some(id), link) {
                self.answer(id, Err(error), link);
            }
        }
        if self.requests.is_idle() && !self.requests.unproven.methods.is_empty() {
            // Any reply will do, and this request changes nothing.
            self.send_own_request(channel::Flow { active: true, ..Default::default() }, link);
        }
    }

    pub(super) fn send_own_request(&mut self, method: impl Into<Method<'static>>, link: &mut Link) {
        self.send_request(Request::new(method), None, link)
            .unwrap_or_else(|error| link.warn(error));
    }

    /// Sends them together. The reply to the last has this id.
    pub(super) fn send_for_recovery(
        &mut self,
        all: Vec<Method<'static>>,
        id: u64,
        link: &mut Link,
    ) {
        let count = all.len();
        for (index, method) in all.into_iter().enumerate() {
            let request = Request { is_borrowed: true, ..Request::new(method) };
            if let Err(error) = self.send_request(request, (index + 1 == count).then_some(id), link)
            {
                return self.answer(id, Err(error), link);
            }
        }
    }

    fn send_request(
        &mut self,
        mut request: Request,
        caller: Option<u64>,
        link: &mut Link,
    ) -> Result<()> {
        let Some(number) = self.open_number() else { return Ok(()) };
        request.fill_in_queue();
        check_supported(&request.method, link)?;
        self.flush_settlements(link);
        match &request.method {
            Method::BasicRecover(_) if caller.is_some() && self.consumers.any_reads_a_stream() => {
                let why = "recover would skip messages of this channel's stream consumer";
                return Err(Error::invalid(why));
            }
            Method::BasicRecover(_) => self.on_recover_sent(link),
            Method::BasicQos(qos) => self.prefetch.on_sent(qos, link),
            Method::TxCommit(_) => self.transaction.on_commit_sent(),
            Method::TxRollback(_) => self.transaction.on_rollback_sent(),
            _ => {}
        }
        let before = link.output.len();
        match request.content.take() {
            Some(content) => {
                link.output.push_command(number, &request.method, &content)?;
                self.requests.unproven.bytes += link.output.len() - before;
                link.wake_driver();
            }
            None => link.try_send(number, &request.method)?,
        }
        if request.method.expects_reply() {
            let before = mem::take(&mut self.requests.unproven);
            self.requests.in_flight.push_back(InFlight { request, caller, before });
        } else if let Some(id) = caller {
            self.requests.unproven.methods.push(request.method.clone());
            self.answer(
                id,
                Ok(Reply { method: request.method, fetched: None, content: None }),
                link,
            );
        }
        Ok(())
    }

    pub(super) fn on_reply(
        &mut self,
        method: Method<'static>,
        content: Option<Content<'_>>,
        link: &mut Link,
    ) -> Result<()> {
        let number = self.open_number().unwrap_or_default();
        let oldest = self.requests.in_flight.front().map(|sent| sent.request.method.info());
        oldest
            .filter(|o| o.replies.contains(&method.info().id))
            .ok_or_else(|| unexpected(&method, number))?;
        let Some(InFlight { request, caller, before }) = self.requests.in_flight.pop_front() else {
            return Ok(());
        };
        let (mut fetched, mut carried) = (Ok(None), Ok(None));
        match (&request.method, &method, content) {
            (Method::BasicQos(qos), ..) => self.prefetch.on_accepted(qos),
            (Method::TxCommit(_), ..) => fetched = self.transaction.on_committed().map(|()| None),
            (Method::TxRollback(_), ..) if self.requeue_rolled_back(number, link) => {
                let request = Request::new(amqp_protocol::tx::Commit::default());
                link.send(number, &request.method);
                self.requests.in_flight.push_back(InFlight { request, caller, before });
                return Ok(());
            }
            (Method::BasicGet(get), Method::BasicGetOk(got), Some(content)) => {
                link.counters.delivered += 1;
                let track = || self.deliveries.track(got.delivery_tag, FETCHED);
                let delivery = (!get.no_ack).then(track).transpose()?;
                let route = (&got.exchange[..], &got.routing_key[..]);
                fetched = check_size(content.body_size, link).map(|()| {
                    let Content { properties, body, .. } = content;
                    Some((
                        Message::received(None, route, got.redelivered, properties, body),
                        delivery,
                    ))
                });
                if let Some(delivery) = delivery.filter(|_| fetched.is_err() || caller.is_none()) {
                    self.release_for_user(delivery.tag, link);
                }
            }
            (.., Some(content)) => {
                carried = content.into_owned(&method, link).map(Box::new).map(Some)
            }
            _ => {}
        }
        if !self.options.is_scratch && !request.is_borrowed {
            before.methods.into_iter().for_each(|earlier| link.topology.observe(earlier, None));
            link.topology.observe(request.method, Some(&method));
        }
        if let Some(id) = caller {
            let reply =
                fetched.and_then(|fetched| Ok(Reply { method, fetched, content: carried? }));
            self.answer(id, reply, link);
        }
        Ok(())
    }

    /// Fails the requests in flight, and works out what is lost of that which has no answer.
    pub(super) fn fail_requests(&mut self, cause: &Error, link: &mut Link) {
        let mut all = vec![mem::take(&mut self.requests.unproven)];
        for InFlight { request, caller, before } in mem::take(&mut self.requests.in_flight) {
            // The broker works in order, so all that came before a refused request has arrived.
            let is_blamed = |method: &Method<'_>| Some(method.info().id) == cause.method();
            if is_blamed(&request.method)
                && cause.kind() == ErrorKind::ChannelClosed
                && !before.methods.iter().any(is_blamed)
                && all.len() == 1
            {
                before.methods.into_iter().for_each(|method| link.topology.observe(method, None));
            } else {
                all.insert(all.len() - 1, before);
            }
            let Some(id) = caller else { continue };
            let comes_back = matches!(self.state, State::Waiting) && !self.is_closing();
            match request.method {
                _ if comes_back && request.is_repeatable() && dialect::is_outage(cause) => {
                    self.requests.queued.insert(id, request);
                }
                Method::TxCommit(_) => {
                    self.answer(id, Err(cause.leaving_unknown("the commit")), link)
                }
                _ => self.answer(id, Err(cause.clone()), link),
            }
        }
        if !self.options.is_scratch {
            self.note_loss(all, cause, link);
        }
    }

    fn note_loss(&mut self, all: Vec<Unproven>, cause: &Error, link: &mut Link) {
        let any = |has: fn(&Unproven) -> bool| all.iter().any(has);
        let what = [
            (any(|sent| sent.publishes), "publishes made without confirms"),
            (any(|sent| !sent.methods.is_empty()), "methods sent without waiting"),
            // At any other time their messages simply come again.
            (any(|sent| sent.settlements) && self.is_closing(), "the last settlements"),
        ];
        if let Some((_, what)) = what.iter().find(|(is_lost, _)| *is_lost) {
            (self.loss, self.loss_reported) = (Some(cause.leaving_unknown(what)), false);
        }
        // Of several that could be to blame only the last is left out, so that none that took
        // effect is. One that did not shows up as not restored.
        let mut methods: Vec<_> = all.into_iter().flat_map(|sent| sent.methods).collect();
        let blamed = methods.iter().rposition(|method| Some(method.info().id) == cause.method());
        methods.truncate(blamed.unwrap_or(usize::MAX));
        methods.into_iter().for_each(|method| link.topology.observe(method, None));
    }

    pub(super) fn fail_queued_requests(&mut self, cause: &Error, link: &mut Link) {
        for id in mem::take(&mut self.requests.queued).into_keys() {
            self.answer(id, Err(cause.clone()), link);
        }
    }

    /// The broker has answered our close, which proves all that went before it.
    pub(super) fn on_all_arrived(&mut self) {
        self.requests.unproven = Unproven::default();
    }
}
