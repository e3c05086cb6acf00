//! Reads the XML that test frameworks print, among whatever else the program prints.

/// What follows each `<name`, up to the `>` of that tag.
pub fn tags<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    let start = format!("<{name}");
    let after = text.split(&start).skip(1).filter(|rest| rest.starts_with([' ', '>', '/']));
    let end = |rest: &str| {
        let mut is_quoted = false;
        rest.find(|c| {
            is_quoted ^= c == '"';
            c == '>' && !is_quoted
        })
    };
    after.filter_map(|rest| Some(&rest[..end(rest)?])).collect()
}

pub fn attribute(tag: &str, name: &str) -> Option<String> {
    let mut parts = tag.split('"');
    let mut pairs = std::iter::from_fn(|| parts.next().zip(parts.next()));
    pairs.find(|(key, _)| key.trim().strip_suffix('=') == Some(name)).map(|it| unescaped(it.1))
}

/// The text of each `<name>` element.
pub fn texts(text: &str, name: &str) -> Vec<String> {
    let (start, end) = (format!("<{name}>"), format!("</{name}>"));
    let inner = text.split(&start).skip(1).filter_map(|rest| rest.split_once(&end));
    inner.map(|(text, _)| unescaped(text)).collect()
}

fn unescaped(text: &str) -> String {
    let entities =
        [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
    entities
        .iter()
        .fold(text.into(), |text: String, (entity, meaning)| text.replace(entity, meaning))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_tags_among_other_text() {
        let text = "a < b <Cases n=\"2\"><Case a=\" name=\" name=\"x > &quot;y&amp;lt;\"/><Case>\n";
        let names = tags(text, "Case").into_iter().map(|tag| attribute(tag, "name"));
        assert_eq!(Vec::from_iter(names), [Some("x > \"y&lt;".into()), None]);
        assert_eq!(texts("<N>a\n&lt;</N><N>b</N><N>", "N"), ["a\n<", "b"]);
    }
}
