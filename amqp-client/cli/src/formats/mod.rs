//! The text that the command reads and writes. Bad input is an `io::Error` of the kind `InvalidData`.

pub mod bodies;
pub mod dump;
pub mod dump_file;
pub mod json;
mod lines;
