//! The options that several commands share, and that may stand anywhere on the line.

use std::str::FromStr;

use anyhow::{Context, Result, ensure};

/// Removes `NAME VALUE` or `NAME=VALUE` from the arguments. `values` says which there are.
pub fn take<T>(arguments: &mut Vec<&str>, name: &str, values: &str) -> Result<Option<T>>
where
    T: FromStr<Err = anyhow::Error>,
{
    let mut taken = None;
    while let Some(at) = arguments.iter().position(|word| word.split('=').next() == Some(name)) {
        ensure!(taken.is_none(), "{name} can be given only once");
        let value = match arguments.remove(at).split_once('=') {
            Some((_, value)) => value,
            None if at < arguments.len() => arguments.remove(at),
            None => "",
        };
        taken = Some(value.parse().with_context(|| format!("{name} takes {values}"))?);
    }
    Ok(taken)
}

#[cfg(test)]
mod tests {
    use xtask::rabbitmq::Series;

    use super::*;

    #[test]
    fn the_option_is_taken_from_anywhere_and_leaves_the_rest() {
        for line in ["--broker 4.0 --seed 7", "--seed 7 --broker=4.0"] {
            let mut words = line.split(' ').collect();
            assert_eq!(take(&mut words, "--broker", "").unwrap(), Some(Series::new(4, 0)));
            assert_eq!(words, ["--seed", "7"]);
        }
        for line in ["--broker", "--broker --seed", "--broker 4.3 --broker 4.0"] {
            let mut words = line.split(' ').collect();
            assert!(take::<Series>(&mut words, "--broker", "").is_err(), "{line}");
        }
    }
}
