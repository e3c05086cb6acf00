//! Names what a program does that cannot be checked.

use super::signal_name;
use crate::report::Place;
use crate::tracer::channel::CAUSE;
use crate::tracer::target::Isa;

/// Why a program cannot be checked, and what to do.
pub fn unsupported(cause: CAUSE, detail: u64, isa: Isa, place: &Place, at: &str) -> String {
    match cause {
        CAUSE::SYSCALL => {
            let name = match isa {
                Isa::X86_64 => {
                    syscalls::x86_64::Sysno::new(detail as usize).map(|call| call.name())
                }
                Isa::Aarch64 => {
                    syscalls::aarch64::Sysno::new(detail as usize).map(|call| call.name())
                }
            };
            let name = name.map_or_else(|| format!("number {detail}"), str::to_owned);
            let starts_process =
                matches!(&*name, "clone" | "fork" | "vfork" | "execve" | "execveat");
            let advice = if starts_process {
                "fork and exec are not supported; check each program on its own"
            } else {
                "keep it out of the code under test"
            };
            format!("it makes the system call `{name}` at {at}, which is not supported; {advice}")
        }
        CAUSE::INSTRUCTION => {
            let text =
                place.stack.first().and_then(|frame| frame.disassembly.clone()).unwrap_or_default();
            let kinds = if isa == Isa::Aarch64 {
                "SVE, SME and memory tagging"
            } else {
                "transactions and AMX"
            };
            format!(
                "it runs the instruction `{text}` at {at}, which is not supported (nor are {kinds}); build it for a plainer processor"
            )
        }
        CAUSE::GENERATED_CODE => {
            format!("it uses generated or self-modifying code at {at}, which is not supported")
        }
        CAUSE::CHECKER_MEMORY => format!(
            "it accesses moca-run's own memory ({detail:#x}, the channel or the shim) at {at}; look for a wild pointer"
        ),
        CAUSE::CANCEL => format!(
            "it calls pthread_cancel at {at}, which is not supported; end the thread with a flag"
        ),
        CAUSE::SEND_SIGNAL => format!(
            "it sends the signal {} to another thread or process at {at}, which is not supported",
            signal_name(detail)
        ),
        CAUSE::JOIN_MAIN => format!("it joins the main thread at {at}, which is not supported"),
        CAUSE::HANDLER_REPAIRS => {
            format!("a signal handler changes memory protection at {at}, which is not supported")
        }
        _ => format!("its C library makes threads in a way that is not understood, at {at}"),
    }
}
