//! The text, JSON, JUnit and SARIF reports.

use insta::assert_snapshot;
use moca_run::report::{Frame, Kind, Outcome, Place, ReorderingKind, Report, Step, Verdict};
use serde_json::{Value, json};

use crate::harness::{Scratch, assert_has};
use crate::samples::{self, bug, deadlock, peterson, race};

fn text_at(width: usize, options: &str, report: &Report) -> String {
    let mut scratch = Scratch::new();
    scratch.width = width;
    let run = scratch.run(&format!("{options} @/a.out"), report);
    scratch.portable(&(run.stdout + &run.stderr))
}

fn text(report: &Report) -> String {
    text_at(100, "", report)
}

#[test]
fn weak_memory_bug() {
    assert_snapshot!(text(&bug(peterson())));
}

#[test]
fn narrow_terminal() {
    assert_snapshot!(text_at(44, "", &bug(peterson())));
}

#[test]
fn data_race() {
    assert_snapshot!(text(&bug(race(Kind::DataRace))));
}

#[test]
fn stripped_binary() {
    assert_snapshot!(text(&samples::stripped()));
}

#[test]
fn six_threads() {
    assert_snapshot!(text(&bug(deadlock(6, 1))));
}

#[test]
fn hundred_threads_and_a_long_trace() {
    assert_snapshot!(text(&bug(deadlock(100, 1_000))));
}

#[test]
fn verified_with_a_warning_and_outcomes() {
    let outcome = |stdout: &[u8], executions| Outcome { stdout: stdout.into(), executions };
    let outcomes = Some(vec![outcome(b"0 1\n", 1_200), outcome(b"", 3), outcome(b"\xff\n", 1)]);
    let report = samples::report(Verdict::Verified, vec![race(Kind::PossibleRace)]);
    assert_snapshot!(text(&Report { outcomes, ..report }));
}

#[test]
fn incomplete() {
    assert_snapshot!(text(&samples::incomplete()));
}

#[test]
fn what_verified_covers_follows_the_options() {
    let covers = text_at(
        100,
        "--max-stall inf --reuse-heap --spurious-wakeups --races off",
        &samples::verified(),
    );
    assert_has(&covers, "covers: this input; races not checked\n");
}

#[test]
fn an_error_goes_to_standard_error_alone() {
    let run = Scratch::new().run("@/a.out", &Report::error("a.out is setuid"));
    assert_eq!((&*run.stdout, &*run.stderr), ("", "error: a.out is setuid\n"));
}

#[test]
fn full_trace_hides_nothing() {
    let mut finding = peterson();
    finding.stdout = (1..=50).map(|line| format!("line {line}\n")).collect::<String>().into();
    let [short, full] =
        ["", "--full-trace"].map(|option| text_at(100, option, &bug(finding.clone())));
    for detail in ["spawn thread 1", "raise at libc.so.6+0x3bfb2", "| line 1\n"] {
        assert_has(&full, detail);
        assert!(!short.contains(detail), "{detail}");
    }
    assert_has(&short, "the last 20 of 50 lines");
}

#[test]
fn colour_changes_nothing_but_colour() {
    for report in [bug(peterson()), samples::stripped()] {
        let [plain, colored] =
            ["never", "always"].map(|when| text_at(100, &format!("--color {when}"), &report));
        assert_ne!(plain, colored);
        assert_eq!(plain, anstream::adapter::strip_str(&colored).to_string());
    }
}

#[test]
fn the_trace_fits_every_width() {
    for width in 30..140 {
        for finding in [peterson(), deadlock(4, 1), deadlock(12, 1)] {
            let text = text_at(width, "", &bug(finding));
            let table = text.split("\n\n").find(|part| part.starts_with("the execution")).unwrap();
            assert!(table.lines().all(|line| line.len() <= width), "width {width}:\n{table}");
        }
    }
}

#[test]
fn a_report_that_points_nowhere_is_still_shown() {
    let mut finding = peterson();
    for (step, line) in
        finding.trace.iter_mut().zip([0, 1, 5, 28, 29, u32::MAX].into_iter().cycle())
    {
        step.frame = Frame { line: Some(line), column: Some(line), ..step.frame.clone() };
        step.reads_from = Some(999);
    }
    let stale = finding.trace[5].reordering.as_mut().unwrap();
    (stale.kind, stale.with) = (ReorderingKind::StaleRead { missed: 999 }, Some(999));
    finding.places[0].stack.clear();
    for width in [1, 100] {
        let text = text_at(width, "--html @/h --junit @/j --sarif @/s", &bug(finding.clone()));
        assert_has(&text, "bug[assertion]: assertion `inside == 1` failed");
    }
}

#[test]
fn many_places_frames_and_reorderings_are_cut_short() {
    let mut finding = peterson();
    let (place, delayed) = (finding.places[0].clone(), finding.trace[7].clone());
    finding.places[0].stack = vec![place.stack[5].clone(); 5_000];
    for number in 1..=10 {
        finding.places.push(Place { label: format!("place {number}"), ..place.clone() });
        let frame = Frame { offset: number, ..delayed.frame.clone() };
        finding.trace.extend([delayed.clone(), Step { frame, ..delayed.clone() }]);
    }
    let text = text(&bug(finding));
    for count in ["shows 3 more places", "... 4,984 more frames", "explains 5 more reorderings"] {
        assert_has(&text, count);
    }
}

