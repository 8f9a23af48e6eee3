//! Reads our own `Cargo.toml` files.

/// The entries of a manifest's section, as name and whole line. Ours take one line each.
pub fn section<'a>(manifest: &'a str, title: &str) -> impl Iterator<Item = (&'a str, &'a str)> {
    let body = manifest.split_once(&format!("\n[{title}]\n")).unwrap_or_default().1;
    let lines = body.lines().take_while(|line| !line.starts_with('['));
    let entries = lines.filter(|line| !line.starts_with('#'));
    entries.filter_map(|line| Some((line.split_once([' ', '.'])?.0, line)))
}
