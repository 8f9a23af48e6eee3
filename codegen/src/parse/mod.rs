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

pub(crate) fn file(path: &Path) -> Result<Document, Error> {
    document(&read(path)?, Some(path)).map_err(|error| error.in_file(path))
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|e| Error::new(e).in_file(path))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Error::new("the file is over the limit of 16 MiB").in_file(path));
    }
    Ok(bytes)
}

pub(crate) fn document(bytes: &[u8], file: Option<&Path>) -> Result<Document, Error> {
    let not_xml = |what| Error::at(1, format!("this is {what}, and a spec is XML"));
    match bytes {
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => return Err(not_xml("a compressed file")),
        [b'%', b'P', b'D', b'F', ..] => return Err(not_xml("a PDF document")),
        _ => {}
    }
    let (text, warning) = encoding::decode(bytes)?;
    if text.trim_start().starts_with(['{', '[']) {
        return Err(not_xml("JSON"));
    }
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    Ok(Document { root: tree::parse(&text, file.map(Into::into))?, warning })
}
