//! Lines as people save them: with a byte-order mark, in UTF-16, and with any line end.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytes;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// What the decoder makes of invalid UTF-16, and of a mark of the other byte order.
const SIGNS_OF_DAMAGE: [&str; 2] = ["\u{fffd}", "\u{fffe}"];

pub struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    line: Vec<u8>,
    max_bytes: usize,
    is_utf16: bool,
    number: u64,
    /// What ended the last line, if anything did.
    end: Option<u8>,
}

impl<'a> Lines<'a> {
    pub fn new(input: impl Read + 'a, max_bytes: usize) -> Self {
        // The decoder waits for three bytes, which would hold up a short first line.
        let mut input = BufReader::new(input);
        let (decoded, is_utf16): (Box<dyn Read>, _) = match input.fill_buf() {
            Ok([0xfe | 0xff, ..]) => (Box::new(DecodeReaderBytes::new(input)), true),
            Ok(_) => (Box::new(input), false),
            Err(error) => (Box::new(Failing(Some(error))), false),
        };
        let input = BufReader::with_capacity(64 << 10, decoded);
        Self { input, line: Vec::new(), max_bytes, is_utf16, number: 0, end: None }
    }

    /// The next line that is not empty, without its end.
    pub fn next(&mut self) -> io::Result<Option<&[u8]>> {
        while self.read_line()? {
            // Files that were joined have one in the middle.
            let start =
                if self.line.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
            if self.line.len() > start {
                return Ok(Some(&self.line[start..]));
            }
        }
        Ok(None)
    }

    /// Whether the next line can be had without waiting for input.
    pub fn is_ready(&self) -> bool {
        let buffer = self.input.buffer();
        let start = buffer.iter().position(|byte| !b"\r\n".contains(byte));
        start.is_some_and(|start| memchr::memchr2(b'\n', b'\r', &buffer[start..]).is_some())
    }

    /// Whether the input ended without ending the last line.
    pub fn is_unended(&self) -> bool {
        self.end.is_none()
    }

    /// An error in the line that was read last.
    pub fn error(&self, cause: impl Display) -> io::Error {
        io::Error::new(io::ErrorKind::InvalidData, format!("line {}: {cause}", self.number))
    }

    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        self.number += 1;
        if self.end.take() == Some(b'\r') && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        while self.end.is_none() {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                break;
            }
            let length = memchr::memchr3(b'\n', b'\r', 0, buffer).unwrap_or(buffer.len());
            self.end = buffer.get(length).copied();
            self.line.extend_from_slice(&buffer[..length]);
            self.input.consume(length + usize::from(self.end.is_some()));
            if self.line.len() > self.max_bytes {
                return Err(self.error(format_args!("it is over {} MiB", self.max_bytes >> 20)));
            }
        }
        if self.end == Some(0) {
            let cause = "it has a NUL byte, so the file is binary, compressed, UTF-32, or UTF-16 \
                with no byte-order mark; save it as UTF-8";
            return Err(self.error(cause));
        }
        // The decoder passes on a byte-order mark that nothing follows.
        if self.number == 1
            && self.end.is_none()
            && matches!(self.line[..], [0xff, 0xfe] | [0xfe, 0xff])
        {
            return Ok(false);
        }
        let has = |sign: &&str| memchr::memmem::find(&self.line, sign.as_bytes()).is_some();
        if self.is_utf16 && SIGNS_OF_DAMAGE.iter().any(has) {
            return Err(self.error("its UTF-16 is damaged, or has U+FFFD; save it as UTF-8"));
        }
        Ok(self.end.is_some() || !self.line.is_empty())
    }
}

/// Passes on the error of the first read.
struct Failing(Option<io::Error>);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(input: &[u8]) -> Result<Vec<Vec<u8>>, String> {
        let (mut lines, mut all) = (Lines::new(input, 1 << 20), Vec::new());
        while let Some(line) = lines.next().map_err(|error| error.to_string())? {
            all.push(line.to_vec());
        }
        Ok(all)
    }

    #[test]
    fn a_file_gives_the_same_lines_however_it_was_saved() {
        let text = "\u{feff}é\r\n\r\n b \rc";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in ["é\n b \nc\n".as_bytes(), text.as_bytes(), &little, &big] {
            assert_eq!(read(saved).unwrap(), ["é", " b ", "c"].map(str::as_bytes));
        }
    }

    #[test]
    fn damaged_utf16_is_refused_with_its_line() {
        for damage in [&b"\x00\xd8c\0"[..], b"c", b"\xfe\xff\0c"] {
            let error = read(&[b"\xff\xfea\0\n\0", damage].concat()).unwrap_err();
            assert!(error.starts_with("line 2: its UTF-16 is damaged"), "{error}");
        }
    }

    #[test]
    fn a_byte_order_mark_alone_is_an_empty_file() {
        for mark in [BYTE_ORDER_MARK, b"\xff\xfe", b"\xfe\xff"] {
            assert_eq!(read(mark), Ok(Vec::new()));
        }
    }

    #[test]
    fn bytes_of_a_code_page_pass_unchanged() {
        assert_eq!(read(b"caf\xe9\n").unwrap(), [b"caf\xe9"]);
    }

    #[test]
    fn an_error_counts_empty_lines_and_each_line_end_once() {
        assert!(read(b"a\r\n\r\nb\0").unwrap_err().starts_with("line 3: it has a NUL"));
        assert_eq!(read(&[b'x'; 10 << 20]).unwrap_err(), "line 1: it is over 1 MiB");
    }
}
