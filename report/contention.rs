//! How large a program is that could only be hunted in, and which of its lines make it so.

use super::Multiplier;

const MOST_LINES: usize = 5;
const MOST_NAMES: usize = 3;
/// A line with a smaller share is not worth changing.
const LEAST_SHARE: f64 = 0.05;

/// Each count is the largest that any run has reached.
#[derive(Clone, Debug, Default)]
pub struct Contention {
    pub steps: u64,
    /// Reads of what another thread has written, with nothing else to order the two.
    pub contested: u64,
    /// Bytes that went from one thread to another.
    pub handed_over: u64,
    pub threads: usize,
    /// How many runs have been looked at for `lines`, besides the first.
    pub runs: u32,
    /// Where such reads were sampled. Their shares are weights, with no particular sum.
    pub lines: Vec<Multiplier>,
}

impl Contention {
    pub fn add(&mut self, sample: Multiplier) {
        let place = |line: &Multiplier| line.frame.location(|file| file);
        let Some(line) = self.lines.iter_mut().find(|line| place(line) == place(&sample)) else {
            return self.lines.push(sample);
        };
        line.share += sample.share;
        for name in sample.variables {
            if line.variables.len() < MOST_NAMES && !line.variables.contains(&name) {
                line.variables.push(name);
            }
        }
    }

    /// The heaviest lines first, with their shares of all contested reads.
    pub fn multipliers(&self) -> Vec<Multiplier> {
        let total: f64 = self.lines.iter().map(|line| line.share).sum();
        let mut lines = self.lines.clone();
        lines.iter_mut().for_each(|line| line.share /= total);
        lines.sort_by(|one, other| other.share.total_cmp(&one.share));
        let worth = lines.iter().filter(|line| line.share >= LEAST_SHARE).count();
        lines.truncate(worth.clamp(1, MOST_LINES));
        lines
    }
}
