//! Makes what the web app shows and a browser cannot make without a library: formatted text, and charts.

pub mod chart;
mod formulas;
pub mod markdown;
