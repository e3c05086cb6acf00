//! Disassembles an instruction, and tells what its form says about atomicity.

use capstone::arch::BuildsCapstone;
use iced_x86::{Formatter, Mnemonic, OpAccess};

use super::system::starts_with_any;
use crate::debuginfo::target::Isa;

/// The most bytes that one instruction takes.
pub const LONGEST: u64 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Locked, exclusive, acquiring or releasing.
    Atomic,
    /// The processor does not make it in one piece, so nothing atomic is built on it.
    Divisible(&'static str),
    /// A load or store and nothing else.
    Move,
    /// A load that also computes, if only by extending its value.
    Folded,
    /// A read-modify-write without a lock.
    UnlockedUpdate,
}

pub fn disassemble(isa: Isa, code: &[u8], address: u64) -> Option<String> {
    match isa {
        Isa::X86_64 => {
            let (mut formatter, mut text) = (iced_x86::GasFormatter::new(), String::new());
            let options = formatter.options_mut();
            options.set_uppercase_hex(false);
            options.set_branch_leading_zeros(false);
            options.set_rip_relative_addresses(true);
            formatter.format(&decode_x86(code, address)?, &mut text);
            Some(text)
        }
        Isa::Aarch64 => {
            let (mnemonic, operands) = decode_arm(code, address)?;
            Some(format!("{mnemonic} {operands}").trim_end().to_owned())
        }
    }
}

pub fn form(isa: Isa, code: &[u8]) -> Option<Form> {
    match isa {
        Isa::X86_64 => decode_x86(code, 0).map(|instruction| x86_form(&instruction)),
        Isa::Aarch64 => decode_arm(code, 0).map(|(name, operands)| arm_form(&name, &operands)),
    }
}

/// How far `offset` is from the start of its instruction, in `code` that starts with one.
pub fn x86_bytes_into_instruction(code: &[u8], offset: usize) -> Option<usize> {
    let decoder = iced_x86::Decoder::new(64, code, iced_x86::DecoderOptions::NONE);
    let mut valid = decoder.into_iter().take_while(|instruction| !instruction.is_invalid());
    let holder = valid.find(|instruction| instruction.next_ip() > offset as u64)?;
    Some(offset - holder.ip() as usize)
}

pub fn decode_x86(code: &[u8], address: u64) -> Option<iced_x86::Instruction> {
    let mut decoder = iced_x86::Decoder::with_ip(64, code, address, iced_x86::DecoderOptions::NONE);
    Some(decoder.decode()).filter(|instruction| !instruction.is_invalid())
}

pub fn decode_arm(code: &[u8], address: u64) -> Option<(String, String)> {
    let mode = capstone::arch::arm64::ArchMode::Arm;
    let capstone = capstone::Capstone::new().arm64().mode(mode).build().ok()?;
    let decoded = capstone.disasm_count(code, address, 1).ok()?;
    let instruction = decoded.first()?;
    Some((instruction.mnemonic()?.to_owned(), instruction.op_str()?.to_owned()))
}

fn x86_form(instruction: &iced_x86::Instruction) -> Form {
    use Mnemonic::*;
    let mut factory = iced_x86::InstructionInfoFactory::new();
    let used = factory.info(instruction).used_memory();
    let updates =
        used.iter().any(|m| matches!(m.access(), OpAccess::ReadWrite | OpAccess::ReadCondWrite));
    match instruction.mnemonic() {
        _ if instruction.has_lock_prefix() => Form::Atomic,
        Xchg if updates => Form::Atomic,
        _ if instruction.is_string_instruction() => Form::Divisible("a string instruction"),
        Movdir64b => Form::Move,
        _ if instruction.memory_size().size() > 16 => Form::Divisible("a wide vector instruction"),
        // Only the aligned moves of 16 bytes are guaranteed to be atomic.
        Movups | Movupd | Movdqu | Vmovups | Vmovupd | Vmovdqu | Lddqu | Vlddqu => {
            Form::Divisible("an unaligned vector move")
        }
        _ if updates => Form::UnlockedUpdate,
        Mov => Form::Move,
        _ => Form::Folded,
    }
}

pub fn arm_form(mnemonic: &str, operands: &str) -> Form {
    #[rustfmt::skip]
    const ATOMIC: &[&str] = &[
        "ldar", "ldapr", "ldapur", "ldlar", "stlr", "stlur", "stllr", "ldx", "ldax", "stx", "stlx",
        "cas", "swp",
    ];
    const UPDATES: &[&str] = &["add", "clr", "eor", "set", "smax", "smin", "umax", "umin"];
    let operation = mnemonic.strip_prefix("ld").or(mnemonic.strip_prefix("st")).unwrap_or("");
    if starts_with_any(mnemonic, ATOMIC) || starts_with_any(operation, UPDATES) {
        Form::Atomic
    } else if matches!(operation, "p" | "np") && operands.starts_with('q')
        || starts_with_any(operation, &["1", "2", "3", "4"]) && operands.contains(", v")
    {
        Form::Divisible("a vector instruction on several registers")
    } else if starts_with_any(operation, &["rs", "urs", "1"]) || !operands.starts_with(['w', 'x']) {
        Form::Folded
    } else {
        Form::Move
    }
}
