//! Reads why and where a program failed from what its runtime or test framework printed.

/// The most lines and characters of a printed message that go into a finding's one line.
const MESSAGE_LINES: usize = 6;
const MESSAGE_LENGTH: usize = 200;

#[derive(Debug, PartialEq, Eq)]
pub struct Complaint {
    pub message: String,
    pub file: String,
    pub line: u32,
    /// Where it begins in the text.
    pub offset: usize,
}

fn lines_with_offsets(text: &str) -> impl Iterator<Item = (usize, &str)> {
    text.split_inclusive('\n').scan(0, |offset, line| {
        Some((std::mem::replace(offset, *offset + line.len()), line.trim_end()))
    })
}

pub fn one_line<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    let mut text = String::new();
    for line in lines.take(MESSAGE_LINES).map(str::trim) {
        match line.strip_prefix("Which is: ") {
            Some(value) => text += &format!(" (which is {value})"),
            None if text.is_empty() => text += line,
            None if text.ends_with(':') => text += &format!(" {line}"),
            None => text += &format!(", {line}"),
        }
    }
    match text.char_indices().nth(MESSAGE_LENGTH) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

/// Splits `file:line`.
fn position(text: &str) -> Option<(String, u32)> {
    let (file, line) = text.rsplit_once(':')?;
    Some((file.into(), line.parse().ok()?))
}

/// Splits Rust's `file:line:column`.
fn rust_position(text: &str) -> Option<(String, u32)> {
    position(text.trim_end_matches(':').rsplit_once(':')?.0)
}

/// The first panic in what a thread of a Rust program printed to standard error.
fn panic(errors: &str) -> Option<Complaint> {
    lines_with_offsets(errors).find_map(|(offset, heading)| {
        let (before, place) = heading.split_once("panicked at ")?;
        let (file, line) = rust_position(place)?;
        let body = errors[offset..].lines().skip(1).take_while(|line| {
            !line.is_empty() && !line.starts_with("note: ") && *line != "stack backtrace:"
        });
        let message = format!("panic: {}", one_line(body));
        Some(Complaint { message, file, line, offset: offset + before.len() })
    })
}

/// A failed `g_assert` and its kin, in standard error: `DOMAIN:ERROR:FILE:LINE:FUNCTION: MESSAGE`.
fn glib_assertion(errors: &str) -> Option<Complaint> {
    let mut lines = lines_with_offsets(errors).skip_while(|line| line.1 != "**").skip(1);
    let (offset, text) = lines.next()?;
    let (place, message) = text.split_once("ERROR:")?.1.split_once(": ")?;
    let mut ends = place.match_indices(':').map(|(at, _)| at).chain([place.len()]);
    let (file, line) = ends.find_map(|end| position(&place[..end]))?;
    Some(Complaint { message: one_line([message].into_iter()), file, line, offset })
}

/// Why a thread has aborted, if it has said where in standard error.
pub fn last_words(errors: &str) -> Option<Complaint> {
    panic(errors).or_else(|| glib_assertion(errors))
}

impl Complaint {
    pub fn label(&self) -> &'static str {
        if self.message.starts_with("panic: ") { "panics here" } else { "fails here" }
    }
}

/// Splits `file:line` or `file(line)`.
fn either_position(text: &str) -> Option<(String, u32)> {
    let in_brackets = || text.strip_suffix(')')?.rsplit_once('(');
    position(text).or_else(|| in_brackets().and_then(|it| Some((it.0.into(), it.1.parse().ok()?))))
}

/// Boost.Test colours its output even for a pipe.
fn without_colours(line: &str) -> String {
    anstream::adapter::strip_str(line).to_string()
}

/// The first failed check in the output of a test framework.
pub fn failed_check(output: &str) -> Option<Complaint> {
    const NO_PANIC: &str = "test did not panic as expected";
    lines_with_offsets(output).find_map(|(offset, heading)| {
        if let Some(place) = heading.strip_prefix(&format!("note: {NO_PANIC} at ")) {
            let (file, line) = rust_position(place)?;
            return Some(Complaint { message: NO_PANIC.into(), file, line, offset });
        }
        let body = output[offset..].lines().skip(1).take_while(|line| {
            let is_next = line.ends_with(": Failure") || line.starts_with("[  FAILED  ]");
            !line.is_empty() && !is_next
        });
        let heading = without_colours(heading);
        let split = |marks: [&str; 2]| marks.iter().find_map(|mark| heading.split_once(mark));
        let (place, what) = if let Some((place, "")) = split([": Failure", ": FAILED:"]) {
            // GoogleTest and Catch2.
            (place, one_line(body))
        } else if let Some((place, what)) = split([": ERROR: ", ": FATAL ERROR: "]) {
            // doctest. A line of the program's own log has no such heading before it.
            output[..offset].contains("\nTEST CASE:  ").then_some(())?;
            (place, one_line([what.trim_end_matches('!')].into_iter().chain(body)))
        } else if let Some((place, rest)) = split([": error: in \"", ": fatal error: in \""]) {
            // Boost.Test.
            (place, one_line([rest.split_once("\": ")?.1].into_iter()))
        } else {
            // cmocka, which says what before it says where.
            let place = heading.strip_prefix("[   LINE   ] --- ")?.split_once(": error: ")?.0;
            let what = output[..offset].rsplit_once("[  ERROR   ] --- ").map_or("", |it| it.1);
            (place, one_line(what.lines()))
        };
        let (file, line) = either_position(place)?;
        Some(Complaint { message: format!("a test fails: {what}"), file, line, offset })
    })
}