#[test]
fn text_from_the_program_stays_text() {
    let scratch = Scratch::new();
    let run = scratch.run("--junit @/j.xml --sarif @/s.json @/a.out", &samples::hostile());
    let junit = scratch.read("j.xml");
    for report in [&run.stdout, &junit] {
        assert!(!report.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'));
        assert_has(report, r"\x1b[2J\x00\u{9b}\u{202e}");
    }
    let xml = roxmltree::Document::parse(&junit).unwrap();
    let failure = xml.descendants().find(|node| node.has_tag_name("failure")).unwrap();
    assert!(failure.attribute("message").unwrap().starts_with("<script>alert(1)</script>\"&]]>"));
    assert_eq!(failure.children().filter(|node| node.is_element()).count(), 0);

    let sarif: Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
    let result = &sarif["runs"][0]["results"][0];
    assert_has(result["message"]["text"].as_str().unwrap(), "{{0}}[a] (b)");
    let uri = &result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"];
    assert!(uri.as_str().unwrap().starts_with("%3Cscript%3E"));

    let json = scratch.run("--format json @/a.out", &samples::hostile()).json();
    assert_eq!(json["findings"][0]["message"], samples::HOSTILE);
}

#[test]
fn json_of_a_race() {
    assert_snapshot!(text_at(100, "--format json", &bug(race(Kind::DataRace))));
}

#[test]
fn json_has_the_fixed_fields_for_every_verdict() {
    let cases = [
        (samples::verified(), "verified", 0, json!("tso")),
        (bug(peterson()), "bug", 1, json!("tso")),
        (Report::error("no"), "error", 2, Value::Null),
        (samples::incomplete(), "incomplete", 3, json!("tso")),
    ];
    for (report, verdict, status, model) in cases {
        let run = Scratch::new().run("--format json @/a.out", &report);
        let json = run.json();
        assert_eq!((run.status, &json["format"], &json["model"]), (status, &json!(1), &model));
        assert_eq!((&json["verdict"], &json["complete"]), (&json!(verdict), &json!(status == 0)));
        assert_eq!(json["executions"], report.counters.executions);
        assert_eq!(json["findings"].as_array().unwrap().len(), report.findings.len());
        assert_eq!((json.get("error").is_some(), json.get("outcomes")), (status == 2, None));

        let allowed = Scratch::new().run("--allow-incomplete --format json @/a.out", &report);
        assert_eq!((allowed.status, &allowed.json()["verdict"]), (status % 3, &json!(verdict)));
    }
}

#[test]
fn json_lists_outcomes_and_explains_reorderings() {
    let outcome = |stdout: &[u8]| Outcome { stdout: stdout.into(), executions: 2 };
    let report =
        Report { outcomes: Some(vec![outcome(b"0 1\n"), outcome(b"\xff")]), ..bug(peterson()) };
    let json = Scratch::new().run("--outcomes --format json @/a.out", &report).json();
    assert_eq!(json["outcomes"][0], json!({"stdout": "0 1\n", "executions": 2}));
    assert_eq!(json["outcomes"][1]["stdout_hex"], "ff");
    let trace = json["findings"][0]["trace"].as_array().unwrap();
    let delayed = &trace.iter().find(|step| step["step"] == 8).unwrap()["reordering"];
    assert_eq!(
        (trace.len(), &delayed["kind"], &delayed["with"]),
        (9, &json!("delayed-store"), &json!(3))
    );
}

#[test]
fn junit_agrees_with_the_exit_status() {
    let cases = [
        (samples::verified(), "", None),
        (bug(peterson()), "", Some("failure")),
        (Report::error("no"), "", Some("error")),
        (samples::incomplete(), "", Some("error")),
        (samples::incomplete(), "--allow-incomplete", Some("skipped")),
    ];
    for (report, option, element) in cases {
        let scratch = Scratch::new();
        scratch.run(&format!("{option} --junit @/j.xml @/a.out"), &report);
        let text = scratch.read("j.xml");
        let xml = roxmltree::Document::parse(&text).unwrap();
        let suite = xml.root_element().first_element_child().unwrap();
        let inside = suite.first_element_child().unwrap().first_element_child();
        assert_eq!(inside.map(|node| node.tag_name().name()), element);
        for (total, counted) in
            [("failures", "failure"), ("errors", "error"), ("skipped", "skipped")]
        {
            assert_eq!(
                suite.attribute(total),
                Some(if element == Some(counted) { "1" } else { "0" })
            );
        }
    }
}

#[test]
fn sarif_of_a_race() {
    let scratch = Scratch::new();
    scratch.run("--sarif @/s.json @/a.out", &bug(race(Kind::DataRace)));
    let mut log: Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
    let base = log["runs"][0]["originalUriBaseIds"]["SRCROOT"]["uri"].take();
    assert!(base.as_str().is_some_and(|uri| uri.starts_with("file:///") && uri.ends_with('/')));
    assert_eq!(log["runs"][0]["tool"]["driver"]["version"].take(), env!("CARGO_PKG_VERSION"));
    assert_snapshot!(scratch.portable(&format!("{log:#}")));
}
