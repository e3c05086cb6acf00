//! What the floating-point and Advanced SIMD instructions do to traced values, lane by lane.

use super::aarch64::{Instruction, Operand, modified};
use super::bits::{Bits, Flags, Shift, Vector};
use super::state::State;
use crate::debuginfo::system::starts_with_any;

/// A source operand with its value.
#[derive(Clone, Copy)]
struct Source {
    value: Vector,
    size: u32,
    count: u32,
}

impl Source {
    fn lane(&self, index: u32) -> Bits {
        self.value.lane(self.size, index)
    }
}

/// `ld1` to `ld4` and `st1` to `st4`.
pub fn access(instruction: &Instruction, state: &mut State, address: Bits) {
    let (name, registers) = (&*instruction.name, &instruction.operands);
    let Some(&Operand::Lanes { size: size @ ..=8, count, index, .. }) = registers.last() else {
        return;
    };
    let total = registers.len() as u32;
    for (register, place) in registers.iter().zip(0..) {
        let &Operand::Lanes { number, .. } = register else { continue };
        let mut value = state.vector(number);
        for lane in index.map_or(0..count, |index| index..index + 1) {
            let element = match () {
                () if index.is_some() || name.ends_with('r') => place,
                () if name.ends_with('1') => place * count + lane,
                () => lane * total + place,
            };
            let at = address.plus(Bits::of((element * size).into()));
            match name.starts_with("ld") {
                true => value = value.with(size, lane, state.load(at, size).0[0]),
                false => state.store(at, size, Vector::scalar(value.lane(size, lane))),
            }
        }
        if name.starts_with("ld") {
            let count = if index.is_some() { 16 / size } else { count };
            state.set_vector(number, Vector::from_lanes(size, count, |at| value.lane(size, at)));
        }
    }
}

/// Absent if the instruction is not known.
pub fn step(instruction: &Instruction, state: &mut State) -> Option<()> {
    let (name, operands) = (&*instruction.name, &instruction.operands[..]);
    let result = &operands[0];
    let (size, count) = (result.size(), result.count());
    let sources = operands.iter().map(|operand| Source {
        value: operand.read_all(state),
        size: operand.size().min(8),
        count: operand.count(),
    });
    let mut sources: Vec<_> = sources.collect();
    if starts_with_any(name, &["fcmp", "fccmp"]) {
        let outcome = Bits::mix(sources.iter().take(2).map(|it| it.lane(0)));
        instruction.set_flags(state, Flags::new([outcome; 4]));
        return Some(());
    }
    if let Some(Operand::Number(_)) = operands.get(1) {
        // A constant is for every lane, and combines with the destination.
        let constant = modified(&operands[1..], state);
        let value = Vector::from_lanes(size.min(8), count, |_| constant);
        sources = vec![sources[0], sources[0], Source { value, ..sources[0] }];
    }
    let (old, sources) = sources.split_first().filter(|_| size <= 8)?;
    let (a, b) = (*sources.first()?, *sources.get(1).or(sources.first())?);
    let lanes = |lane: &dyn Fn(u32) -> Bits| Vector::from_lanes(size, count, lane);
    // The two sources, one after the other.
    let joined = |at: u32| if at < a.count { a.lane(at) } else { b.lane(at - a.count) };
    let second = u32::from(name.ends_with('2'));
    let value = match name.trim_end_matches(['1', '2']) {
        "ldr" => state.load(b.lane(0), size),
        "mov" | "fmov" | "ins" | "umov" | "movi" => b.value,
        "mvni" => lanes(&|at| !b.lane(at)),
        "smov" => Vector::scalar(a.lane(0).signed(a.size * 8)),
        "dup" => lanes(&|_| a.lane(0)),
        "fcsel" => lanes(&|_| instruction.condition(state).select(a.lane(0), b.lane(0))),
        "uzp" => lanes(&|at| joined(at * 2 + second)),
        "zip" => lanes(&|at| [a, b][at as usize % 2].lane(second * count / 2 + at / 2)),
        "trn" => lanes(&|at| [a, b][at as usize % 2].lane(at & !1 | second)),
        "rev64" => lanes(&|at| a.lane(at ^ (8 / size - 1))),
        "ext" => {
            let first = sources.get(2)?.lane(0).number()? as u32;
            lanes(&|at| joined(first + at))
        }
        "tbl" => {
            let (indices, table) = sources.split_last()?;
            let byte = |at: u64| {
                table.get(at as usize / 16).map_or(Bits::ZERO, |it| it.lane(at as u32 % 16))
            };
            lanes(&|at| indices.lane(at).number().map_or(Bits::UNKNOWN, byte))
        }
        "bsl" | "bit" | "bif" => {
            let [mask, set, clear] = match name {
                "bsl" => [*old, a, b],
                "bit" => [b, a, *old],
                _ => [b, *old, a],
            };
            lanes(&|at| mask.lane(at) & set.lane(at) | !mask.lane(at) & clear.lane(at))
        }
        "xtn" | "shrn" | "fcvtn" => {
            let shift = sources.get(1).map_or(Some(0), |it| it.lane(0).number())? as u32;
            let narrow = |at| {
                if name.starts_with('f') {
                    Bits::mix([a.lane(at)])
                } else {
                    a.lane(at).right(shift)
                }
            };
            let kept = second * a.count;
            lanes(&|at| if at < kept { old.lane(at) } else { narrow(at - kept) })
        }
        "addv" | "saddlv" | "uaddlv" | "smaxv" | "sminv" | "umaxv" | "uminv" | "fmaxnmv"
        | "fminnmv" => Vector::scalar(Bits::mix((0..a.count).map(|at| a.lane(at)))),
        "addp" | "faddp" | "smaxp" | "sminp" | "umaxp" | "uminp" | "saddlp" | "uaddlp" => {
            lanes(&|at| Bits::mix([joined(at * 2), joined(at * 2 + 1)]))
        }
        "sadalp" | "uadalp" => {
            lanes(&|at| Bits::mix([old.lane(at), joined(at * 2), joined(at * 2 + 1)]))
        }
        name => {
            let lanes = (0..count).map(|at| {
                // A narrower source gives its upper half to the second form.
                let lane = |it: &Source| match it.count {
                    1 => it.lane(0),
                    _ => it.lane(if it.size < size { second * count + at } else { at }),
                };
                computed(
                    name,
                    old.lane(at),
                    &sources.iter().map(lane).collect::<Vec<_>>(),
                    a.size * 8,
                )
            });
            let lanes = lanes.collect::<Option<Vec<_>>>()?;
            Vector::from_lanes(size, count, |at| lanes[at as usize])
        }
    };
    result.write_all(state, value);
    Some(())
}

