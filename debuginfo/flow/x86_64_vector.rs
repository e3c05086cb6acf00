//! What the SSE and AVX instructions do to traced values, lane by lane.

use iced_x86::{EncodingKind, OpKind, Register};

use super::bits::{Bits, Flags, Shift, Vector};
use super::x86_64::Operands;
use crate::debuginfo::system::starts_with_any;

/// An instruction in the shape that AVX gives it: `a` is the destination too in the older forms.
struct Form<'n> {
    /// Without the `v` of AVX.
    name: &'n str,
    a: Vector,
    b: Vector,
    immediate: Option<u32>,
    /// Of the destination, in bytes.
    size: u32,
    has_memory: bool,
}

fn size_of(suffix: &str) -> Option<u32> {
    Some(match suffix {
        "b" => 1,
        "w" => 2,
        "d" | "ps" | "ss" => 4,
        "q" | "pd" | "sd" => 8,
        _ => return None,
    })
}

/// Absent if the instruction is not known.
pub fn step(operands: &mut Operands) -> Option<()> {
    let instruction = operands.instruction;
    if instruction.op_mask() != Register::None
        || instruction.is_broadcast()
        || instruction.is_vsib()
    {
        return None;
    }
    let name = format!("{:?}", instruction.mnemonic()).to_lowercase();
    let name = &name[usize::from(instruction.encoding() != EncodingKind::Legacy)..];
    let kinds: Vec<_> = instruction.op_kinds().collect();
    let count =
        kinds.iter().filter(|kind| matches!(kind, OpKind::Register | OpKind::Memory)).count();
    let last = if name.contains("blendv") { count.min(3) } else { count } as u32 - 1;
    let writes_memory = kinds[0] == OpKind::Memory;
    let form = Form {
        name,
        a: operands.read_all(if writes_memory { last } else { last.saturating_sub(1) }),
        b: operands.read_all(last),
        immediate: (count < kinds.len()).then(|| instruction.immediate8().into()),
        size: operands.size(0),
        has_memory: kinds.contains(&OpKind::Memory),
    };
    if let Some((_, suffix)) = name.split_once("comi") {
        let size = size_of(suffix)?;
        operands.state.flags =
            Flags::new([Bits::mix([form.a, form.b].map(|it| it.lane(size, 0))); 4]);
        return Some(());
    }
    let result = match name {
        "pxor" | "pxord" | "pxorq" | "xorps" | "xorpd" if operands.is_with_itself() => Vector::ZERO,
        _ if name.starts_with("pcmpeq") && operands.is_with_itself() => Vector([!Bits::ZERO; 8]),
        "movhps" | "movhpd" if writes_memory => Vector::scalar(form.b.lane(8, 1)),
        _ if name.contains("blendv") => {
            let mask = if count == 4 { operands.read_all(3) } else { operands.state.vector(0) };
            let size = size_of(name.split_once("blendv")?.1)?;
            let sign = |at| mask.lane(size, at).bit(size * 8 - 1);
            form.lanes(size, |at| sign(at).select(form.b.lane(size, at), form.a.lane(size, at)))
        }
        _ if starts_with_any(name, &["fmadd", "fmsub", "fnmadd", "fnmsub"]) => {
            let (size, third) = (size_of(&name[name.len() - 2..])?, operands.read_all(0));
            let mixed = |at| Bits::mix([form.a, form.b, third].map(|it| it.lane(size, at)));
            if form.is_scalar() { third.with(size, 0, mixed(0)) } else { form.lanes(size, mixed) }
        }
        _ if name.starts_with("cvt") => form.converted(operands.size(last))?,
        _ => form.moved().or_else(|| form.shuffled()).or_else(|| form.computed())?,
    };
    let is_mask = instruction.op0_register().is_k();
    (!is_mask).then(|| operands.write_all(result))
}

