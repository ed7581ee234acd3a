//! A remote's URL and settings, and the client that they make.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{BackoffConfig, ClientConfigKey, ClientOptions, ObjectStore, RetryConfig};

use super::failure::{REQUEST_TIME, RETRIES, RETRY_TIME};
use crate::error::{Error, Result};

/// Short, so that a follower soon notices a service that has come back.
const LONGEST_BACKOFF: Duration = Duration::from_millis(500);

/// It has no `Debug`, since the settings hold credentials.
#[derive(Clone)]
pub(super) struct Address {
    /// With no slash at its end. It holds no credentials.
    pub url: String,
    pub prefix: Path,
    /// `None` for a folder.
    bucket: Option<String>,
    /// From the environment, and then from the caller. The last of a name counts.
    settings: Vec<(String, String)>,
}

impl Address {
    pub fn parse(url: &str) -> Result<Self> {
        // A URL that is refused may hold a password, so no message repeats it.
        let refuse = |why: &str| {
            Error::invalid(format!(
                "the remote's URL {why}; write s3://bucket/prefix or file:///folder"
            ))
        };
        let (scheme, rest) = url.split_once("://").ok_or_else(|| refuse("has no scheme"))?;
        let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
        if rest.contains(['?', '#']) {
            return Err(refuse("has a query or a fragment"));
        }
        let is_bucket = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        let bucket = match scheme.to_ascii_lowercase().as_str() {
            "s3" if !host.is_empty() && host.bytes().all(is_bucket) => Some(host.to_owned()),
            "s3" if rest.contains('@') => return Err(refuse("must not hold credentials")),
            "s3" => return Err(refuse("names no valid bucket")),
            "file" if matches!(host, "" | "localhost") && !path.is_empty() => None,
            "file" => return Err(refuse("names no absolute path")),
            _ => return Err(refuse("has an unknown scheme")),
        };
        let prefix = Path::from_url_path(path.trim_end_matches('/'))
            .map_err(|_| refuse("has a path with an empty part, `.`, `..` or a control code"))?;
        let url = url.trim_end_matches('/').to_owned();
        Ok(Self { url, prefix, bucket, settings: settings_of_environment() })
    }

    pub fn set(&mut self, name: &str, value: &str) {
        let name = name.to_ascii_lowercase();
        // The client prefers this variable to any `endpoint`, which would then override nothing.
        if matches!(name.parse(), Ok(Key::Endpoint)) {
            self.settings.retain(|(name, _)| !matches!(name.parse(), Ok(Key::S3Endpoint)));
        }
        self.settings.push((name, value.to_owned()));
    }

    /// What must be blanked out of messages. A service may quote any part of a request.
    pub fn secrets(&self) -> Vec<String> {
        let secret = |(name, value): &(String, String)| match name.parse().ok()? {
            Key::AccessKeyId | Key::SecretAccessKey | Key::Token => Some(value.clone()),
            _ if name.ends_with("customer_key_base64") => Some(value.clone()),
            _ => Some(value.split_once("://")?.1.rsplit_once('@')?.0.to_owned()),
        };
        let mut secrets: Vec<String> = self.settings.iter().filter_map(secret).collect();
        secrets.retain(|secret| !secret.is_empty());
        // One may be a part of another.
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        secrets
    }

