//! What becomes of a message. Handlers, manual ackers, batches and shutdown all ask here, and
//! nothing here waits or has an effect.

use std::time::Duration;

use super::failure::{Failure, FailureKind};

/// How often a message may be handled if something goes wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guarantee {
    /// It is acked after its handler succeeds, so a crash or an outage can have it handled again.
    #[default]
    AtLeastOnce,
    /// The broker has its ack before its handler starts, which costs a round trip for each. A
    /// failure parks it with no retry. A crash loses it, and so can a link that is lost during that
    /// round trip.
    AtMostOnce,
    /// The handler may [take the acker](super::Request::take_acker) and settle when it likes. If it
    /// does not, this is `AtLeastOnce`.
    Manual,
}

/// A subscription's part of the decision.
#[derive(Clone, Debug)]
pub(super) struct Policy {
    pub guarantee: Guarantee,
    /// The wait before each retry.
    pub delays: Vec<Duration>,
    /// The last delay repeats.
    pub is_endless: bool,
}

/// A message's part of the decision.
#[derive(Clone, Copy)]
pub(super) struct Situation<'a> {
    pub outcome: Outcome<'a>,
    pub attempt: u32,
    pub is_call: bool,
    /// It is the worker's to settle. It is not once it is stale, or a handler has its acker.
    pub is_ours: bool,
    /// Nothing has succeeded since it last failed, so the fault may not be its own.
    pub is_during_outage: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Outcome<'a> {
    Handled,
    Failed(&'a Failure),
    NotBegun,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Decision {
    Ack,
    /// Reply, then ack.
    Answer,
    Retry(Duration),
    RetryInPlace(Duration),
    /// Offer it to the layers again soon, as the same attempt.
    OfferAgain,
    Park,
    /// Put it back in its queue as one that was not tried.
    Return,
    Leave,
}

impl Policy {
    #[inline]
    pub fn decide(&self, situation: Situation<'_>) -> Decision {
        match situation.outcome {
            Outcome::Handled if situation.is_call => Decision::Answer,
            Outcome::Handled => Decision::Ack,
            Outcome::NotBegun => Decision::Return,
            Outcome::Failed(failure) => self.after_failure(failure, situation),
        }
    }

    fn after_failure(&self, failure: &Failure, situation: Situation<'_>) -> Decision {
        use FailureKind::*;
        let Situation { attempt, is_call, is_ours, is_during_outage, .. } = situation;
        let is_once = self.guarantee == Guarantee::AtMostOnce;
        let retry = |is_endless| match self.delay(attempt, failure.0.delay, is_endless) {
            Some(delay) if failure.0.is_in_place => Decision::RetryInPlace(delay),
            Some(delay) => Decision::Retry(delay),
            None => Decision::Park,
        };
        match failure.kind() {
            Expired => Decision::Ack,
            Crashed | Interrupted | LayerFailed if !is_ours => Decision::Leave,
            Crashed => Decision::Park,
            Interrupted if is_once => Decision::Park,
            Interrupted | LayerFailed => Decision::Return,
            _ if is_call => Decision::Answer,
            _ if !is_ours => Decision::Leave,
            Overloaded => Decision::OfferAgain,
            _ if failure.0.is_final => Decision::Park,
            // No handler has run, and a newer worker on the same queue may have one.
            Unrouted | Ambiguous | UnsupportedVersion => retry(false),
            Failed | Panicked if !is_once => retry(self.is_endless || is_during_outage),
            _ => Decision::Park,
        }
    }

    /// Whether the schedule has no retry left after this attempt.
    #[inline]
    pub fn is_last(&self, attempt: u32) -> bool {
        attempt as usize > self.delays.len()
    }

    fn delay(&self, attempt: u32, wanted: Option<Duration>, is_endless: bool) -> Option<Duration> {
        let due =
            self.delays.get(attempt as usize - 1).or(self.delays.last().filter(|_| is_endless))?;
        let Some(wanted) = wanted else { return Some(*due) };
        let all = || self.delays.iter().copied();
        all().filter(|delay| *delay >= wanted).min().or(all().max())
    }
}

/// That of a quorum queue from RabbitMQ 4.0 on, and what a policy is taken to set if it is unknown.
pub(super) const USUAL_DELIVERY_LIMIT: u64 = 20;

/// Whether a message must be published anew, which starts the broker's count again.
pub(super) fn is_near(limit: u64, deliveries: u64) -> bool {
    deliveries >= (limit / 2).max(1)
}

#[cfg(test)]
mod tests {
    use super::Decision::*;
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn decide(failure: &Failure, change: impl Fn(&mut Policy, &mut Situation<'_>)) -> Decision {
        let delays = vec![SECOND, 10 * SECOND];
        let mut policy = Policy { guarantee: Guarantee::AtLeastOnce, delays, is_endless: false };
        let outcome = Outcome::Failed(failure);
        let mut situation = Situation {
            outcome,
            attempt: 1,
            is_call: false,
            is_ours: true,
            is_during_outage: false,
        };
        change(&mut policy, &mut situation);
        policy.decide(situation)
    }

    #[test]
    fn the_schedule_ends_in_parking_unless_it_is_endless_or_all_is_failing() {
        let failure = Failure::retry("");
        let at = |attempt| decide(&failure, |_, it| it.attempt = attempt);
        assert_eq!([1, 2, 3].map(at), [Retry(SECOND), Retry(10 * SECOND), Park]);
        let endless = decide(&failure, |p, it| (p.is_endless, it.attempt) = (true, u32::MAX));
        let outage = decide(&failure, |_, it| (it.is_during_outage, it.attempt) = (true, 3));
        assert_eq!([endless, outage], [Retry(10 * SECOND); 2]);
    }

    #[test]
    fn a_handler_picks_its_delay_from_the_schedule() {
        let after = |seconds| decide(&Failure::retry("").after(seconds * SECOND), |_, _| ());
        assert_eq!([0, 2, 99].map(after), [SECOND, 10 * SECOND, 10 * SECOND].map(Retry));
        assert_eq!(decide(&Failure::retry("").in_place(), |_, _| ()), RetryInPlace(SECOND));
    }

    #[test]
    fn at_most_once_retries_only_what_no_handler_has_seen() {
        use FailureKind::*;
        let once =
            |kind| decide(&Failure::new(kind, ""), |p, _| p.guarantee = Guarantee::AtMostOnce);
        assert_eq!(
            [Failed, Panicked, Interrupted, Unrouted, Overloaded, LayerFailed].map(once),
            [Park, Park, Park, Retry(SECOND), OfferAgain, Return]
        );
    }

    #[test]
    fn a_stale_message_is_never_copied_and_a_stale_call_is_still_answered() {
        use FailureKind::*;
        for kind in [Failed, Rejected, Unrouted, Crashed, Interrupted] {
            assert_eq!(decide(&Failure::new(kind, ""), |_, it| it.is_ours = false), Leave);
        }
        let call = decide(&Failure::retry(""), |_, it| (it.is_ours, it.is_call) = (false, true));
        assert_eq!(call, Answer);
    }
}
