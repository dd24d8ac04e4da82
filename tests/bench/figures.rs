//! Samples, and how they are printed.

use std::fmt;
use std::time::Duration;

#[derive(Debug, Clone, Default)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, value: f64) {
        self.0.push(value);
    }

    pub fn quantile(&self, fraction: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[((sorted.len() - 1) as f64 * fraction).round() as usize]
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    pub fn at_least(&self, floor: f64) -> Self {
        self.0.iter().map(|value| value.max(floor)).collect()
    }

    /// Round by round.
    pub fn over(&self, other: &Self) -> Self {
        self.0.iter().zip(&other.0).map(|(a, b)| a / b).collect()
    }
}

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

fn three_digits(value: f64) -> String {
    let decimals = if value > 0.0 { (2.0 - value.log10().floor()).max(0.0) } else { 0.0 };
    format!("{value:.*}", decimals as usize)
}

/// The median, then the lowest and the highest.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [median, low, high] =
            [0.5, 0.0, 1.0].map(|fraction| three_digits(self.quantile(fraction)));
        f.pad(&format!("{median} ({low} to {high})"))
    }
}

pub fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

pub enum Target {
    None,
    AtLeast(f64),
    AtMost(f64),
}

pub fn line(measure: &str, samples: &Samples, target: Target) {
    let verdict = |met| if met { "met" } else { "MISSED" };
    let target = match target {
        Target::None => String::new(),
        Target::AtLeast(bound) => {
            format!("at least {bound}: {}", verdict(samples.median() >= bound))
        }
        Target::AtMost(bound) => format!("at most {bound}: {}", verdict(samples.median() <= bound)),
    };
    println!("{}", format!("  {measure:58}{samples:28}{target}").trim_end());
}

/// A number from `/proc/PID/status`.
pub fn process_status(pid: u32, key: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    line.trim_start_matches(':').split_whitespace().next().unwrap().parse().unwrap()
}

pub fn resident_megabytes(pid: u32) -> f64 {
    process_status(pid, "VmRSS") / 1024.0
}

/// The processor time that a process has had, in user space and in the kernel.
pub fn processor_milliseconds(pid: u32) -> [f64; 2] {
    const TICK: f64 = 10.0;
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields: Vec<_> = stat.rsplit(')').next().unwrap().split_whitespace().collect();
    [11, 12].map(|index| fields[index].parse::<f64>().unwrap() * TICK)
}
