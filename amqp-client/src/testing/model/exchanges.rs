//! Exchanges and their bindings.

use std::collections::BTreeMap;

use super::{Address, Model, Outcome, name_of, not_modelled, refuse, require};
use crate::protocol::{ByteStr, exchange};
use crate::{FieldTable, ReplyCode};

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Kind {
    #[default]
    Direct,
    Fanout,
    Topic,
    Headers,
}

#[derive(Default)]
pub(super) struct Exchange {
    pub kind: Kind,
    pub internal: bool,
    pub alternate: Option<String>,
    pub bindings: Vec<Binding>,
    transient: bool,
    auto_delete: bool,
}

#[derive(Clone, PartialEq)]
pub(super) enum Target {
    Queue(String),
    Exchange(String),
}

#[derive(PartialEq)]
pub(super) struct Binding {
    pub target: Target,
    pub key: Vec<u8>,
    pub arguments: FieldTable<'static>,
}

impl Binding {
    fn new(target: Target, key: &[u8], arguments: &FieldTable<'_>) -> Self {
        let mut entries: Vec<_> = arguments.iter().collect();
        entries.sort_by(|(a, _), (b, _)| a.cmp(b));
        Self { target, key: key.to_vec(), arguments: entries.into_iter().collect() }
    }
}

pub(super) fn standard() -> BTreeMap<String, Exchange> {
    let all = [
        ("", Kind::Direct),
        ("amq.direct", Kind::Direct),
        ("amq.fanout", Kind::Fanout),
        ("amq.topic", Kind::Topic),
        ("amq.headers", Kind::Headers),
        ("amq.match", Kind::Headers),
    ];
    all.into_iter()
        .map(|(name, kind)| (name.to_owned(), Exchange { kind, ..Exchange::default() }))
        .collect()
}

fn not_the_default(name: &str) -> Outcome {
    require(
        !name.is_empty(),
        ReplyCode::ACCESS_REFUSED,
        "operation not permitted on the default exchange",
    )
}

pub(super) fn not_reserved(name: &str) -> Outcome {
    require(
        !name.starts_with("amq."),
        ReplyCode::ACCESS_REFUSED,
        format!("name '{name}' contains reserved prefix 'amq.*'"),
    )
}

/// Checks a second declaration against the first.
pub(super) fn equivalent<const N: usize>(
    what: &str,
    name: &str,
    checks: [(&str, bool); N],
) -> Outcome {
    checks.into_iter().try_for_each(|(argument, same)| {
        require(
            same,
            ReplyCode::PRECONDITION_FAILED,
            format!("inequivalent arg '{argument}' for {what} '{name}' in vhost '/'"),
        )
    })
}

impl Model {
    pub(super) fn exchange(&mut self, name: &str) -> Outcome<&mut Exchange> {
        let missing = || refuse(ReplyCode::NOT_FOUND, format!("no exchange '{name}' in vhost '/'"));
        self.exchanges.get_mut(name).map_or_else(missing, Ok)
    }

