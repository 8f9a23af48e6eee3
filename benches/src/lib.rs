//! What the benchmarks and the chaos run share.

mod acks;
pub mod minimal_peer;
pub mod sample;

/// The most memory that this process has had resident, in bytes. Linux only.
pub fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    line.split_whitespace().next()?.parse::<u64>().ok().map(|kib| kib << 10)
}
