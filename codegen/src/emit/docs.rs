//! Spec text as rustdoc that stays text.

use proc_macro2::TokenStream;
use quote::quote;

const WIDTH: usize = 88;

/// Doc lines for `text`, followed by a paragraph of our own Markdown, if any.
pub(super) fn outer(text: &str, note: &str) -> TokenStream {
    let lines = lines(text, note);
    quote!(#(#[doc = #lines])*)
}

/// As `outer`, but `fallback` is used only if the spec has no text.
pub(super) fn or(text: &str, fallback: &str) -> TokenStream {
    outer(text, if lines(text, "").is_empty() { fallback } else { "" })
}

pub(super) fn inner(text: &str, note: &str) -> TokenStream {
    let lines = lines(text, note);
    quote!(#(#![doc = #lines])*)
}

fn lines(text: &str, note: &str) -> Vec<String> {
    let text: String =
        text.chars().map(|c| if c != '\n' && is_invisible(c) { ' ' } else { c }).collect();
    let source: Vec<&str> = text.lines().collect();
    let paragraphs = source.split(|line| line.trim().is_empty()).map(|paragraph| {
        paragraph.iter().flat_map(|line| line.split_whitespace()).map(escape).collect::<Vec<_>>()
    });
    let note = note.split_whitespace().map(str::to_owned).collect();
    let mut lines: Vec<String> = Vec::new();
    for words in paragraphs.chain([note]).filter(|words| !words.is_empty()) {
        if !lines.is_empty() {
            lines.push(String::new());
        }
        let mut line = String::new();
        for word in words {
            if !line.is_empty() && line.len() + word.len() > WIDTH {
                lines.push(std::mem::take(&mut line));
            }
            line.push(' ');
            line.push_str(&if line == " " { escape_line_start(&word) } else { word });
        }
        lines.push(line);
    }
    lines
}

/// Control characters, and the direction overrides that rustc refuses in comments.
fn is_invisible(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape(word: &str) -> String {
    let mut escaped = String::new();
    for c in word.chars() {
        if r"\`*_[]<>#|~&".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped.replace("://", r"\://")
}

/// At the start of a line these would begin a list, a rule or a heading's underline.
fn escape_line_start(word: &str) -> String {
    let digits = word.len() - word.trim_start_matches(|c: char| c.is_ascii_digit()).len();
    let (number, rest) = word.split_at(digits);
    let special =
        if digits > 0 { [".", ")"].contains(&rest) } else { rest.starts_with(['-', '+', '=']) };
    if special { format!(r"{number}\{rest}") } else { word.to_owned() }
}