    pub(super) fn declare_exchange(&mut self, declare: &exchange::Declare<'_>) -> Outcome {
        let name = name_of(&declare.exchange);
        not_the_default(&name)?;
        if declare.passive {
            return self.exchange(&name).map(drop);
        }
        let kind = match declare.r#type.as_bytes() {
            b"direct" => Kind::Direct,
            b"fanout" => Kind::Fanout,
            b"topic" => Kind::Topic,
            b"headers" => Kind::Headers,
            _ => return not_modelled(format!("the exchange type '{}'", declare.r#type)),
        };
        if let Some((argument, _)) =
            declare.arguments.iter().find(|(name, _)| *name != "alternate-exchange")
        {
            return not_modelled(format!("the exchange argument '{argument}'"));
        }
        let alternate = declare.arguments.get_str("alternate-exchange").map(str::to_owned);
        let exchange::Declare { durable, auto_delete, internal, .. } = *declare;
        let Some(old) = self.exchanges.get(&name) else {
            not_reserved(&name)?;
            let new = Exchange {
                kind,
                internal,
                alternate,
                bindings: Vec::new(),
                transient: !durable,
                auto_delete,
            };
            self.exchanges.insert(name, new);
            return Ok(());
        };
        let checks = [
            ("type", old.kind == kind),
            ("durable", old.transient != durable),
            ("auto_delete", old.auto_delete == auto_delete),
            ("internal", old.internal == internal),
            ("alternate-exchange", old.alternate == alternate),
        ];
        equivalent("exchange", &name, checks)
    }

    pub(super) fn delete_exchange(&mut self, delete: &exchange::Delete<'_>) -> Outcome {
        let name = name_of(&delete.exchange);
        not_the_default(&name)?;
        not_reserved(&name)?;
        let in_use =
            self.exchanges.get(&name).is_some_and(|exchange| !exchange.bindings.is_empty());
        require(
            !(delete.if_unused && in_use),
            ReplyCode::PRECONDITION_FAILED,
            format!("exchange '{name}' in vhost '/' in use"),
        )?;
        self.exchanges.remove(&name);
        self.drop_dangling_bindings();
        Ok(())
    }

    pub(super) fn bind(
        &mut self,
        at: Address,
        source: &ByteStr<'_>,
        target: Target,
        key: &[u8],
        arguments: &FieldTable<'_>,
    ) -> Outcome {
        let source = name_of(source);
        not_the_default(&source)?;
        if let Target::Exchange(name) = &target {
            not_the_default(name)?;
        }
        let kind = self.exchange(&source)?.kind;
        match &target {
            Target::Queue(name) => self.queue_for(at, name).map(drop)?,
            Target::Exchange(name) => self.exchange(name).map(drop)?,
        }
        let valid = arguments.get("x-match").is_none_or(|how| {
            matches!(how.as_str(), Some("all" | "any" | "all-with-x" | "any-with-x"))
        });
        require(
            valid || kind != Kind::Headers,
            ReplyCode::PRECONDITION_FAILED,
            "Invalid x-match field value",
        )?;
        let (binding, bindings) =
            (Binding::new(target, key, arguments), &mut self.exchange(&source)?.bindings);
        if !bindings.contains(&binding) {
            bindings.push(binding);
        }
        Ok(())
    }

    pub(super) fn unbind(
        &mut self,
        at: Address,
        source: &ByteStr<'_>,
        target: Target,
        key: &[u8],
        arguments: &FieldTable<'_>,
    ) -> Outcome {
        let source = name_of(source);
        not_the_default(&source)?;
        match &target {
            Target::Exchange(name) => not_the_default(name)?,
            Target::Queue(name)
                if self.queues.contains_key(name) && self.exchanges.contains_key(&source) =>
            {
                self.queue_for(at, name).map(drop)?;
            }
            Target::Queue(_) => {}
        }
        let doomed = Binding::new(target, key, arguments);
        self.remove_bindings(|name, binding| name == source && *binding == doomed);
        self.drop_dangling_bindings();
        Ok(())
    }

    /// Also deletes the auto-delete exchanges that lose their last. Returns whether any went.
    fn remove_bindings(&mut self, doomed: impl Fn(&str, &Binding) -> bool) -> bool {
        let before = self.exchanges.len();
        self.exchanges.retain(|name, exchange| {
            let had_any = !exchange.bindings.is_empty();
            exchange.bindings.retain(|binding| !doomed(name, binding));
            !(exchange.auto_delete && had_any && exchange.bindings.is_empty())
        });
        self.exchanges.len() < before
    }

    pub(super) fn drop_dangling_bindings(&mut self) {
        let exists = |target: &Target| match target {
            Target::Queue(name) => self.queues.contains_key(name),
            Target::Exchange(name) => self.exchanges.contains_key(name),
        };
        let targets =
            self.exchanges.values().flat_map(|exchange| &exchange.bindings).map(|b| &b.target);
        let gone: Vec<Target> = targets.filter(|target| !exists(target)).cloned().collect();
        if self.remove_bindings(|_, binding| gone.contains(&binding.target)) {
            self.drop_dangling_bindings();
        }
    }

    pub(super) fn lose_transient_exchanges(&mut self) {
        self.exchanges.retain(|_, exchange| !exchange.transient);
        self.drop_dangling_bindings();
    }
}
