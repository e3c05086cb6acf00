//! The translator against the processor: each instruction form must leave the same registers, flags
//! and memory in the cache as it does natively. For AArch64 the processor is qemu.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success(), "{command:?}: {}\n{stdout}{stderr}", output.status);
    stdout
}

/// `launcher` runs the program without moca-run, and each of `checks` holds options for moca-run.
fn compare(compiler: &str, launcher: &str, checks: &[&str]) {
    let directory = tempfile::tempdir().unwrap();
    let program = directory.path().join("forms");
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/translation/forms.c");
    let command = |line: &str| {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command.args(words);
        command
    };
    output(command(compiler).args(["-O1", "-no-pie", "-pthread", "-o"]).args([&program, &source]));
    let native = output(command(launcher).arg(&program));
    assert!(native.lines().count() > 200, "{native}");

    for options in checks {
        let mut check = Command::new(env!("CARGO_BIN_EXE_moca-run"));
        check.args(["--outcomes", "--allow-incomplete", "--format", "json", "--replay-dir"]);
        check.arg(directory.path()).args(options.split(' ')).arg(&program);
        let report: Value = serde_json::from_str(&output(&mut check)).unwrap();
        let [outcome] = &report["outcomes"].as_array().unwrap()[..] else { panic!("{report}") };
        let translated = outcome["stdout"].as_str().unwrap();
        let differences = native.lines().zip(translated.lines()).filter(|pair| pair.0 != pair.1);
        let differences: String =
            differences.map(|it| format!("native     {}\ntranslated {}\n", it.0, it.1)).collect();
        assert!(differences.is_empty(), "with {options}:\n{differences}");
        assert_eq!(translated.lines().count(), native.lines().count());
    }
}

const FORWARD: &str = "--driver forward --sample 1";

#[test]
fn x86_64_forms_do_what_the_processor_does() {
    compare("gcc", "env", &["--driver search", FORWARD]);
}

#[test]
fn aarch64_forms_do_what_the_processor_does() {
    // The forward run is under `armv8`, whose code follows dependencies. A search under it is too slow.
    compare(
        "aarch64-linux-gnu-gcc -march=armv8.5-a",
        "qemu-aarch64 -L /usr/aarch64-linux-gnu",
        &["--driver search --model sc", FORWARD],
    );
}
