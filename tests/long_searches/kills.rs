//! The count is exact, whenever the processes of a check are killed.

use std::fs;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::*;
use crate::workshop::Workshop;

/// After so many, a search is left to finish.
const MOST_KILLS: u32 = 5;

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("MOCA_SEEDS") else { return usual };
    let (first, last) = range.split_once("..").expect("MOCA_SEEDS is first..last");
    first.parse().unwrap()..last.parse().unwrap()
}

fn descendants(pid: Pid) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let lists =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    let ids = Vec::from_iter(lists).join(" ");
    let children = ids.split_whitespace().map(|id| Pid::from_raw(id.parse().unwrap()));
    children.flat_map(|child| [vec![child], descendants(child)].concat()).collect()
}

/// Kills GNU parallel, one of its jobs, or the program that a job checks. Says whether there was one.
fn kill_below_parallel(run: &Background, random: &mut Rng) -> bool {
    let is_parallel = |pid: &Pid| {
        let words = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        words.split(|&byte| byte == 0).any(|word| word == b"--joblog")
    };
    let parallels = descendants(run.pid()).into_iter().filter(is_parallel);
    let victims = Vec::from_iter(parallels.flat_map(|it| [vec![it], descendants(it)].concat()));
    let signal = if random.bool() { Signal::SIGKILL } else { Signal::SIGTERM };
    random.choice(victims).is_some_and(|victim| kill(victim, signal).is_ok())
}

/// Runs a search to its end for each seed, with kills up to `longest` apart. `kill_job` says whether it
/// has found one.
fn survive_kills(
    usual: Range<u64>,
    (prefix, options): (&str, &str),
    longest: Duration,
    kill_job: impl Fn(&Workshop, &Background, &mut Rng) -> bool,
) {
    let workshop = draws("-DN=4");
    let arguments = format!("{EXACT} --outcomes ./a.out <input");
    let alone = summary(workshop.check(&arguments).exits(0));
    for seed in seeds(usual) {
        let (mut random, mut kills) = (Rng::with_seed(seed), [0; 2]);
        let start = || {
            Background::start(&workshop, prefix, &format!("--state {seed} {options} {arguments}"))
        };
        let mut run = start();
        for _ in 0..MOST_KILLS {
            // On a busy machine, most kills would otherwise come before any work.
            let saved = || fs::read(workshop.path(&format!("{seed}/program.search"))).ok();
            let (before, awaits_work) = (saved(), random.u8(..4) > 0);
            wait_until(|| !awaits_work || saved() != before || run.has_ended());
            std::thread::sleep(longest.mul_f64(random.f64()));
            if run.has_ended() {
                break;
            } else if random.u8(..3) > 0 && kill_job(&workshop, &run, &mut random) {
                kills[0] += 1;
            } else {
                run.end_with(Signal::SIGKILL);
                (run, kills[1]) = (start(), kills[1] + 1);
            }
        }
        let last = run.wait();
        assert_eq!(summary(&last), alone, "seed {seed}: {}", last.text);
        println!("seed {seed}: killed {} jobs and {} submitters", kills[0], kills[1]);
    }
}

#[test]
fn of_one_process() {
    survive_kills(0..2, ("", "--jobs 2"), Duration::from_millis(700), |_, _, _| false);
}

#[test]
fn under_parallel() {
    let options = ("", "--cluster parallel --jobs 2");
    survive_kills(0..2, options, Duration::from_millis(1200), |_, run, random| {
        kill_below_parallel(run, random)
    });
}

#[test]
fn under_slurm() {
    let slurm = Slurm::start();
    let options = (&*slurm.prefix, "--cluster slurm --jobs 2");
    survive_kills(0..1, options, Duration::from_millis(2500), |workshop, _, random| {
        let Some(job) = random.choice(slurm.running_jobs(workshop)) else { return false };
        // A job that is requeued would otherwise wait for two minutes.
        let requeue =
            format!("scontrol requeue {job} && scontrol update JobId={job} StartTime=now");
        let ways =
            [format!("scancel {job}"), format!("scancel --full --signal=KILL {job}"), requeue];
        slurm.ask(workshop, &ways[random.usize(..ways.len())]);
        true
    });
}
