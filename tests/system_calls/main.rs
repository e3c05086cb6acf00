//! Goes through every system call number of both architectures. Each call is one that docs/world.md
//! lists as modelled, or it is refused by name.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

/// Some way past the newest call, for those that are newer than this code.
const NUMBERS: usize = 500;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The words in backquotes under a heading of the page.
fn listed_under(heading: &str) -> BTreeSet<String> {
    let page = fs::read_to_string(root().join("docs/world.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    section.split('`').skip(1).step_by(2).map(str::to_owned).collect()
}

/// The error, if the check gives one.
fn error_of(program: &Path, number: usize) -> Option<String> {
    let output = Command::new(env!("CARGO_BIN_EXE_moca-run"))
        .args(["--format", "json"])
        .arg(program)
        .arg(number.to_string())
        .current_dir(program.parent().unwrap())
        .env("XDG_STATE_HOME", program.parent().unwrap())
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    report["error"].as_str().map(str::to_owned)
}

fn check_every_number(compiler: &str, name_of: fn(usize) -> Option<&'static str>) {
    let directory = tempfile::tempdir().unwrap();
    let program = directory.path().join("call");
    let source = root().join("tests/system_calls/call.c");
    assert!(Command::new(compiler).arg(source).arg("-o").arg(&program).status().unwrap().success());
    let modelled = listed_under("Modelled calls");
    let problem_with = |number| {
        let name = name_of(number).map_or_else(|| format!("number {number}"), str::to_owned);
        let error = error_of(&program, number);
        let is_right = match &error {
            // A modelled call may still be refused for its arguments.
            Some(error) if error.contains(&format!("system call `{name}`")) => {
                error.contains(&format!("`{name}` at ")) != modelled.contains(&name)
            }
            Some(_) => false,
            None => modelled.contains(&name),
        };
        (!is_right).then(|| format!("{name}: {}", error.as_deref().unwrap_or("not refused")))
    };
    let problems: Vec<String> = (0..NUMBERS).filter_map(problem_with).collect();
    assert!(problems.is_empty(), "docs/world.md disagrees on:\n{}", problems.join("\n"));
}

#[test]
fn every_x86_64_call_is_modelled_or_refused() {
    check_every_number("gcc", |number| syscalls::x86_64::Sysno::new(number).map(|it| it.name()));
}

#[test]
fn every_aarch64_call_is_modelled_or_refused() {
    check_every_number("aarch64-linux-gnu-gcc", |number| {
        syscalls::aarch64::Sysno::new(number).map(|it| it.name())
    });
}

/// So what those fixtures expect of the model is what Linux does.
#[test]
fn the_kernel_fixtures_pass_natively() {
    for entry in fs::read_dir(root().join("c-fixtures/kernel")).unwrap() {
        let source = entry.unwrap().path();
        if !fs::read_to_string(&source).unwrap().contains("//@ linux:") {
            continue;
        }
        let directory = tempfile::tempdir().unwrap();
        let program = directory.path().join("fixture");
        fs::write(directory.path().join("real"), "disk").unwrap();
        let built =
            Command::new("gcc").arg("-pthread").arg(&source).arg("-o").arg(&program).status();
        assert!(built.unwrap().success());
        let status = Command::new(&program).current_dir(&directory).status().unwrap();
        assert!(status.success(), "{} fails natively", source.display());
    }
}

#[test]
fn the_model_makes_only_harmless_calls() {
    let harmless = listed_under("What reaches the real kernel");
    for entry in fs::read_dir(root().join("runtime-shim/system")).unwrap() {
        let path = entry.unwrap().path();
        for call in fs::read_to_string(&path).unwrap().split("kernel(").skip(1) {
            let number = call.split([',', ')']).next().unwrap();
            let mut names =
                number.split(' ').filter_map(|word| word.strip_prefix("SYS_")).peekable();
            let is_listed = names.peek().is_some() && names.all(|name| harmless.contains(name));
            assert!(is_listed, "{} gives `{number}` to the real kernel", path.display());
        }
    }
}
