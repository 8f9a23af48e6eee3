//! Traces and logs. A program of its own, since it installs a global subscriber.

mod support;

use std::io::Write;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use amqp_client::rpc::{Call, RpcClient};
use amqp_client::worker::*;
use amqp_client::*;
use opentelemetry::baggage::BaggageExt;
use opentelemetry::trace::{SpanKind, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use support::broker::{Broker, put};
use tokio::sync::Notify;
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::prelude::*;

on_both_brokers!(
    one_trace_runs_from_publisher_to_handler_to_reply,
    a_failure_marks_the_process_span,
    spans_follow_the_conventions_and_carry_baggage,
    a_failed_publish_or_call_names_its_cause
);

static LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());

struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        LOG.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

static SPANS: LazyLock<InMemorySpanExporter> = LazyLock::new(|| {
    let exporter = InMemorySpanExporter::default();
    let tracer =
        SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build().tracer("test");
    let logs = tracing_subscriber::fmt::layer().with_ansi(false).with_writer(|| Log);
    tracing_subscriber::registry()
        .with(tracing_opentelemetry::layer().with_tracer(tracer))
        .with(logs)
        .init();
    exporter
});

async fn one_trace_runs_from_publisher_to_handler_to_reply(broker: Broker) {
    let (exporter, connection, done) =
        (SPANS.clone(), broker.connect().await, Arc::new(Notify::new()));
    let (jobs, server) = (broker.name("jobs"), broker.name("server"));
    let job = |_: Request, (client, done): (RpcClient, Arc<Notify>)| async move {
        client.call(Call::new("GET answer")).await?;
        done.notify_one();
        Ok(())
    };
    let answer = |request: Request, ()| async move {
        tracing::info!("answering");
        request.reply(&42)
    };
    let client = RpcClient::new(&connection, &server).await.unwrap();
    let worker = Worker::new(&connection)
        .subscribe(Subscription::new(
            Queue::classic(&jobs),
            Router::new((client, done.clone())).fallback(job),
        ))
        .subscribe(Subscription::new(
            Queue::classic(&server),
            Router::new(()).call("GET answer", answer),
        ));
    let worker = worker.start().await.unwrap();

    let (message, span) =
        otel::publish_span("", &jobs, Message::new("body").correlation_id(format!("{jobs}\n")));
    let trace = message.headers().get_str("traceparent").unwrap()[3..35].to_owned();
    put(&connection.publisher().await.unwrap(), "", &jobs, message).await;
    drop(span);
    done.notified().await;
    worker.shutdown(Duration::from_secs(60)).await.unwrap();

    let mut spans = exporter.get_finished_spans().unwrap();
    spans.retain(|span| span.span_context.trace_id().to_string() == trace);
    let (mut chain, mut parent) = (Vec::new(), opentelemetry::trace::SpanId::INVALID);
    while let Some(span) = spans.iter().find(|span| span.parent_span_id == parent) {
        parent = span.span_context.span_id();
        if attribute(span, "messaging.system") == "rabbitmq" {
            chain.push((
                span.name.to_string(),
                span.span_kind.clone(),
                attribute(span, "messaging.operation.type"),
            ));
        }
    }
    let expected = [
        (format!("publish {jobs}"), SpanKind::Producer, "send"),
        (format!("process {jobs}"), SpanKind::Consumer, "process"),
        (format!("call {server}"), SpanKind::Client, "send"),
        (format!("process {server}"), SpanKind::Consumer, "process"),
        ("publish".to_owned(), SpanKind::Producer, "send"),
    ];
    assert_eq!(chain, expected.map(|(name, kind, operation)| (name, kind, operation.to_owned())));
    let log = String::from_utf8(LOG.lock().unwrap().clone()).unwrap();
    assert!(
        log.lines().any(|line| line.contains(&format!("correlation_id={jobs}\\n"))
            && line.ends_with("answering")),
        "{log}"
    );
}

async fn a_failure_marks_the_process_span(broker: Broker) {
    let (exporter, name, publisher) =
        (SPANS.clone(), broker.name("failing"), broker.publisher().await);
    let router =
        Router::new(()).fallback(async |_: Request, ()| Err::<(), _>(Failure::reject("").into()));
    let worker = Worker::new(&broker.connect().await)
        .subscribe(Subscription::new(Queue::classic(&name), router));
    let worker = worker.start().await.unwrap();
    put(&publisher, "", &name, Message::new("").message_id("it has a span for its id too")).await;
    support::broker::take(&publisher, &format!("{name}.parked"), 1).await;
    worker.shutdown(Duration::from_secs(60)).await.unwrap();

    let spans = exporter.get_finished_spans().unwrap();
    let span = spans.iter().find(|span| span.name == format!("process {name}")).unwrap();
    assert!(matches!(span.status, opentelemetry::trace::Status::Error { .. }), "{span:?}");
    assert_eq!(attribute(span, "error.type"), "Rejected");
}

