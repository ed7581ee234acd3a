//! Prints a table: one figure a line, beside its target if it has one.

use std::fmt::Display;

use super::is_quick;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

pub fn heading(text: impl Display) {
    println!("\n{text}");
}

/// `None` is a figure that this system cannot give.
pub fn figure(name: &str, value: impl Into<Option<f64>>, unit: &str) {
    println!("{}", columns(name, value.into(), unit));
}

pub fn judged(name: &str, value: impl Into<Option<f64>>, unit: &str, target: Target) {
    let value = value.into();
    let (bound, is_met) = match target {
        Target::AtLeast(least) => (format!("at least {least}"), value.map(|value| value >= least)),
        Target::AtMost(most) => (format!("at most {most}"), value.map(|value| value <= most)),
    };
    let verdict = match is_met {
        _ if is_quick() => " at full size",
        None => "",
        Some(true) => ": met",
        Some(false) => ": MISSED",
    };
    println!("{:<66}target {bound}{verdict}", columns(name, value, unit));
}

fn columns(name: &str, value: Option<f64>, unit: &str) -> String {
    let Some(value) = value else {
        return format!("  {name:<44}not measured here");
    };
    let decimals = match value {
        _ if value.fract() == 0.0 => 0,
        100.0.. => 0,
        10.0.. => 1,
        0.1.. => 2,
        _ => 3,
    };
    format!("  {name:<44}{value:>9.decimals$} {unit}").trim_end().into()
}
