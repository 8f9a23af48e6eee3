use super::{add_growth, report_until};
use crate::Connection;

/// Reports a connection's [counters](Connection::counters), with `name` as the label `connection`,
/// until it has closed. The first report has all that went before, so run it once for each.
///
/// Cancel-safe: it makes a last report when it is dropped.
pub async fn report_connection(connection: &Connection, name: &str) {
    report_until(connection.closed(), reporter(connection, name)).await;
}

pub(super) fn reporter(connection: &Connection, name: &str) -> impl FnMut() {
    let mut reported = [0; 8];
    move || {
        let now = connection.counters();
        let counts = [
            ("amqp_published_total", now.published),
            ("amqp_confirmed_total", now.confirmed),
            ("amqp_nacked_total", now.nacked),
            ("amqp_returned_total", now.returned),
            ("amqp_delivered_total", now.delivered),
            ("amqp_settled_total", now.settled),
            ("amqp_reconnects_total", now.reconnects),
            ("amqp_blocked_milliseconds_total", now.blocked.as_millis() as u64),
        ];
        add_growth(counts, &mut reported, ("connection", name));
    }
}