fn attribute(span: &SpanData, key: &str) -> String {
    let found = span.attributes.iter().find(|pair| pair.key.as_str() == key);
    found.map(|pair| pair.value.to_string()).unwrap_or_default()
}

fn span_named(name: &str) -> SpanData {
    let spans = SPANS.get_finished_spans().unwrap();
    spans.into_iter().find(|span| span.name == name).unwrap_or_else(|| panic!("no span {name:?}"))
}

async fn spans_follow_the_conventions_and_carry_baggage(broker: Broker) {
    LazyLock::force(&SPANS);
    let (connection, key, out) =
        (broker.connect().await, broker.name("key"), broker.queue("out", &[]).await);
    let forward = async |request: Request, out: String| {
        let context = tracing::Span::current().context();
        let tenant = context.baggage().get("tenant").unwrap().to_string();
        Ok(request.publish("", &out, tenant).await?)
    };
    let router = Router::new(out.clone()).topic("amq.topic", &key, forward);
    let worker =
        Worker::new(&connection).subscribe(Subscription::new(Queue::server_named(), router));
    let (worker, publisher) = (worker.start().await.unwrap(), broker.publisher().await);
    let (trace, parent) = ("ab".repeat(16), "cd".repeat(8));
    let message = Message::new("").header("traceparent", format!("00-{trace}-{parent}-ff"));
    put(&publisher, "amq.topic", &key, message.header("baggage", " tenant = a%2Cb%20c;p=1 ,bad"))
        .await;

    let forwarded = support::broker::take(&publisher, &out, 1).await.remove(0);
    let header = |name| forwarded.headers().get_str(name).unwrap().to_owned();
    assert_eq!((forwarded.text().unwrap(), &*header("baggage")), ("a,b c", "tenant=a%2Cb%20c;p=1"));
    assert!(header("traceparent").contains(&trace) && header("traceparent").ends_with("-01"));
    let queue = worker.subscriptions().remove(0).queue;
    worker.shutdown(Duration::from_secs(60)).await.unwrap();

    let (span, host) =
        (span_named(&format!("process amq.topic:{key}")), connection.server_info().host);
    assert_eq!(attribute(&span, "messaging.destination.name"), format!("amq.topic:{key}:{queue}"));
    assert_eq!(attribute(&span, "messaging.rabbitmq.message.delivery_tag"), "1");
    assert_eq!(span.links.links[0].span_context.span_id().to_string(), parent);
    for span in [span, span_named(&format!("publish {out}"))] {
        let server = ["server.address", "server.port"].map(|key| attribute(&span, key));
        assert_eq!(server.join(":"), host.to_string());
    }
}

async fn a_failed_publish_or_call_names_its_cause(broker: Broker) {
    LazyLock::force(&SPANS);
    let (connection, missing) = (broker.connect().await, broker.name("missing"));
    let client = RpcClient::new(&connection, &missing).await.unwrap();
    client.call(Call::new("GET it")).await.unwrap_err();
    let request = Request::new(Raw, "").with_publisher(connection.publisher().await.unwrap());
    request.publish(&missing, "k", "").await.unwrap_err();
    assert_eq!(attribute(&span_named(&format!("call {missing}")), "error.type"), "NoResponder");
    assert_eq!(attribute(&span_named(&format!("publish {missing}:k")), "error.type"), "NOT_FOUND");
}

#[tokio::test]
async fn frames_are_logged_without_passwords_or_bodies() {
    LazyLock::force(&SPANS);
    let broker = testing::TestBroker::new();
    let config = broker.config().credentials("me", "hunter2");
    let publisher = Connection::connect(config).await.unwrap().publisher().await.unwrap();
    publisher.declare_queue(Queue::classic("logged")).await.unwrap();
    put(&publisher, "", "logged", Message::new("hunter2".repeat(3000))).await;

    let log = String::from_utf8(LOG.lock().unwrap().clone()).unwrap();
    let traced = |line: &str| log.contains(&format!(" amqp_client::frames: {line}"));
    assert!(traced("sent ch0 connection.start-ok") && traced("sent ch1 body, 21000 bytes"));
    assert!(traced(r#"received ch1 queue.declare-ok queue="logged""#));
    assert!(!log.contains("hunter2"));
}
