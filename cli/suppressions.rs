//! Suppressions files in ThreadSanitizer's format, of which `race:` and `race_top:` apply here.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Result, files};
use crate::report::{Finding, Frame};

const VERSION_COMMENT: &str = "moca-run suppressions version";
const IGNORED_TYPES: [&str; 5] = ["mutex", "thread", "signal", "deadlock", "called_from_lib"];
const LIMIT_MIB: u64 = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Suppressions {
    race: Vec<String>,
    race_top: Vec<String>,
}

impl Suppressions {
    pub fn add_files(&mut self, paths: &[PathBuf]) -> Result<()> {
        for path in paths {
            let shown = path.display();
            let text = files::read_text(path, LIMIT_MIB)
                .map_err(|why| format!("cannot read the suppressions file {shown}: {why}"))?;
            self.add_text(&text).map_err(|why| format!("suppressions file {shown}, {why}"))?;
        }
        Ok(())
    }

    fn add_text(&mut self, text: &str) -> Result<()> {
        for (index, line) in text.replace("\r\n", "\n").split(['\n', '\r']).enumerate() {
            // Ctrl-Z ends a file that DOS tools have copied.
            let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\x1a');
            self.add_line(line).map_err(|why| format!("line {}: {why}", index + 1))?;
        }
        Ok(())
    }

    fn add_line(&mut self, line: &str) -> Result<()> {
        if let Some(comment) = line.strip_prefix('#') {
            return match comment.trim().strip_prefix(VERSION_COMMENT).map(str::trim) {
                None | Some("1") => Ok(()),
                Some(other) => Err(format!("version {other} is unknown; this moca-run reads 1")),
            };
        }
        if line.is_empty() {
            return Ok(());
        }
        let start: String = line.chars().take(60).collect();
        let unknown = || format!("expected `race:PATTERN` or `race_top:PATTERN`, not `{start}`");
        let (kind, rest) = line.split_once(':').ok_or_else(unknown)?;
        let list = match kind.trim().to_ascii_lowercase().as_str() {
            "race" => &mut self.race,
            "race_top" => &mut self.race_top,
            other if IGNORED_TYPES.contains(&other) => return Ok(()),
            _ => return Err(unknown()),
        };
        // A `#` with no space before it is part of a name, as in `{lambda()#1}`.
        let comment = rest.match_indices('#').find(|(at, _)| rest[..*at].ends_with([' ', '\t']));
        match rest[..comment.map_or(rest.len(), |(at, _)| at)].trim() {
            "" => Err("the pattern is empty; to suppress every race write `race:*`".into()),
            pattern if pattern.contains('\u{fffd}') => {
                Err("the pattern is not valid Unicode; save the file as UTF-8".into())
            }
            pattern => {
                list.push(pattern.into());
                Ok(())
            }
        }
    }

    pub fn matches(&self, race: &Finding) -> bool {
        let stacks = || race.places.iter().map(|place| &place.stack);
        let variable = race.variable.as_deref();
        // ThreadSanitizer knows `queue.head` as `queue`, so its users' patterns do too.
        let whole_variable = variable.and_then(|name| name.split(['.', '[']).next());
        let anywhere = stacks().flatten().flat_map(names).chain(variable).chain(whole_variable);
        let on_top = stacks().filter_map(|stack| stack.first()).flat_map(names);
        any_match(&self.race, anywhere) || any_match(&self.race_top, on_top)
    }
}

fn names(frame: &Frame) -> impl Iterator<Item = &str> {
    [frame.function.as_deref(), frame.file.as_deref(), Some(&*frame.module)].into_iter().flatten()
}

fn any_match<'a>(patterns: &[String], mut names: impl Iterator<Item = &'a str>) -> bool {
    !patterns.is_empty() && names.any(|name| patterns.iter().any(|p| names_it(p, name)))
}

