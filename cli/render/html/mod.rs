//! The report as one web page that needs no other file and runs no script.

mod diagram;
mod listing;

use self::listing::Listing;
use super::escape::{markup, visible_bytes, visible_lines};
use super::trace_view::TraceView;
use super::{Look, words};
use crate::cli::results::{Case, ReplayLink, Results};
use crate::report::{Details, Finding, Fix, Outcome, Place};

const STYLE: &str = include_str!("style.css");
const STEPS: usize = 400;
const FRAMES: usize = 100;
const OUTPUT_BYTES: usize = 64 << 10;

pub fn html(results: &Results, look: &Look) -> String {
    let (verdict, program) = (results.verdict().name(), markup(&results.program));
    let summary = markup(&words::summary(results));
    let errors = results.all_errors().into_iter().map(|error| ("error", error));
    let details = words::details(results).into_iter().chain(errors);
    let details =
        join(details, |(label, text)| format!("<dt>{label}</dt><dd>{}</dd>", markup(&text)));
    let mut body = results.suite.as_ref().map(|_| case_table(results)).unwrap_or_default();
    for (number, case) in results.cases.iter().enumerate() {
        body += &case_section(number, case, results.suite.is_some(), look);
    }
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{verdict}: {program} - moca-run</title>
<style>
{STYLE}</style>
</head>
<body>
<header>
<h1><span class="badge {verdict}">{verdict}</span> {program}</h1>
<p>{summary}</p>
<dl>{details}</dl>
</header>
{body}</body>
</html>
"#
    )
}

fn join<T>(items: impl IntoIterator<Item = T>, render: impl FnMut(T) -> String) -> String {
    items.into_iter().map(render).collect()
}

fn has_section(case: &Case) -> bool {
    !case.report.findings.is_empty() || case.report.outcomes.is_some()
}

fn case_table(results: &Results) -> String {
    let row = |name: String, verdict: &str, executions: String| {
        let badge = format!("<span class=\"badge {verdict}\">{verdict}</span>");
        format!("<tr><td>{name}</td><td>{badge}</td><td>{executions}</td></tr>\n")
    };
    let checked = join(results.cases.iter().enumerate(), |(number, case)| {
        let mut name = markup(&case.name);
        if has_section(case) {
            name = format!("<a href=\"#c{number}\">{name}</a>");
        }
        row(name, case.report.verdict.name(), case.report.counters.executions.to_string())
    });
    let skipped = results.suite.iter().flat_map(|suite| &suite.skipped);
    let skipped = join(skipped, |name| row(markup(name), "skipped", String::new()));
    format!(
        "<table><tr><th>Test case</th><th>Verdict</th><th>Executions</th></tr>\n\
         {checked}{skipped}</table>\n"
    )
}

fn case_section(number: usize, case: &Case, named: bool, look: &Look) -> String {
    if !has_section(case) {
        return String::new();
    }
    let name = if named { format!("<h2>{}</h2>\n", markup(&case.name)) } else { String::new() };
    let findings = join(case.findings().enumerate(), |(index, (found, replay))| {
        finding(&format!("c{number}f{index}"), found, replay, case, look)
    });
    let outcomes = case.report.outcomes.as_deref().map(outcomes).unwrap_or_default();
    format!("<section id=\"c{number}\">\n{name}{findings}{outcomes}</section>\n")
}

fn outcomes(outcomes: &[Outcome]) -> String {
    let rows = join(outcomes, |Outcome { stdout, executions }| {
        format!(
            "<tr><td>{executions}</td><td><code>{}</code></td></tr>\n",
            markup(&visible_bytes(stdout))
        )
    });
    format!(
        "<h2>Outcomes</h2>\n\
         <table><tr><th>Executions</th><th>Standard output</th></tr>\n{rows}</table>\n"
    )
}

