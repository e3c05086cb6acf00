//! The report for a terminal or a log: findings, outcomes, then the verdict.

mod finding;
mod fix;
mod snippet;
mod trace;

use anstyle::{AnsiColor, Style};

use super::escape::{visible, visible_bytes, visible_lines};
use super::source::Sources;
use super::{Look, words};
use crate::cli::results::{Case, Results};
use crate::report::{Outcome, Verdict};

/// A stripped binary can have a warning for each pair of its atomic accesses.
const WARNINGS: usize = 4;

const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();
const RED: Style = AnsiColor::BrightRed.on_default().bold();
const YELLOW: Style = AnsiColor::Yellow.on_default().bold();
const GREEN: Style = AnsiColor::BrightGreen.on_default().bold();

/// Everything for standard output.
pub fn text(results: &Results, look: &Look) -> String {
    let mut sections = Vec::new();
    for case in &results.cases {
        let body = case_body(case, look);
        if results.suite.is_some() && !body.is_empty() {
            sections.push(
                paint(&format!("---- {} ----", visible(&case.name)), BOLD, look.color) + "\n",
            );
        }
        sections.extend(body);
    }
    // A lone error is all said on standard error.
    if results.suite.is_some() || results.count(Verdict::Error) == 0 {
        sections.push(verdict(results, look));
    }
    let after_case_lines = results.suite.is_some() && !results.cases.is_empty();
    format!("{}{}", if after_case_lines { "\n" } else { "" }, sections.join("\n"))
}

/// A case's findings and outcomes, as paragraphs.
pub(super) fn case_body(case: &Case, look: &Look) -> Vec<String> {
    let mut sources = Sources::default();
    let executions = case.report.counters.executions;
    // What fails the check comes last, where the eye lands on a terminal.
    let mut findings: Vec<_> = case.findings().collect();
    findings.sort_by_key(|(finding, _)| finding.fails);
    let warnings = findings.iter().filter(|(finding, _)| !finding.fails).count();
    let hidden = findings.drain(look.at_most(WARNINGS).min(warnings)..warnings).count();
    let mut paragraphs = Vec::new();
    if hidden > 0 {
        let note = format!("{WARNINGS} of {warnings} warnings follow; --full-trace shows all");
        paragraphs.push(hanging("note: ", &note, look));
    }
    for (finding, replay) in findings {
        let details = case.supplement.on(finding);
        paragraphs.extend(finding::paragraphs(
            finding,
            details,
            replay,
            executions,
            &mut sources,
            look,
        ));
    }
    paragraphs.extend(case.fix().map(|fix| fix::paragraph(fix, &mut sources, look)));
    paragraphs.extend(case.report.outcomes.as_deref().map(|all| outcomes(all, look)));
    paragraphs
}

/// The line that says a test case is done.
pub fn case_line(case: &Case, look: &Look) -> String {
    let verdict = case.report.verdict;
    let failing = case.report.findings.iter().find(|finding| finding.fails);
    let detail = match failing {
        Some(finding) => format!(" ({})", finding.kind.name()),
        None if verdict == Verdict::Error => String::new(),
        None => format!(" ({})", words::count(case.report.counters.executions, "execution")),
    };
    let verdict = paint(verdict.name(), verdict_style(verdict), look.color);
    format!("test {} ... {verdict}{detail}\n", visible(&case.name))
}

/// Everything for standard error.
pub fn errors(results: &Results, color: bool) -> String {
    results.all_errors().iter().map(|message| error(message, color)).collect()
}

pub fn error(message: &str, color: bool) -> String {
    notice(&paint("error", RED, color), message)
}

pub fn warning(message: &str, color: bool) -> String {
    notice(&paint("warning", YELLOW, color), message)
}

fn notice(level: &str, message: &str) -> String {
    format!("{level}: {}\n", visible_lines(message.as_bytes()).collect::<Vec<_>>().join("\n  "))
}

fn outcomes(outcomes: &[Outcome], look: &Look) -> String {
    let heading = format!("{}:", words::count(outcomes.len() as u64, "outcome"));
    let mut text = paint(&heading, BOLD, look.color) + "\n  executions  standard output\n";
    for outcome in outcomes {
        let executions = indicatif::HumanCount(outcome.executions).to_string();
        text += &format!("  {executions:>10}  \"{}\"\n", visible_bytes(&outcome.stdout));
    }
    text
}

fn verdict(results: &Results, look: &Look) -> String {
    let verdict = results.verdict();
    let name = paint(verdict.name(), verdict_style(verdict), look.color);
    let mut text = format!("{name}: {}\n", paint(&words::summary(results), BOLD, look.color));
    for (label, detail) in words::details(results) {
        text += &hanging(&format!("  {label}: "), &visible(&detail), look);
    }
    text
}

fn verdict_style(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Verified => GREEN,
        Verdict::Incomplete => YELLOW,
        Verdict::Bug | Verdict::Error => RED,
    }
}

fn paint(text: &str, style: Style, color: bool) -> String {
    if color { format!("{style}{text}{style:#}") } else { text.into() }
}

/// Breaks at spaces only, so that options, paths and names can be copied.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let options = textwrap::Options::new(width.max(10))
        .break_words(false)
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(text, options).into_iter().map(Into::into).collect()
}

/// Wrapped lines, with `label` before the first and as many spaces before the others.
fn hanging(label: &str, text: &str, look: &Look) -> String {
    let lines = wrap(text, look.width.saturating_sub(label.len()));
    format!("{label}{}\n", lines.join(&format!("\n{}", " ".repeat(label.len()))))
}
