"""pika's half of the interoperability tests: pika_peer.py URL ROLE QUEUE."""

import calendar
import datetime
import decimal
import sys

import pika

BODY = b"\x00\xffbody"
SECONDS = 1700000000
HEADERS = {
    "array": [1, "two"],
    "bool": True,
    "bytes": b"\x00\xff",
    "decimal": decimal.Decimal("-1.5"),
    "i32": -70000,
    "i64": 1 << 40,
    "table": {"inner": "é"},
    "text": "日本",
    "time": datetime.datetime.fromtimestamp(SECONDS, datetime.timezone.utc),
    "void": None,
}
READ_ONLY = {"i8": 7, "u8": 100, "i16": -300, "u16": 60000, "u32": 2**32 - 1, "f32": 2, "f64": -4}
PROPERTIES = dict(
    content_type="text/plain", content_encoding="identity", delivery_mode=2, priority=3,
    correlation_id="c", reply_to="r", expiration="600000", message_id="m", timestamp=SECONDS,
    type="t", user_id="guest", app_id="a", cluster_id="k",
)


def check_and_publish(channel, queue):
    _, properties, body = channel.basic_get(queue, auto_ack=True)
    assert body == BODY, body
    assert {name: getattr(properties, name) for name in PROPERTIES} == PROPERTIES, properties
    headers = properties.headers
    assert calendar.timegm(headers["time"].utctimetuple()) == SECONDS
    assert {**headers, "time": None} == {**HEADERS, **READ_ONLY, "time": None}, headers
    channel.basic_publish("", queue, BODY, pika.BasicProperties(headers=HEADERS, **PROPERTIES))


def publish_and_get_large(channel, queue):
    channel.confirm_delivery()
    channel.basic_publish("", queue, BODY * 100000)
    assert channel.basic_get(queue, auto_ack=True)[2] == BODY * 100000
    channel.basic_publish("", queue, BODY, pika.BasicProperties(headers=HEADERS, **PROPERTIES))


def answer_once(channel, queue):
    _, properties, body = next(channel.consume(queue, auto_ack=True))
    reply = pika.BasicProperties(correlation_id=properties.correlation_id)
    channel.basic_publish("", properties.reply_to, body.upper(), reply)


def call_once(channel, queue):
    replies = channel.queue_declare("", exclusive=True).method.queue
    channel.basic_publish("", queue, b"hello", pika.BasicProperties(reply_to=replies, correlation_id="42"))
    _, properties, body = next(channel.consume(replies, auto_ack=True))
    assert (properties.correlation_id, body) == ("42", b"HELLO"), (properties, body)


url, role, queue_name = sys.argv[1:]
with pika.BlockingConnection(pika.URLParameters(url)) as connection:
    globals()[role.replace("-", "_")](connection.channel(), queue_name)
