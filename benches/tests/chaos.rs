//! The chaos run in its short form.

use std::process::Command;

fn chaos(arguments: &str) -> (Option<i32>, String) {
    let output =
        Command::new(env!("CARGO_BIN_EXE_chaos")).args(arguments.split(' ')).output().unwrap();
    (
        output.status.code(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned(),
    )
}

#[test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
fn one_node_loses_nothing_through_every_kind_of_fault() {
    let (code, printed) = chaos("--seed 1 --nodes 1 --faults 8 --messages 20000");
    assert!(
        code == Some(0) && printed.contains("confirmed 20000, received 20000, lost 0"),
        "{printed}"
    );
}

#[test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
fn the_ledger_notices_a_dropped_message() {
    let (code, printed) = chaos("--nodes 1 --faults 0 --messages 500 --drop-one");
    assert!(code == Some(1) && printed.contains("received 499, lost 1,"), "{printed}");
}

#[test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
fn workers_that_are_killed_lose_nothing_and_park_only_the_poison() {
    let (code, printed) = chaos("--workers --seed 1 --nodes 1 --faults 4 --messages 5000");
    let is_right =
        printed.contains("received 5000, lost 0") && printed.contains("poison parked 2 of 2");
    assert!(code == Some(0) && is_right, "{printed}");
}
