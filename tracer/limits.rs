//! The caps on one execution.

/// What one execution may use. Beyond these the verdict is `incomplete`.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Limits {
    /// `--max-threads`
    pub threads: u32,
    /// `--max-events`: shared accesses and other events.
    pub events: u32,
    /// `--max-iterations`: loop iterations of one thread.
    pub iterations: u64,
    /// `--max-spins`: times in a row that a thread reads an unchanged value before another changes it.
    pub spins: u32,
    /// `--max-timeouts`: times in a row that one wait of a thread may time out.
    pub timeouts: u32,
    /// `--max-memory`, in MiB.
    pub memory_mib: u64,
    /// `--max-output`, in KiB.
    pub output_kib: u64,
}

const DEFAULT_EVENTS: u32 = 500_000_000;
/// A search keeps every event of an execution, which a forward run does not.
const DEFAULT_SEARCHED_EVENTS: u32 = 1_000_000;

impl Limits {
    /// How many events an execution of a search may have.
    pub(crate) fn searched_events(&self) -> u32 {
        if self.events == DEFAULT_EVENTS { DEFAULT_SEARCHED_EVENTS } else { self.events }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            threads: 4_096,
            events: DEFAULT_EVENTS,
            iterations: 10_000_000_000,
            spins: 2_000,
            timeouts: 8,
            memory_mib: 2_048,
            output_kib: 1 << 20,
        }
    }
}