/// `id` starts the name of every anchor inside.
fn finding(
    id: &str,
    finding: &Finding,
    replay: Option<&ReplayLink>,
    case: &Case,
    look: &Look,
) -> String {
    let (details, executions) = (case.supplement.on(finding), case.report.counters.executions);
    let help = |text: Option<String>| {
        join(text, |text| format!("<p class=\"remedy\">{}</p>", markup(&text)))
    };
    let mut listing = Listing::new(id);
    let level = if finding.fails { "bug" } else { "warning" };
    let (kind, message) = (finding.kind.name(), markup(&finding.message));
    let places = join(&finding.places, |at| place(at, details, &mut listing, look));
    let notes = join(words::notes(finding, details, executions), |note| {
        format!("<li>{}</li>", markup(&note))
    });

    let advice = help(words::help_on_race(finding, details))
        + &join(details.fix.iter().flatten(), |found| fix(found, &mut listing, look));

    let view = TraceView::new(&finding.trace, details, (!look.full).then_some(STEPS));
    let mut account = diagram::diagram(id, &view, &mut listing);
    account += &join(view.numbered_in(&(view.labels() + &finding.message)), |object| {
        format!("<p class=\"legend\">{}</p>\n", markup(&words::object(object)))
    });
    for explanation in &view.explanations {
        let steps = join(&explanation.accesses, |(index, label)| {
            format!("<li><a href=\"#{id}s{index}\">{}</a></li>", markup(label))
        });
        account += &format!(
            "<div class=\"reordering\"><p><b>{}:</b> {}</p><ul>{steps}</ul>{}</div>\n",
            explanation.kind.name(),
            markup(&explanation.text),
            help(words::help(explanation.remedy, details))
        );
    }
    account += &output("Standard output", &finding.stdout, look);
    account += &output("Standard error", &finding.stderr, look);
    if let Some(replay) = replay {
        account += &format!("<h3>To replay it</h3>\n<pre>{}</pre>\n", markup(&replay.command));
    }
    format!(
        "<article id=\"{id}\">\n<h2><span class=\"badge {level}\">{kind}</span> {message}</h2>\n\
         {places}<ul>{notes}</ul>{advice}\n\
         <div class=\"panes\"><div class=\"account\">\n{account}</div>\n{}</div>\n</article>\n",
        listing.render(look)
    )
}

fn fix(fix: &Fix, listing: &mut Listing, look: &Look) -> String {
    let changes = join(&fix.changes, |change| {
        let text = markup(&words::change(change, look));
        match listing.change(&change.frame, change.in_words(None)) {
            Some(anchor) => format!("<li><a href=\"#{anchor}\">{text}</a></li>"),
            None => format!("<li>{text}</li>"),
        }
    });
    let notes = join(&fix.notes, |note| format!("<p class=\"legend\">{}</p>", markup(note)));
    let (verdict, summary) = (fix.verdict.name(), markup(&words::fix_summary(fix)));
    format!(
        "<div class=\"fix\"><h3>The fix <span class=\"badge {verdict}\">{verdict}</span></h3>\
         <ul>{changes}</ul><p>{summary}</p>{notes}</div>\n"
    )
}

fn place(place: &Place, details: &Details, listing: &mut Listing, look: &Look) -> String {
    let mut linked = |frame, main: bool| {
        let text = markup(&words::frame(frame, look));
        let anchor = (main || !frame.system).then(|| listing.anchor(frame, main)).flatten();
        anchor.map_or(text.clone(), |anchor| format!("<a href=\"#{anchor}\">{text}</a>"))
    };
    let at = place.user_frame().map(|frame| format!(", {}", linked(frame, true)));
    let frames = join(place.stack.iter().take(look.at_most(FRAMES)), |frame| {
        let class = if frame.system { " class=\"system\"" } else { "" };
        format!("<li{class}>{}</li>", linked(frame, false))
    });
    let (label, at) = (markup(&words::place(place, details)), at.unwrap_or_default());
    format!("<details><summary>{label}{at}</summary><ol start=\"0\">{frames}</ol></details>\n")
}

fn output(name: &str, bytes: &[u8], look: &Look) -> String {
    if bytes.is_empty() {
        return String::new();
    }
    let start = bytes.len().saturating_sub(look.at_most(OUTPUT_BYTES));
    let part =
        if start > 0 { format!(" (the last {} KiB)", OUTPUT_BYTES >> 10) } else { String::new() };
    let lines = join(visible_lines(&bytes[start..]), |line| markup(&line) + "\n");
    format!("<h3>{name}{part}</h3>\n<pre>{lines}</pre>\n")
}
