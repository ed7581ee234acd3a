//! Where a test's remote lies: in a temporary folder, or on the S3 server that `.ci/remote` has
//! started on loopback and whose port it gives in `VARVEMAP_TEST_S3_PORT`.
//!
//! Every client gets an endpoint and keys, so that none looks for either elsewhere.

#![allow(dead_code, reason = "each test crate uses a part of this")]
#![allow(clippy::unwrap_used)]

use std::process::Command;

use tempfile::TempDir;

pub const ACCESS_KEY: &str = "varvemap-test-key";
pub const SECRET_KEY: &str = "varvemap-test-secret";

/// The options of a remote.
pub type Settings = Vec<(&'static str, String)>;

/// An empty prefix.
pub struct Prefix {
    pub url: String,
    pub settings: Settings,
    _folder: TempDir,
}

pub fn s3_port() -> Option<u16> {
    std::env::var("VARVEMAP_TEST_S3_PORT").ok().map(|port| port.parse().unwrap())
}

pub fn settings_for(port: u16) -> Settings {
    vec![
        ("endpoint", format!("http://127.0.0.1:{port}")),
        ("allow_http", "true".into()),
        ("region", "us-east-1".into()),
        ("access_key_id", ACCESS_KEY.into()),
        ("secret_access_key", SECRET_KEY.into()),
    ]
}

/// Gives a program these settings, and none of the user's.
pub fn set_variables<'a>(command: &'a mut Command, settings: &Settings) -> &'a mut Command {
    let names = std::env::vars_os().map(|(name, _)| name);
    for name in names.filter(|name| name.as_encoded_bytes().starts_with(b"AWS_")) {
        command.env_remove(name);
    }
    command.envs(settings.iter().map(|(name, it)| (format!("AWS_{}", name.to_uppercase()), it)))
}

impl Prefix {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let (url, settings) = match s3_port() {
            Some(port) => {
                (format!("s3://varvemap/{:x}/a%20b", fastrand::u64(..)), settings_for(port))
            }
            None => (format!("file://{}/a%20b", folder.path().display()), Vec::new()),
        };
        Self { url, settings, _folder: folder }
    }
}
