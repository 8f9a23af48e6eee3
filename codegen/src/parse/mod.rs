//! Stage one: a file's bytes become a tree of elements that know their line.

mod encoding;
mod tree;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::Error;
pub(crate) use tree::Element;

const MAX_FILE_BYTES: u64 = 16 << 20;

pub(crate) struct Document {
    pub root: Element,
    pub warning: Option<String>,
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|e| Error::new(e).in_file(path))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Error::new("the file is over the limit of 16 MiB").in_file(path));
    }
    Ok(bytes)
}

pub(crate) fn document(bytes: &[u8]) -> Result<Document, Error> {
    let (text, warning) = encoding::decode(bytes)?;
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    Ok(Document { root: tree::parse(&text)?, warning })
}
