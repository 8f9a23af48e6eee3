use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result};

/// A release series of RabbitMQ, such as 4.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Series {
    /// The 4 of 4.3.
    pub major: u32,
    /// The 3 of 4.3.
    pub minor: u32,
}

impl Series {
    /// The series that the project is tested on, each with the Debian suite that ships it.
    pub const TESTED: [(Self, &str); 3] =
        [(Self::new(4, 3), "forky"), (Self::new(4, 0), "trixie"), (Self::new(3, 10), "bookworm")];

    /// The series `major.minor`.
    pub const fn new(major: u32, minor: u32) -> Self {
        Self { major, minor }
    }
}

/// Reads a series, or any version in one: `4.3`, `4.3.6` and `v4.3.6` are the same.
impl FromStr for Series {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut numbers = text.trim().trim_start_matches(['v', 'V']).split('.');
        let mut next = || numbers.next()?.parse().ok();
        let (major, minor) = next()
            .zip(next())
            .with_context(|| format!("{text:?} is not a RabbitMQ version, such as 4.3"))?;
        Ok(Self { major, minor })
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

#[cfg(test)]
mod tests {
    use super::Series;

    #[test]
    fn versions_are_read_as_typed_and_ordered_by_number() {
        for text in ["4.3", " 4.3.6\r\n", "v4.3.6", "4.3.0-rc.1"] {
            assert_eq!(text.parse::<Series>().unwrap(), Series::new(4, 3));
        }
        for text in ["", "4", "4.x", "latest"] {
            assert!(text.parse::<Series>().unwrap_err().to_string().contains("such as 4.3"));
        }
        assert!(Series::new(3, 9) < Series::new(3, 10) && Series::new(3, 13) < Series::new(4, 0));
    }
}