/// One lane of an instruction whose lanes do not meet. `bits` is the width of its first source.
fn computed(name: &str, old: Bits, sources: &[Bits], bits: u32) -> Option<Bits> {
    #[rustfmt::skip]
    const MIXING: &[&str] = &[
        "abs", "cm", "cnt", "sabd", "uabd", "sadd", "uadd", "ssub", "usub", "smull", "umull", "smax",
        "smin", "umax", "umin", "scvtf", "ucvtf", "fabs", "fabd", "fadd", "fsub", "fmul", "fdiv", "fneg",
        "fsqrt", "fmax", "fmin", "fmadd", "fmsub", "fnm", "fcvt", "frint", "fcmeq", "fcmg", "fcml",
    ];
    let (a, b) = (sources[0], sources.get(1).copied().unwrap_or(Bits::ZERO));
    let flags = Flags::of_difference(a, b, bits);
    let mask = |holds: Bits| holds.signed(1);
    Some(match name {
        "and" => a & b,
        "bic" => a & !b,
        "orr" => a | b,
        "orn" => a | !b,
        "eor" => a ^ b,
        "not" | "mvn" => !a,
        "add" => a.plus(b),
        "sub" => a.minus(b),
        "neg" => Bits::ZERO.minus(a),
        "mul" => a.times(b),
        "mla" => old.plus(a.times(b)),
        "mls" => old.minus(a.times(b)),
        "cmeq" => mask(flags.zero),
        "cmtst" => mask(!(a & b).equals(Bits::ZERO)),
        "cmlt" => mask(flags.is_less()),
        "cmge" => mask(!flags.is_less()),
        "cmle" => mask(flags.is_less() | flags.zero),
        "cmgt" => mask(!(flags.is_less() | flags.zero)),
        "shl" | "ushll" | "uxtl" => a.shifted(Shift::Left, b, 64),
        "sshll" | "sxtl" => a.signed(bits).shifted(Shift::Left, b, 64),
        "ushr" => a.shifted(Shift::Right, b, bits),
        "sshr" => a.shifted(Shift::Signed, b, bits),
        "usra" => old.plus(a.shifted(Shift::Right, b, bits)),
        "ssra" => old.plus(a.shifted(Shift::Signed, b, bits)),
        "fmla" | "fmls" | "smlal" | "umlal" | "smlsl" | "umlsl" => Bits::mix([old, a, b]),
        _ if starts_with_any(name, MIXING) && !name.ends_with(['p', 'v']) || name == "fdiv" => {
            Bits::mix(sources.iter().copied())
        }
        _ => return None,
    })
}
