//! What the hand-written code takes from the spec, and does not compile without.

use crate::error::Error;
use crate::model::{Class, Method, Spec};

const FRAME_CONSTANTS: &str =
    "frame-method frame-header frame-body frame-heartbeat frame-min-size frame-end";

const CLIENT_CONSTANTS: &str = "reply-success no-route connection-forced access-refused not-found \
    resource-locked precondition-failed frame-error syntax-error command-invalid channel-error \
    unexpected-frame not-allowed not-implemented internal-error";

const CLIENT_METHODS: [(&str, &str); 7] = [
    (
        "connection",
        "start start-ok secure secure-ok tune tune-ok open open-ok close close-ok blocked unblocked \
        update-secret update-secret-ok",
    ),
    ("channel", "open open-ok flow flow-ok close close-ok"),
    ("exchange", "declare declare-ok delete delete-ok bind bind-ok unbind unbind-ok"),
    ("queue", "declare declare-ok bind bind-ok unbind unbind-ok purge purge-ok delete delete-ok"),
    (
        "basic",
        "qos qos-ok consume consume-ok cancel cancel-ok publish return deliver get get-ok get-empty \
        ack reject recover recover-ok nack",
    ),
    ("confirm", "select select-ok"),
    ("tx", "select select-ok commit commit-ok rollback rollback-ok"),
];

impl Spec {
    /// Fails unless amqp-protocol can be built on this spec.
    pub fn check_for_protocol(&self) -> Result<(), Error> {
        let missing = self.missing_constants(FRAME_CONSTANTS);
        let hint = "If this file holds only extensions, put it in spec/extensions";
        self.fail_for(&missing, "amqp-protocol", hint)
    }

    /// Fails unless amqp-client can be built on this spec too.
    pub fn check_for_client(&self) -> Result<(), Error> {
        let defined: Vec<_> = self
            .methods()
            .map(|(class, method)| format!("{}.{}", class.name, method.name))
            .collect();
        let needed = CLIENT_METHODS.iter().flat_map(|(class, methods)| {
            methods.split_whitespace().map(move |method| format!("{class}.{method}"))
        });
        let mut missing: Vec<_> = needed.filter(|name| !defined.contains(name)).collect();
        missing.extend(self.missing_constants(CLIENT_CONSTANTS));
        let hint = "Add them in spec/extensions, or pass --protocol-only to do without the client";
        self.fail_for(&missing, "amqp-client", hint)?;
        self.check_replies()
    }

    /// The client knows what to do with each reply to its own requests.
    fn check_replies(&self) -> Result<(), Error> {
        let is_needed = |class: &Class, method: &Method| {
            let of_class = CLIENT_METHODS.iter().find(|(name, _)| class.name.to_string() == *name);
            let name = method.name.to_string();
            of_class.is_some_and(|(_, all)| all.split_whitespace().any(|needed| needed == name))
        };
        for (class, request) in self.methods().filter(|(class, it)| is_needed(class, it)) {
            let own = [format!("{}-ok", request.name), format!("{}-empty", request.name)];
            let is_other = |reply: &&Method| {
                !is_needed(class, reply) || !own.contains(&reply.name.to_string())
            };
            if let Some(reply) = class.replies(request).find(is_other) {
                return Err(self.place.error(format!(
                    "amqp-client sends {}.{} itself, and cannot take the response `{}` to it. Add a \
                    request of your own, or pass --protocol-only",
                    class.name, request.name, reply.name
                )));
            }
        }
        Ok(())
    }

    fn missing_constants(&self, names: &str) -> Vec<String> {
        let is_defined =
            |name: &str| self.constants.iter().any(|constant| constant.name.to_string() == name);
        names.split_whitespace().filter(|name| !is_defined(name)).map(str::to_owned).collect()
    }

    fn fail_for(&self, missing: &[String], user: &str, hint: &str) -> Result<(), Error> {
        match missing {
            [] => Ok(()),
            _ => Err(self.place.error(format!(
                "{user} needs what this spec lacks: {}. {hint}",
                missing.join(", ")
            ))),
        }
    }
}
