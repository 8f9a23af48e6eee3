//! What holds for every command: help, secrets, and what reaches a terminal.

use amqp_client::Message;

use crate::support::*;

const COMMANDS: &str =
    "publish consume tap peek dump restore move parked call check decode completions";

#[tokio::test]
async fn each_command_has_examples_and_completions() {
    let completions = run(&mut amqp("completions bash")).await.ok();
    for command in COMMANDS.split(' ') {
        let mut help = amqp(&format!("{command} --help"));
        let help = run(help
            .env("AMQP_URL", "amqp://a:hunter2@b")
            .env("AMQP_TO_URL", "amqp://a:hunter2@b"))
        .await
        .ok();
        let examples = help.text().split_once("Examples:").unwrap().1;
        assert!(examples.contains(&format!("amqp {command}")) && !help.text().contains("hunter2"));
        assert!(completions.text().contains(command));
    }
}

#[tokio::test]
async fn a_url_that_is_misplaced_or_mistyped_is_not_echoed() {
    for words in [
        "amqp://app:hunter2@host",
        "check amqp://app:hunter2@host",
        "peek amqp://app:hunter2@host",
        "peek jobs --uri=amqp://app:hunter2@host",
        "peek jobs --count amqps://host?password=hunter2",
        "decode amqp://app:hunter2@host",
        "check --url amqp://app:hunter2/@host:x",
        "check --url app:hunter2@host",
        "check app:hunter2@host",
    ] {
        let run = run(&mut amqp(words)).await.fails(2, "error");
        assert!(!run.err.contains("hunter2"), "{}", run.err);
    }
}

#[tokio::test]
async fn an_error_is_json_on_request() {
    let run = run(&mut amqp("peek jobs --json")).await;
    let error: serde_json::Value = serde_json::from_str(&run.err).unwrap();
    assert!(error["exit"] == run.code && error["error"].as_str().unwrap().contains("URL"));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_message_cannot_control_the_terminal() {
    let broker = Broker::shared().await;
    broker.queue("q", truly_classic, 0).await;
    let hostile = "\u{1b}]0;title\u{7}\u{9b}2J\u{202e}\u{8}";
    let message = Message::new(hostile).header(hostile, hostile).message_id(hostile);
    broker.put("q", vec![message; 2]).await;
    for words in
        ["peek @q", "peek @q --json", "dump @q", "consume @q -n 1", "consume @q -n 1 --json"]
    {
        let mut command = broker.amqp(words);
        command.env("NO_COLOR", "1");
        let (code, screen) = on_terminal(command, "").await;
        assert!(code == 0 && screen.contains("title"), "{words}: {screen}");
        assert!(
            screen.chars().all(|c| matches!(c, ' '..='~' | '\r' | '\n')),
            "{words}: {screen:?}"
        );
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn colour_and_progress_show_on_a_terminal_only() {
    let broker = Broker::shared().await;
    broker.queue("a", truly_classic, 9).await;
    broker.queue("b", truly_classic, 0).await;
    assert!(on_terminal(broker.amqp("peek @a"), "").await.1.contains("\u{1b}["));
    assert!(!broker.run("peek @a").await.ok().text().contains('\u{1b}'));
    assert!(on_terminal(broker.amqp("move @a @b"), "").await.1.contains(" of 9"));
    assert_eq!(broker.run("move @b @a").await.ok().err, "moved 9 messages\n");
}
