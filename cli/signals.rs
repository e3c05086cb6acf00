//! Ctrl-C and SIGTERM: the first asks for the report so far, and a second exits at once.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::sys::time::{TimeSpec, TimeValLike};
use nix::time::ClockId;

/// `timeout` signals its child and then its whole group. That is one request, not two.
const ECHO_MILLISECONDS: i64 = 200;

/// When the first signal came, or 0.
static FIRST_AT: AtomicI64 = AtomicI64::new(0);
static DEAF: AtomicBool = AtomicBool::new(false);

pub fn catch_interrupts() {
    let action = SigAction::new(SigHandler::Handler(handle), SaFlags::SA_RESTART, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        // SAFETY: the handler uses only atomics, clock_gettime and _exit, all async-signal-safe.
        unsafe { sigaction(signal, &action) }.expect("these signals can be caught");
    }
    // A write past `ulimit -f` then fails, and is reported. Children would inherit `SigIgn`.
    let action = SigAction::new(SigHandler::Handler(pass), SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: the handler does nothing.
    unsafe { sigaction(Signal::SIGXFSZ, &action) }.expect("this signal can be caught");
}

pub fn interrupted() -> bool {
    FIRST_AT.load(SeqCst) != 0
}

/// Leaves Ctrl-C to a child that has the terminal, from now on.
pub fn yield_terminal() {
    DEAF.store(true, SeqCst);
}

extern "C" fn pass(_: libc::c_int) {}

extern "C" fn handle(signal: libc::c_int) {
    let deaf = DEAF.load(SeqCst);
    if deaf && signal == libc::SIGINT {
        return;
    }
    let now = ClockId::CLOCK_MONOTONIC.now().unwrap_or(TimeSpec::zero()).num_milliseconds().max(1);
    let first = FIRST_AT.compare_exchange(0, now, SeqCst, SeqCst);
    if deaf || first.is_err_and(|first| now - first > ECHO_MILLISECONDS) {
        // SAFETY: _exit is async-signal-safe, and the kernel ends the children with this process.
        unsafe { libc::_exit(128 + signal) }
    }
}

/// Makes the kernel kill a child if the thread that starts it dies, even by SIGKILL.
pub fn tie_to_this_thread(command: &mut std::process::Command) {
    use std::os::unix::process::CommandExt;
    // SAFETY: prctl is a bare system call, so it is safe between fork and exec.
    unsafe { command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)) };
}
