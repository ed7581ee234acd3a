//! What calls cost, counted at two sizes ten times apart.

mod cold;
mod handles;
mod mixes;
mod rests;
mod scans;
