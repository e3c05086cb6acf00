//! Tells a library's frames from the user's, and spells a call as the user wrote it.

use super::DebugInfo;
use super::source::{Word, is_identifier, is_name};
use super::system::Origin;
use crate::debuginfo::target::Address;
use crate::report::Frame;

const INSTALLED: [&str; 5] = ["/usr/lib/", "/usr/lib64/", "/usr/local/lib/", "/lib/", "/lib64/"];

pub(crate) fn is_installed_file(path: &std::path::Path) -> bool {
    INSTALLED.iter().any(|directory| path.starts_with(directory))
}

/// A function's own name: without scopes, type arguments and parameters.
fn bare_name(function: &str) -> &str {
    let (mut depth, mut name) = (0usize, 0..0);
    for (at, character) in function.char_indices() {
        match character {
            // An operator's sign is no bracket.
            _ if function[at..].starts_with("operator") && depth == 0 && name.end < at => {
                let rest = &function[at..];
                let skipped = "operator(".len().min(rest.len());
                let end = rest.bytes().skip(skipped).position(|byte| byte == b'(');
                return end.map_or(rest, |end| &rest[..skipped + end]);
            }
            '(' if depth == 0 && !name.is_empty() && !function[..at].ends_with("::") => break,
            '<' | '(' | '[' | '{' => depth += 1,
            '>' if function[..at].ends_with('-') => {}
            '>' | ')' | ']' | '}' => depth = depth.saturating_sub(1),
            ':' | ' ' => {}
            _ if depth > 0 => {}
            _ if name.end == at => name.end += character.len_utf8(),
            _ => name = at..at + character.len_utf8(),
        }
    }
    &function[name]
}

/// A word of a statement, with the names before it that it is a member of.
fn with_receiver(words: &[Word], at: usize) -> String {
    let joins = |pair: &&[Word]| is_identifier(&pair[0]) && matches!(&*pair[1], "." | "->" | "::");
    let receivers = words[..at].rchunks_exact(2).take_while(joins).count();
    words[at - 2 * receivers..=at].concat()
}

impl DebugInfo {
    /// Whether a frame is in a shared library that is installed on the system, such as GLib.
    pub(crate) fn is_installed(&self, frame: &Frame) -> bool {
        let is_program = |it: &super::Module| it.file.path.as_os_str() == &*frame.module;
        is_installed_file(frame.module.as_ref()) && !self.modules.first().is_some_and(is_program)
    }

    /// Whether a frame is in code that the user has not written.
    pub(crate) fn is_library(&self, frame: &Frame) -> bool {
        frame.system
            || self.is_installed(frame)
            || frame.file.as_deref().map(Origin::of) == Some(Origin::Dependency)
    }

    /// The call of `callee` that the frame `caller` at `pc` makes, such as `queue.push_back`.
    pub(crate) fn call_as_written(&self, pc: Address, caller: &Frame, callee: &str) -> String {
        let name = bare_name(callee);
        if let Some((_, dropped)) = callee.split_once(name).filter(|_| name.starts_with("drop_")) {
            let dropped = dropped.trim_start_matches(':').strip_prefix('<').unwrap_or_default();
            let is_closure = dropped.split('<').next().is_some_and(|it| it.contains("{closure"));
            let dropped = if is_closure { "closure" } else { bare_name(dropped) };
            return format!("drop {dropped}").trim_end().into();
        }
        let written = || {
            let file = self.sources.file(self.module_at(pc)?, pc, caller.file.as_ref()?)?;
            let words = file.statement(caller.line?, caller.column)?;
            // A function of C may be behind a macro, or have been reached by a tail call.
            let is_hidden = name == callee && !words.iter().any(|word| &**word == name);
            let is_call =
                |at: usize| is_name(&words[at]) && words.get(at + 1).is_some_and(|it| &**it == "(");
            let mut calls =
                (0..words.len()).filter(|&at| &*words[at] == name || is_hidden && is_call(at));
            let first = with_receiver(words, calls.next()?);
            calls.all(|other| with_receiver(words, other) == first).then_some(first)
        };
        written().unwrap_or_else(|| name.into())
    }
}

#[cfg(test)]
mod tests {
    use super::bare_name;

    #[test]
    fn a_function_has_a_bare_name() {
        for (function, name) in [
            ("std::vector<int, std::allocator<int> >::push_back(int const&)", "push_back"),
            ("void std::swap<int>(int&, int&)", "swap"),
            ("std::deque<int>::~deque()", "~deque"),
            ("std::map<int, int>::operator[](int&&)", "operator[]"),
            ("std::function<void ()>::operator()() const", "operator()"),
            ("std::ostream::operator<<(int)", "operator<<"),
            ("<std::sync::mpsc::Sender<fn() -> u8>>::send", "send"),
            ("std::thread::spawn::<a::main::{closure#0}, ()>", "spawn"),
            ("g_async_queue_push", "g_async_queue_push"),
        ] {
            assert_eq!(bare_name(function), name);
        }
    }
}