    /// Makes the client. That sends no request.
    pub fn client(&self) -> Result<Arc<dyn ObjectStore>> {
        let settings = self.settings.iter().map(|(name, value)| Ok((key_of(name)?, value)));
        let settings: Vec<(Key, &String)> = settings.collect::<Result<_>>()?;
        let Some(bucket) = &self.bucket else {
            return Ok(Arc::new(LocalFileSystem::new().with_fsync(true)));
        };
        // The HTTP client takes the process's provider. If the program has chosen one, that stays.
        #[allow(deprecated, reason = "the other provider takes minutes to build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let backoff = BackoffConfig { max_backoff: LONGEST_BACKOFF, ..BackoffConfig::default() };
        let mut builder = AmazonS3Builder::new()
            .with_client_options(ClientOptions::new().with_timeout(REQUEST_TIME))
            .with_retry(RetryConfig { backoff, max_retries: RETRIES, retry_timeout: RETRY_TIME });
        for (key, value) in settings {
            builder = builder.with_config(key, value);
        }
        check_settings(&builder)?;
        // Then nothing needs certificates, and a machine that has none must not be refused.
        if endpoint_of(&builder).is_some_and(|endpoint| endpoint.starts_with("http://"))
            && builder.get_config_value(&Key::AccessKeyId).is_some()
        {
            builder =
                builder.with_config(Key::Client(ClientConfigKey::NoSystemCertificates), "true");
        }
        match builder.with_bucket_name(bucket).build() {
            Ok(client) => Ok(Arc::new(client)),
            Err(error) => {
                let why = without_secrets(error.to_string(), &self.secrets());
                Err(Error::invalid(format!("the settings for {} are not valid: {why}", self.url)))
            }
        }
    }
}

pub(super) fn without_secrets(message: String, secrets: &[String]) -> String {
    secrets.iter().fold(message, |message, secret| message.replace(secret, "***"))
}

fn settings_of_environment() -> Vec<(String, String)> {
    let setting = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        let name = name.to_str().filter(|name| name.starts_with("AWS_"))?.to_ascii_lowercase();
        let value = value.into_string().ok().filter(|value| !value.is_empty())?;
        name.parse::<Key>().ok().map(|_| (name, value))
    };
    std::env::vars_os().filter_map(setting).collect()
}

fn key_of(name: &str) -> Result<Key> {
    name.parse().map_err(|_| {
        Error::invalid(format!(
            "{name:?} is no option of a remote; the usual ones are \"endpoint\", \"region\", \
             \"access_key_id\", \"secret_access_key\" and \"allow_http\""
        ))
    })
}

fn endpoint_of(builder: &AmazonS3Builder) -> Option<String> {
    [Key::S3Endpoint, Key::Endpoint].iter().find_map(|key| builder.get_config_value(key))
}

/// Refuses the values on which the client would panic, or fail with no word of the cause.
fn check_settings(builder: &AmazonS3Builder) -> Result<()> {
    let value = |key: Key| builder.get_config_value(&key);
    let refuse =
        |key: Key, why: &str| Error::invalid(format!("the setting {} {why}", key.as_ref()));
    let is_printable = |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic());
    let is_region =
        |text: &str| text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
    for key in [Key::AccessKeyId, Key::Token, Key::Endpoint, Key::S3Endpoint] {
        if value(key).is_some_and(|text| !is_printable(&text)) {
            return Err(refuse(key, "holds a space, a line end or a character outside ASCII"));
        }
    }
    if value(Key::Region).is_some_and(|text| !is_region(&text)) {
        return Err(refuse(Key::Region, "is not the name of a region"));
    }
    let Some(endpoint) = endpoint_of(builder) else {
        return Ok(());
    };
    let allows_http = value(Key::Client(ClientConfigKey::AllowHttp));
    match reqwest::Url::parse(&endpoint) {
        Ok(url) if !url.username().is_empty() || url.password().is_some() => {
            Err(refuse(Key::Endpoint, "must not hold credentials"))
        }
        Ok(url) if url.scheme() == "http" && allows_http.as_deref() == Some("false") => {
            Err(refuse(
                Key::Endpoint,
                "is not encrypted; use https, or set AWS_ALLOW_HTTP or \"allow_http\" to true",
            ))
        }
        Ok(url) if matches!(url.scheme(), "http" | "https") && endpoint.contains("://") => Ok(()),
        _ => Err(refuse(Key::Endpoint, "is not a URL like https://host:port")),
    }
}
