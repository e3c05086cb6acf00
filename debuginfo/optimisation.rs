//! Tells whether a unit was compiled without optimisation.

use gimli::{AttributeValue, Operation};

use super::dwarf::Entry;

/// gcc records its options. Otherwise the sign is that parameters live in fixed places on the stack.
pub fn is_unoptimised(root: &Entry) -> bool {
    let producer = root.text(gimli::DW_AT_producer).unwrap_or_default();
    if producer.starts_with("GNU ") && producer.contains(" -g") {
        return producer.split(' ').rfind(|it| it.starts_with("-O")).is_none_or(|it| it == "-O0");
    }
    let (mut in_memory, mut elsewhere, mut describes_calls) = (0, 0, false);
    root.visit(&[gimli::DW_TAG_subprogram], |function, _| {
        // clang says this only of optimised code.
        let marks = [gimli::DW_AT_call_all_calls, gimli::DW_AT_GNU_all_call_sites];
        describes_calls |= marks.iter().any(|&mark| function.own(mark).is_some());
        if function.own(gimli::DW_AT_frame_base).is_some() {
            let parameters = function.children().into_iter();
            for parameter in parameters.filter(|it| it.tag() == gimli::DW_TAG_formal_parameter) {
                *if is_in_frame(&parameter) { &mut in_memory } else { &mut elsewhere } += 1;
            }
        }
    });
    !describes_calls && in_memory > 3 * elsewhere
}

fn is_in_frame(variable: &Entry) -> bool {
    let Some(AttributeValue::Exprloc(place)) = variable.own(gimli::DW_AT_location) else {
        return false;
    };
    matches!(
        place.operations(variable.unit.encoding()).next(),
        Ok(Some(Operation::FrameOffset { .. }))
    )
}