impl Form<'_> {
    fn lanes(&self, size: u32, lane: impl FnMut(u32) -> Bits) -> Vector {
        Vector::from_lanes(size, self.size / size, lane)
    }

    /// For shuffles that stay within 16 bytes: a lane by the first lane of its block and its place.
    fn in_blocks(&self, size: u32, lane: impl Fn(u32, u32) -> Bits) -> Vector {
        self.lanes(size, |at| lane(at - at % (16 / size), at % (16 / size)))
    }

    fn is_scalar(&self) -> bool {
        self.name.ends_with("ss") || self.name.ends_with("sd")
    }

    fn suffix(&self, prefixes: &[&str]) -> Option<&str> {
        prefixes.iter().find_map(|prefix| self.name.strip_prefix(prefix))
    }

    fn moved(&self) -> Option<Vector> {
        let Self { name, a, b, .. } = *self;
        let immediate = self.immediate.unwrap_or(0);
        if let Some(sizes) = self.suffix(&["pmovzx", "pmovsx"]) {
            let (from, to) = (size_of(sizes.get(..1)?)?, size_of(&sizes[1..])?);
            let bits = if name.contains("sx") { from * 8 } else { 64 };
            return Some(self.lanes(to, |at| b.lane(from, at).signed(bits)));
        }
        if let Some(size) = self.suffix(&["pbroadcast", "broadcast"]).and_then(size_of) {
            return Some(self.lanes(size, |_| b.lane(size, 0)));
        }
        if let Some(size) = self.suffix(&["pinsr"]).and_then(size_of) {
            return Some(a.with(size, immediate % (16 / size), b.0[0]));
        }
        if let Some(size) = self.suffix(&["pextr", "extract"]).and_then(size_of) {
            return Some(Vector::scalar(b.lane(size, immediate % (16 / size))));
        }
        Some(match name {
            _ if starts_with_any(name, &["movap", "movup", "movdq", "movnt", "lddqu"]) => b,
            "movd" => Vector::scalar(b.lane(4, 0)),
            "movq" => Vector::scalar(b.0[0]),
            "movss" | "movsd" if self.has_memory => b,
            "movss" => a.with(4, 0, b.0[0]),
            "movsd" | "movlps" | "movlpd" => a.with(8, 0, b.0[0]),
            "movhps" | "movhpd" | "movlhps" => a.with(8, 1, b.0[0]),
            "movhlps" => a.with(8, 0, b.0[1]),
            "movddup" => self.lanes(8, |at| b.lane(8, at & !1)),
            "movsldup" => self.lanes(4, |at| b.lane(4, at & !1)),
            "movshdup" => self.lanes(4, |at| b.lane(4, at | 1)),
            "extracti128" | "extractf128" => self.lanes(8, |at| b.lane(8, immediate % 2 * 2 + at)),
            "inserti128" | "insertf128" => {
                a.with(8, immediate % 2 * 2, b.0[0]).with(8, immediate % 2 * 2 + 1, b.0[1])
            }
            "insertps" => {
                let lane = b.lane(4, if self.has_memory { 0 } else { immediate >> 6 });
                let whole = a.with(4, immediate >> 4 & 3, lane);
                self.lanes(4, |at| {
                    Bits::of(immediate.into()).bit(at).choose(Bits::ZERO, whole.lane(4, at))
                })
            }
            _ => return None,
        })
    }

    fn shuffled(&self) -> Option<Vector> {
        let Self { name, a, b, .. } = *self;
        if let Some(suffix) = self.suffix(&["punpckl", "punpckh", "unpckl", "unpckh"]) {
            let size = size_of(suffix).or_else(|| size_of(suffix.get(..1)?))?;
            let half = if name.contains("ckh") { 8 / size } else { 0 };
            let lane = |base, at: u32| [a, b][at as usize % 2].lane(size, base + half + at / 2);
            return Some(self.in_blocks(size, lane));
        }
        if let Some(suffix) = self.suffix(&["packus", "packss"]) {
            let size = size_of(suffix.get(1..)?)?;
            let wide = |base, at| {
                [a, b][(at * size / 8) as usize].lane(size * 2, base / 2 + at % (8 / size))
            };
            return Some(self.in_blocks(size, |base, at| Bits::mix([wide(base, at)])));
        }
        let Some(immediate) = self.immediate else { return self.shuffled_by_register() };
        let two_bits = |at: u32| immediate >> (at % 4 * 2) & 3;
        let byte_of = |vector: Vector, base, at: u32| {
            if at < 16 { vector.lane(1, base + at) } else { Bits::ZERO }
        };
        Some(match name {
            "pshufd" | "permilps" => self.in_blocks(4, |base, at| b.lane(4, base + two_bits(at))),
            "pshuflw" | "pshufhw" => self.in_blocks(2, |base, at| {
                let is_moved = (at < 4) == (name == "pshuflw");
                b.lane(2, base + if is_moved { at / 4 * 4 + two_bits(at) } else { at })
            }),
            "shufps" => {
                self.in_blocks(4, |base, at| [a, b][at as usize / 2].lane(4, base + two_bits(at)))
            }
            "shufpd" | "permilpd" => self.in_blocks(8, |base, at| {
                let source = if at == 0 && name == "shufpd" { a } else { b };
                source.lane(8, base + (immediate >> (base + at) & 1))
            }),
            "permq" | "permpd" => self.lanes(8, |at| b.lane(8, at / 4 * 4 + two_bits(at))),
            "perm2i128" | "perm2f128" => self.lanes(8, |at| match immediate >> (at / 2 * 4) & 11 {
                half @ ..4 => [a, b][half as usize / 2].lane(8, half % 2 * 2 + at % 2),
                _ => Bits::ZERO,
            }),
            "psrldq" => self.in_blocks(1, |base, at| byte_of(b, base, at + immediate)),
            "pslldq" => self.in_blocks(1, |base, at| byte_of(b, base, at.wrapping_sub(immediate))),
            "palignr" => self.in_blocks(1, |base, at| match at + immediate {
                at @ ..16 => byte_of(b, base, at),
                at => byte_of(a, base, at - 16),
            }),
            _ => {
                let size = size_of(self.suffix(&["pblend", "blend"])?)?;
                self.lanes(size, |at| [a, b][immediate as usize >> (at % 8) & 1].lane(size, at))
            }
        })
    }

    fn shuffled_by_register(&self) -> Option<Vector> {
        let Self { name, a, b, .. } = *self;
        Some(match name {
            "pshufb" => self.in_blocks(1, |base, at| match b.lane(1, base + at).number() {
                Some(index @ ..128) => a.lane(1, base + index as u32 % 16),
                Some(_) => Bits::ZERO,
                None => Bits::UNKNOWN,
            }),
            "permd" | "permps" => self.lanes(4, |at| {
                let index = a.lane(4, at).number().map(|index| index as u32 % (self.size / 4));
                index.map_or(Bits::UNKNOWN, |index| b.lane(4, index))
            }),
            _ => return None,
        })
    }

    fn computed(&self) -> Option<Vector> {
        let Self { name, a, b, .. } = *self;
        let each = |size, operation: &dyn Fn(Bits, Bits) -> Bits| {
            Some(self.lanes(size, |at| operation(a.lane(size, at), b.lane(size, at))))
        };
        let is = |prefixes: &[&str]| starts_with_any(name, prefixes);
        let size = size_of(&name[name.len() - 1..]).filter(|_| name.starts_with('p'));
        let is_exact = |prefix: &str| name.starts_with(prefix) && name.len() == prefix.len() + 1;
        let bits = size.unwrap_or(8) * 8;
        let mix = |one, other| Bits::mix([one, other]);
        match name {
            _ if is(&["pandn", "andn"]) => each(8, &|a, b| !a & b),
            _ if is(&["pand", "andp"]) => each(8, &|a, b| a & b),
            _ if is(&["por", "orp"]) => each(8, &|a, b| a | b),
            _ if is(&["pxor", "xorp"]) => each(8, &|a, b| a ^ b),
            _ if is_exact("padd") => each(size?, &Bits::plus),
            _ if is_exact("psub") => each(size?, &Bits::minus),
            _ if is_exact("pmull") => each(size?, &Bits::times),
            _ if is_exact("pcmpeq") => each(size?, &|a, b| a.equals(b).signed(1)),
            _ if is_exact("pcmpgt") => {
                each(size?, &|a, b| Flags::of_difference(b, a, bits).is_less().signed(1))
            }
            _ if is_exact("psll") || is_exact("psrl") || is_exact("psra") => {
                let count = Bits::of(self.immediate?.into());
                let shift = match &name[2..4] {
                    "ll" => Shift::Left,
                    "rl" => Shift::Right,
                    _ => Shift::Signed,
                };
                each(size?, &|_, b| b.shifted(shift, count, bits))
            }
            "pmuludq" => each(8, &|a, b| a.low(32).times(b.low(32))),
            "psadbw" => each(8, &|a, b| mix(a, b).low(16)),
            _ if is(&["pmin", "pmax", "pavg", "padd", "psub", "pmulh"]) => each(size?, &mix),
            _ if is(&["pabs"]) => each(size?, &|_, b| mix(b, b)),
            _ => {
                let unary = self.suffix(&["sqrt", "round"]);
                let binary = self.suffix(&["add", "sub", "mul", "div", "min", "max", "cmp"]);
                let size = size_of(unary.or(binary)?)?;
                let all = each(size, &|a, b| mix(if unary.is_some() { b } else { a }, b))?;
                Some(if self.is_scalar() { a.with(size, 0, all.0[0]) } else { all })
            }
        }
    }

    fn converted(&self, source_size: u32) -> Option<Vector> {
        let (from, to) = self.suffix(&["cvtt", "cvt"])?.split_once('2')?;
        let size = |kind, whole| match kind {
            "si" => Some(whole),
            "dq" => Some(4),
            kind => size_of(kind),
        };
        let (from_size, to_size) = (size(from, source_size)?, size(to, self.size)?);
        let lane = |at| Bits::mix([self.b.lane(from_size, at)]);
        Some(match to {
            "si" | "ss" | "sd" => self.a.with(to_size, 0, lane(0)),
            _ => Vector::from_lanes(
                to_size,
                (self.size / to_size).min(source_size / from_size),
                lane,
            ),
        })
    }
}
