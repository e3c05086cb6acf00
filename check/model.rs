//! Chooses the memory model for a binary, or says why the one asked for does not fit.

use super::Settings;
use crate::debuginfo::target::Isa;
use crate::report::Model;
use crate::tracer::binary::{Atomics, Binary};

/// The model, and the reason for it.
pub fn choose(settings: &Settings, binary: &Binary) -> Result<(Model, String), String> {
    let name = binary.path.display();
    let (own, processor) = match binary.isa {
        Isa::X86_64 => (Model::Tso, "x86-64"),
        Isa::Aarch64 => (Model::Armv8, "AArch64"),
    };
    let (usual, reason) = match binary.atomics {
        Atomics::Inlined => (own, format!("an {processor} binary with inlined atomics")),
        Atomics::WideCalls => {
            (own, format!("an {processor} binary that calls libatomic only for wide atomics"))
        }
        Atomics::Libatomic => {
            (Model::C11Mca, "the binary passes its memory orders to libatomic".into())
        }
        Atomics::ThreadSanitizer => {
            (Model::C11Mca, "the binary passes its memory orders to ThreadSanitizer".into())
        }
    };
    let model = settings.model.unwrap_or(usual);
    if model == Model::C11Mca && usual != Model::C11Mca {
        return Err(format!(
            "{name} does not pass its memory orders to calls, which c11-mca needs; build it with \
             -fsanitize=thread, or with gcc's -fno-inline-atomics and -latomic"
        ));
    }
    if matches!(model, Model::Tso | Model::Armv8) && model != own {
        return Err(format!(
            "{} is not a model of {processor}, which {name} is built for; use {}",
            model.name(),
            own.name()
        ));
    }
    let reason = match settings.model {
        _ if settings.replay.is_some() => "as recorded".into(),
        Some(_) => "as asked".into(),
        None => reason,
    };
    Ok((model, reason))
}
