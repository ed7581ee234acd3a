//! The tests that need the simulated disk or the store's insides. `design/durability.md` says what
//! each folder shows.

mod cost;
mod crash;
mod damage;
mod fixture;
mod layers;
mod model;
mod reference;
mod row_pages;
