//! Turns the Rust code blocks of docs into programs, as rustdoc does.
//!
//! Rustdoc itself can only build and run all of a crate's snippets, with one set of features.

pub struct Snippet {
    pub line: usize,
    pub program: String,
}

/// The doc comments of a source file. Other lines are left empty, so that line numbers hold.
pub fn doc_comments(source: &str) -> String {
    let lines = source.lines().map(str::trim_start).map(|line| {
        let comment = line.strip_prefix("///").or(line.strip_prefix("//!")).unwrap_or_default();
        comment.strip_prefix(' ').unwrap_or(comment)
    });
    lines.collect::<Vec<_>>().join("\n")
}

pub fn within(markdown: &str) -> Vec<Snippet> {
    let (mut lines, mut snippets) = (markdown.lines().zip(1..), Vec::new());
    while let Some((text, line)) = lines.next() {
        let Some(labels) = text.strip_prefix("```") else { continue };
        let block = lines.by_ref().map(|(text, _)| text).take_while(|text| *text != "```");
        let code: Vec<_> = block.map(|text| text.strip_prefix("# ").unwrap_or(text)).collect();
        if labels.split(',').all(|label| matches!(label, "" | "rust" | "no_run" | "test_harness")) {
            snippets.push(Snippet { line, program: program(code.join("\n"), labels) });
        }
    }
    snippets
}

fn program(code: String, labels: &str) -> String {
    if code.contains("fn main(") || labels.contains("test_harness") {
        code
    } else if code.ends_with("(())") {
        format!("fn main() -> Result<(), impl std::fmt::Debug> {{\n{code}\n}}")
    } else {
        format!("fn main() {{\n{code}\n}}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rust_blocks_become_programs_with_their_hidden_lines() {
        let source =
            "/// ```text\n/// no\n/// ```\nfn f() {}\n/// ```\n/// # a();\n/// b();\n/// ```";
        let found = within(&doc_comments(source));
        let found: Vec<_> = found.iter().map(|snippet| (snippet.line, &*snippet.program)).collect();
        assert_eq!(found, [(5, "fn main() {\na();\nb();\n}")]);
    }
}
