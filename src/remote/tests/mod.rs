//! The remote under faults. Stores and copies lie on the simulated disk, and the objects in a folder
//! or, under `.ci/remote`, on an S3 server.

#[path = "../../../tests/common/bucket.rs"]
mod bucket;
mod costs;
mod damage;
mod faults;
mod faulty;
mod in_place;
mod ownership;
mod pulls;
mod races;
mod settings;
mod site;
mod wire;
