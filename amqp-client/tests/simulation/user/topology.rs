//! Declaring and deleting, with and without waiting, and calls that the broker refuses.

use amqp_client::protocol::queue;
use amqp_client::{DeleteIf, Exchange, Queue, TopologyItem};

use super::User;
use super::channels::Handle;
use super::channels::on_any;
use super::publishing::Draft;
use crate::world::STABLE;

impl User {
    /// Any call on things that others delete, so that many are refused.
    pub(super) async fn declare(&self, task: usize, handle: &Handle) {
        let (choice, name) = (self.world.below(16), "shaky");
        let call = async {
            on_any!(handle, c => match choice {
                0..=2 => c.declare_queue(Queue::classic(name)).await.map(drop),
                3 | 4 => c.declare_exchange(Exchange::topic(name)).await,
                5 => c.bind_queue(name, "amq.topic", "#").await,
                6 => c.unbind_queue(name, "amq.topic", "#").await,
                7 => c.bind_exchange(name, "amq.topic", "#").await,
                8 => c.unbind_exchange(name, "amq.topic", "#").await,
                9 => c.delete_exchange(name).await,
                10 => c.delete_queue_if(name, DeleteIf::Unused).await.map(drop),
                11 => c.purge_queue("full").await.map(drop),
                12 => c.inspect_exchange("amq.topic").await,
                13 => {
                    self.connection.forget(&TopologyItem::Queue(name.into()));
                    Ok(())
                }
                _ => {
                    let asked = STABLE[choice % 2];
                    let found = c.inspect_queue(asked).await?.name();
                    self.world.check(found == asked, "a reply reaches its own caller", found);
                    Ok(())
                }
            })
        };
        self.call(format!("task {task}: topology call {choice} on {handle}"), call).await;
    }

    pub(super) async fn ask_for_a_refusal(&self, task: usize, handle: &Handle) {
        if self.world.one_in(2) {
            let draft = Draft { exchange: "missing", key: "nowhere", ..self.draft(handle, true) };
            self.publish(task, handle, draft).await;
            return;
        }
        let call = async { on_any!(handle, c => c.inspect_queue("missing").await) };
        let outcome = self.call(format!("task {task}: inspect missing on {handle}"), call).await;
        self.world.check(!matches!(outcome, Some(Ok(_))), "a reply reaches its own caller", task);
    }

    pub(super) async fn send_without_waiting(&self, task: usize, handle: &Handle) {
        let name = format!("old-{}", self.world.state().record.new_id());
        let delete =
            queue::Delete { queue: name.clone().into(), no_wait: true, ..Default::default() };
        let call = async { on_any!(handle, c => c.send(delete).await) };
        let what = format!("task {task}: delete {name} without waiting on {handle}");
        if let Some(Ok(())) = self.call(what, call).await {
            handle.info.deleted_without_waiting.borrow_mut().push(name);
        }
    }
}
