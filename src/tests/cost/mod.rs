//! What calls cost, counted at two sizes ten times apart.

mod cold;
mod scans;