/// glibc's words for a failed assertion, libstdc++'s for an exception, or else the last line.
pub fn abort_message(errors: &str) -> String {
    let mut lines = errors.lines().rev().map(str::trim).filter(|line| !line.is_empty());
    let Some(last) = lines.next() else { return "the program calls abort".into() };
    if let Some(at) = last.find("Assertion `").or(last.find("Assertion '")) {
        let condition = last[at + "Assertion `".len()..].trim_end_matches('.');
        return format!("assertion `{}` failed", condition.trim_end_matches("' failed"));
    }
    let thrown = |line: &str| {
        let name = line.strip_prefix("terminate called after throwing an instance of ")?;
        Some(format!("uncaught exception {}", name.trim_matches('\'')))
    };
    let explained = || {
        let what = last.strip_prefix("what():")?.trim();
        Some(format!("{}: {what}", thrown(lines.next()?)?))
    };
    thrown(last)
        .or_else(explained)
        .unwrap_or_else(|| format!("the program aborts after printing: {last}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summary(complaint: Option<Complaint>) -> Option<String> {
        complaint.map(|it| format!("{} {} {} {}", it.offset, it.file, it.line, it.message))
    }

    #[test]
    fn reads_the_first_failed_check() {
        let gtest = "run\na:b.cc:17: Failure\nExpected equality of these values:\n  n\n    \
                     Which is: 1\n  2\nb.cc:18: Failure\nFailed\n";
        assert_eq!(
            summary(failed_check(gtest)).unwrap(),
            "4 a:b.cc 17 a test fails: Expected equality of these values: n (which is 1), 2"
        );
        let catch2 = "c.cpp:9: FAILED:\n  CHECK( n == 2 )\nwith expansion:\n  1 == 2\n\n====\n";
        assert_eq!(
            summary(failed_check(catch2)).unwrap(),
            "0 c.cpp 9 a test fails: CHECK( n == 2 ), with expansion: 1 == 2"
        );
        assert_eq!(failed_check("disk: Failure\nx:y: FAILED:\n"), None);
    }

    #[test]
    fn reads_the_checks_of_doctest_boost_cmocka_and_glib() {
        for (output, expected) in [
            (
                "\nTEST CASE:  t\nd.cc:9: ERROR: CHECK( n ) is NOT correct!\n  values: CHECK( 0 )\n\n",
                "15 d.cc 9 a test fails: CHECK( n ) is NOT correct, values: CHECK( 0 )",
            ),
            (
                "b.cc(7): \x1b[1;31;49merror: in \"s/t\": check n has failed\x1b[0;39;49m\n",
                "0 b.cc 7 a test fails: check n has failed",
            ),
            (
                "[  ERROR   ] --- 1 != 2\n[   LINE   ] --- c.c:5: error: Failure!\n",
                "24 c.c 5 a test fails: 1 != 2",
            ),
        ] {
            assert_eq!(summary(failed_check(output)).unwrap(), expected);
        }
        assert_eq!(failed_check("log.c:3: ERROR: no disk\n"), None);
        let glib = "**\nGLib:ERROR:g.c:4:void a::f(): assertion failed: (n)\n";
        assert_eq!(summary(last_words(glib)).unwrap(), "3 g.c 4 assertion failed: (n)");
    }

    #[test]
    fn reads_a_panic_without_its_backtrace() {
        let errors = "\nthread 'a' panicked at src/a.rs:3:5:\nno é\n left: 1\nnote: run with\n";
        assert_eq!(summary(panic(errors)).unwrap(), "12 src/a.rs 3 panic: no é, left: 1");
        let long = format!("panicked at a.rs:1:1:\n{}", "é".repeat(999));
        assert!(panic(&long).unwrap().message.ends_with("éé..."));
        assert_eq!(panic("nobody panicked at all"), None);
    }

    #[test]
    fn reads_why_a_program_aborts() {
        let thrown = "terminate called after throwing an instance of 'E'\n";
        for (errors, message) in [
            ("a: a.c:1: f: Assertion `c == 'x'' failed.\n", "assertion `c == 'x'` failed"),
            (thrown, "uncaught exception E"),
            (&format!("{thrown}  what():  late\n"), "uncaught exception E: late"),
            ("one\ntwo\n\n", "the program aborts after printing: two"),
        ] {
            assert_eq!(abort_message(errors), message);
        }
    }
}
