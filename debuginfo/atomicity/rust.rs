//! Weighs an access in Rust, where atomic and volatile operations are calls and so leave frames.

use super::{Atomicity, Evidence, doubt};
use crate::debuginfo::instruction::Form;
use crate::debuginfo::source::{Sources, Word, is_assignment, is_identifier};

/// Absent if there is no source to go by.
pub fn weigh(evidence: &Evidence, sources: &Sources) -> Option<Atomicity> {
    let innermost = &evidence.frames[0];
    let library = evidence.frames.iter().take_while(|frame| frame.system);
    if is_special(evidence) {
        return Some(Atomicity::Unknown);
    }
    // Merged instructions lose their column, or their line too.
    let has_position = innermost.line.is_some() && innermost.column.is_some();
    let is_move = matches!(evidence.form, Form::Move | Form::Divisible(_));
    let is_folded = !has_position || !is_move;
    if !evidence.write && is_folded {
        // A folded atomic load leaves no frame. If it is plain after all, the write that it races
        // with is plain too, unless unsafe code mixes the two kinds on one object.
        let in_container = innermost.file.as_ref().is_some_and(|file| file.contains("alloc/src/"));
        return Some(if in_container || evidence.target.is_some() {
            Atomicity::Unknown
        } else {
            Atomicity::Atomic
        });
    }
    if !has_position {
        return Some(Atomicity::Unknown);
    }
    if let Some(called) = library.last() {
        let is_ptr = innermost.file.as_ref().is_some_and(|file| file.contains("core/src/ptr/"));
        let name = called.function.as_ref().filter(|_| evidence.write || is_ptr)?;
        return Some(Atomicity::Plain(format!("`{name}` is not an atomic operation")));
    }
    let statement = sources.statement(evidence.module, evidence.pc)?;
    let is_shown = if evidence.write {
        statement.iter().any(|word| is_assignment(word))
    } else {
        let name = evidence.target.as_ref().map(|target| &*target.last_name);
        statement.iter().any(|word| Some(&**word) == name) && !statement.windows(2).any(is_call)
    };
    if !is_shown || statement.windows(3).any(may_hide_assembly) {
        return Some(Atomicity::Unknown);
    }
    let verb = if evidence.write { "writes" } else { "reads" };
    Some(Atomicity::Plain(format!("the source {verb} it with no atomic operation")))
}

/// What in the source keeps [`weigh`] from a verdict.
pub fn doubt(evidence: &Evidence, sources: &Sources) -> Option<&'static str> {
    let hides = |statement: Vec<Word>| statement.windows(3).any(may_hide_assembly);
    let statement = sources.statement(evidence.module, evidence.pc);
    (is_special(evidence) || statement.is_some_and(hides)).then_some(doubt::OPAQUE)
}

/// Whether it is volatile, or one of the processor's intrinsics.
pub fn is_special(evidence: &Evidence) -> bool {
    evidence.frames.iter().take_while(|frame| frame.system).any(|frame| {
        frame.function.as_ref().is_some_and(|name| name.contains("volatile"))
            || frame.file.as_ref().is_some_and(|file| file.contains("/stdarch/"))
    })
}

fn is_call(pair: &[Word]) -> bool {
    is_identifier(&pair[0]) && &*pair[1] == "("
}

/// Whether three tokens invoke a macro that is not known to be harmless.
fn may_hide_assembly(words: &[Word]) -> bool {
    #[rustfmt::skip]
    let harmless = [
        "addr_of", "addr_of_mut", "vec", "format", "assert", "assert_eq", "assert_ne", "matches",
        "print", "println", "eprintln", "write", "writeln", "line", "cfg", "if", "while",
    ];
    is_identifier(&words[0])
        && &*words[1] == "!"
        && matches!(&*words[2], "(" | "[")
        && !harmless.contains(&&*words[0])
}
