//! A check by the jobs of a real scheduler comes to what one process would.

use nix::sys::signal::Signal;

use crate::support::*;
use crate::workshop::{MOCA_RUN, Workshop};

const PARALLEL: &str = "--state state --cluster parallel --jobs 2";
/// For the shell: a name that means something to it, to GNU parallel and to Slurm.
const ODD_NAME: &str = r#""$(printf 'a {} {1} {= 1 =} %%j $(touch run); "\047\\ \r\n\377b')""#;

/// Puts a script ahead of the real `parallel`, which it then runs.
fn check_with_parallel_after(
    workshop: &Workshop,
    script: &str,
    arguments: &str,
) -> crate::workshop::Run {
    workshop.write(
        "parallel",
        &format!("#!/bin/sh\n{script}\nPATH=${{PATH#*:}} exec parallel \"$@\"\n"),
    );
    workshop
        .shell(&format!("chmod +x parallel; PATH=$PWD:$PATH '{MOCA_RUN}' {PARALLEL} {arguments}"))
}

#[test]
fn both_schedulers_give_the_exact_count_whatever_the_paths() {
    let (workshop, slurm) = (draws("-DN=4"), Slurm::start());
    workshop.build(&format!("cp a.out {ODD_NAME}"));
    let arguments = format!("{EXACT} --outcomes --jobs 2 ./{ODD_NAME} {ODD_NAME} <input");
    let alone = workshop.check(&arguments);
    assert_eq!(executions(alone.exits(0)), DRAWS_OF_4);
    let by_parallel =
        workshop.check(&format!("--state 1/{ODD_NAME} --cluster parallel {arguments}"));
    assert_eq!(summary(&by_parallel), summary(&alone));
    let by_slurm = slurm.check(&workshop, &format!("--state 2/{ODD_NAME} {arguments}"));
    assert_eq!(summary(&by_slurm), summary(&alone));
    assert!(!workshop.path("run").exists());
    assert_eq!(slurm.ask(&workshop, "squeue --noheader --states=pending,running").text, "");

    let refused = slurm.check(&workshop, "--state 3 --cluster-option --partition=none ./a.out");
    refused.exits(2).says(&["sbatch has failed", "invalid partition"]);
}

#[test]
fn an_interrupt_cancels_its_own_jobs_and_no_others() {
    let (workshop, slurm) = (draws("-DN=20"), Slurm::start());
    slurm.ask(&workshop, "sbatch --hold --job-name=moca-run --wrap=true").exits(0);
    let arguments = format!("{EXACT} --state state --cluster slurm --jobs 5 ./a.out");
    let run = Background::start(&workshop, &slurm.prefix, &arguments);
    wait_until(|| !slurm.running_jobs(&workshop).is_empty());
    let queue = || slurm.ask(&workshop, "squeue --noheader --array --format=%j").text;
    assert_eq!(queue().lines().count(), 6);
    run.end_with(Signal::SIGINT).exits(3).says(&["interrupted"]);
    wait_until(|| queue() == "moca-run\n");
    assert_eq!(files_in(&workshop.path("state")).len(), 3);
}

#[test]
fn a_bug_that_a_job_finds_replays_here() {
    let workshop = draws("-DN=4 -DBUGS");
    let found = check_with_parallel_after(
        &workshop,
        "nproc >cores",
        "--replay-dir replays --reductions off --merge-states first ./a.out",
    );
    found.exits(1).says(&["rare` failed", "1 finding"]);
    // The submitter is pinned to one core, and its jobs must not be.
    assert_eq!(workshop.read("cores"), workshop.shell("nproc").text);
    assert_eq!(workshop.shell(found.replay_command()).exits(1).findings(), found.findings());
}

#[test]
fn reductions_give_the_same_verdict_and_outcomes() {
    let workshop = draws("-DN=6");
    workshop.build("sed -i 's/tickets |= 1ull << next++ % 64/tickets |= next++ == 0/' draws.c");
    workshop.build("gcc -g -O2 -pthread -DN=6 draws.c");
    let alone = workshop.check("--format json --outcomes ./a.out");
    let shared = workshop.check(&format!("{PARALLEL} --format json --outcomes ./a.out"));
    assert_eq!(summary(shared.exits(0)), summary(&alone));
}

#[test]
fn jobs_draw_exactly_the_samples_and_hunt() {
    let workshop = long_run();
    for (rounds, options) in [
        ("40", "--driver search --sample 25"),
        ("20000", "--sample 25"),
        ("20000", "--max-executions 25"),
    ] {
        workshop.write("rounds", rounds);
        let run = workshop.check(&format!("{PARALLEL} --model sc --format json {options} ./a.out"));
        assert_eq!(executions(run.exits(3)), 25, "{options}");
        workshop.build("rm -r state");
    }
    let found = workshop.check(&format!("{PARALLEL} --driver forward ./a.out"));
    found.exits(1).says(&["`entered < 2` failed"]);
    assert_eq!(workshop.shell(found.replay_command()).exits(1).findings(), found.findings());
}

#[test]
fn a_job_that_runs_twice_changes_no_count() {
    let workshop = draws("-DN=4");
    let twice = r#"(shift 3; PATH=${PATH#*:} exec parallel "$@") &"#;
    let run = check_with_parallel_after(&workshop, twice, &format!("{EXACT} ./a.out <input"));
    assert_eq!(executions(run.exits(0)), DRAWS_OF_4);
}

#[test]
fn a_job_with_another_library_is_refused_by_name() {
    let run = check_with_parallel_after(&reader(), "mv other.so libstep.so", "./a.out <input");
    run.exits(2).says(&["is refused: the library libstep.so differs"]);
}

#[test]
fn a_scheduler_that_is_missing_or_runs_nothing_is_an_error() {
    let workshop = reader();
    for (scheduler, program) in [("slurm", "sbatch"), ("parallel", "parallel")] {
        let line = format!("PATH=$PWD '{MOCA_RUN}' --state state --cluster {scheduler} ./a.out");
        workshop.shell(&line).exits(2).says(&[program, "not found"]);
    }
    let refused = workshop.check(&format!("{PARALLEL} --cluster-option --no-such-option ./a.out"));
    refused.exits(2).says(&["Unknown option", "no-such-option"]);
    let idle = check_with_parallel_after(&workshop, "echo out of order; exit 1", "./a.out");
    idle.exits(2).says(&["16 jobs in a row have ended with no work done", "out of order"]);
    workshop.check("--cluster parallel ./a.out").exits(2).says(&["--state"]);
}
