//! The report as JUnit XML: one suite for the program, with a test case for each check.

use super::escape::{markup, visible};
use super::{Look, text};
use crate::cli::results::{Case, Results};
use crate::report::Verdict;

/// The element inside a test case that did not pass.
struct Problem {
    element: &'static str,
    kind: &'static str,
    message: String,
}

pub fn junit(results: &Results, look: &Look) -> String {
    let program = attribute(results.program.rsplit('/').next().unwrap_or_default());
    let mut elements = Vec::new();
    let mut body = String::new();
    let mut add = |name: &str, seconds: f64, problem: Option<Problem>, account: &str| {
        let name = attribute(name);
        body += &format!(
            "    <testcase classname=\"{program}\" name=\"{name}\" time=\"{seconds:.3}\">\n"
        );
        let account = markup(account);
        elements.push(problem.as_ref().map(|problem| problem.element));
        match problem {
            Some(Problem { element: "skipped", message, .. }) => {
                body += &format!("      <skipped message=\"{}\"/>\n", attribute(&message));
            }
            Some(Problem { element, kind, message }) => {
                let attributes = format!("type=\"{kind}\" message=\"{}\"", attribute(&message));
                body += &format!("      <{element} {attributes}>{account}</{element}>\n");
                body += "    </testcase>\n";
                return;
            }
            None => {}
        }
        if !account.is_empty() {
            body += &format!("      <system-out>{account}</system-out>\n");
        }
        body += "    </testcase>\n";
    };
    for case in &results.cases {
        let account = text::case_body(case, look).join("\n");
        add(&case.name, case.elapsed.as_secs_f64(), problem(case, results), &account);
    }
    for name in results.suite.iter().flat_map(|suite| &suite.skipped) {
        let message = "disabled or skipped in the test binary".into();
        add(name, 0.0, Some(Problem { element: "skipped", kind: "", message }), "");
    }

    let count = |wanted| elements.iter().filter(|&&element| element == Some(wanted)).count();
    let seconds = results.cases.iter().map(|case| case.elapsed).sum::<std::time::Duration>();
    let totals = format!(
        "tests=\"{}\" failures=\"{}\" errors=\"{}\" time=\"{:.3}\"",
        elements.len(),
        count("failure"),
        count("error"),
        seconds.as_secs_f64()
    );
    let skipped = count("skipped");
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <testsuites name=\"moca-run\" {totals}>\n  \
         <testsuite name=\"{program}\" {totals} skipped=\"{skipped}\">\n\
         {body}  </testsuite>\n</testsuites>\n"
    )
}

fn problem(case: &Case, results: &Results) -> Option<Problem> {
    let report = &case.report;
    let (element, kind, message) = match report.verdict {
        Verdict::Verified => return None,
        Verdict::Bug => match report.findings.iter().find(|finding| finding.fails) {
            Some(finding) => ("failure", finding.kind.name(), finding.message.clone()),
            None => ("failure", "bug", String::new()),
        },
        Verdict::Error => ("error", "error", report.error.clone().unwrap_or_default()),
        Verdict::Incomplete => {
            let element = if results.allow_incomplete { "skipped" } else { "error" };
            (element, "incomplete", format!("incomplete: {}", report.cut_short.join("; ")))
        }
    };
    Some(Problem { element, kind, message })
}

fn attribute(text: &str) -> String {
    markup(&visible(text))
}