/// ThreadSanitizer's name of a template function starts with its return type, and ours does not.
/// So whatever in a pattern could be that type is taken to match.
fn names_it(pattern: &str, name: &str) -> bool {
    if !name.contains('<') {
        return pattern_matches(pattern, name);
    }
    // Demanglers differ on this space.
    let [pattern, name] = [pattern, name].map(|it| it.replace("> >", ">>").replace("> >", ">>"));
    let is_whole = |text: &str| {
        [('<', '>'), ('(', ')')]
            .iter()
            .all(|it| text.matches(it.0).count() == text.matches(it.1).count())
    };
    let mut splits = pattern.match_indices(' ').map(|(at, _)| (&pattern[..at], &pattern[at + 1..]));
    pattern_matches(&pattern, &name)
        || name.contains(">(")
            && splits.any(|(kind, rest)| {
                is_whole(kind)
                    && !rest.starts_with(['*', '$'])
                    && pattern_matches(&format!("^{rest}"), &name)
            })
}

/// A substring match, where `*` is any text, a leading `^` the start and `$` the end.
fn pattern_matches(pattern: &str, name: &str) -> bool {
    let (at_start, pattern) = pattern.strip_prefix('^').map_or((false, pattern), |p| (true, p));
    let (at_end, pattern) = pattern.split_once('$').map_or((false, pattern), |(p, _)| (true, p));
    let mut pieces = pattern.split('*').peekable();
    let mut rest = Some(name).filter(|name| !name.is_empty());
    if at_start {
        rest = rest.and_then(|rest| rest.strip_prefix(pieces.next()?));
        if at_end && pieces.peek().is_none() {
            return rest == Some("");
        }
    }
    if at_end {
        rest = rest.and_then(|rest| rest.strip_suffix(pieces.next_back()?));
    }
    rest.and_then(|rest| pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)))
        .is_some_and(|_| !(at_end && pattern.is_empty()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn glob(pattern: &[u8], name: &[u8]) -> bool {
        match pattern.split_first() {
            None => name.is_empty(),
            Some((b'*', rest)) => (0..=name.len()).any(|skip| glob(rest, &name[skip..])),
            Some((byte, rest)) => name.first() == Some(byte) && glob(rest, &name[1..]),
        }
    }

    #[test]
    fn nothing_matches_an_empty_name() {
        assert!(!pattern_matches("*", ""));
        assert!(!pattern_matches("^$", ""));
        assert!(!pattern_matches("$", "name"));
    }

    #[test]
    fn a_template_function_may_be_named_with_its_return_type() {
        let name = "ns::get<std::vector<int> >(int, long)";
        for pattern in
            ["void ns::get<", "^std::pair<int, int> const& ns::get<*>(int, long)$", "<int>>("]
        {
            assert!(names_it(pattern, name), "{pattern}");
        }
        for pattern in ["void *", "void get<", "put(int, ns::get", "void ns::get<int>"] {
            assert!(!names_it(pattern, name), "{pattern}");
        }
        assert!(!names_it("void plain(", "plain(std::vector<int>)"));
    }

    proptest! {
        #[test]
        fn match_as_globs(body in "[ab*]{1,5}", name in "[ab]{1,6}", start: bool, end: bool) {
            let pick = |anchored, anchor, free| if anchored { anchor } else { free };
            let pattern = format!("{}{body}{}", pick(start, "^", ""), pick(end, "$", ""));
            let whole = format!("{}{body}{}", pick(start, "", "*"), pick(end, "", "*"));
            prop_assert_eq!(pattern_matches(&pattern, &name), glob(whole.as_ref(), name.as_ref()));
        }

        #[test]
        fn any_file_gives_patterns_or_a_line_number(
            bytes in prop_oneof![
                any::<Vec<u8>>(),
                "(race:|race_top|mutex:|[:#*^$ \t\r\n]|\\PC){0,24}".prop_map(String::into_bytes),
            ],
        ) {
            let mut read = Suppressions::default();
            if let Err(why) = read.add_text(&files::decode(&bytes)) {
                prop_assert!(why.starts_with("line "));
            }
            for pattern in read.race.iter().chain(&read.race_top) {
                prop_assert!(!pattern.is_empty() && pattern.trim() == pattern);
                prop_assert!(pattern.contains(['^', '$']) || pattern_matches(pattern, pattern));
            }
        }
    }
}
