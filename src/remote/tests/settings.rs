//! URLs, options, credentials, and a service that refuses. Each server here is on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use super::bucket::{ACCESS_KEY, SECRET_KEY, settings_for};
use super::site::*;
use crate::{Error, Remote};

const TOKEN: &str = "varvemap-test-token";

pub fn remote_at(port: u16) -> Remote {
    let remote = Remote::new("s3://bucket/prefix").unwrap().option("session_token", TOKEN);
    settings_for(port).iter().fold(remote, |remote, (name, value)| remote.option(name, value))
}

pub fn listen() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

fn assert_no_secret(shown: &impl std::fmt::Debug) {
    let shown = format!("{shown:?}");
    assert!(![ACCESS_KEY, SECRET_KEY, TOKEN].iter().any(|it| shown.contains(it)), "{shown}");
}

#[test]
fn a_bad_url_is_refused_and_not_repeated() {
    let with_password = format!("s3://{ACCESS_KEY}:{SECRET_KEY}@bucket/prefix");
    let bad = ["", "folder", "s3://", "s3:///prefix", "gs://bucket", "file://folder", "file://"];
    for url in
        bad.into_iter().chain(["s3://b/p?x=1", "s3://b/a//c", "file:///a/../b", &with_password])
    {
        let refused = Remote::new(url);
        assert_no_secret(&refused);
        assert_fails!(refused, Error::InvalidInput { .. });
    }
    for url in ["s3://bucket", "s3://bucket/", "S3://my.bucket-1/a/b c/", "file:///a/b%20c"] {
        Remote::new(url).unwrap();
    }
}

#[test]
fn a_bad_option_is_refused_before_any_request() {
    let (listener, port) = listen();
    let (folder, with_password) =
        (tempfile::tempdir().unwrap(), format!("http://a:{SECRET_KEY}@127.0.0.1:{port}"));
    for (name, value) in [
        ("endpiont", "x"),
        ("endpoint", &format!("127.0.0.1:{port}")),
        ("endpoint", &with_password),
        ("allow_http", "false"),
        ("allow_http", "perhaps"),
        ("access_key_id", &format!("{ACCESS_KEY}\n")),
        ("region", "no where"),
        ("timeout", "soon"),
    ] {
        let refused = remote_at(port).option(name, value).pull(folder.path());
        assert_no_secret(&refused);
        assert_fails!(refused, Error::InvalidInput { .. });
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_refusal_is_an_io_error_without_the_credentials_that_the_service_quotes() {
    let (listener, port) = listen();
    let answer = |mut stream: TcpStream| {
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let request: String = lines.take_while(|line| !line.is_empty()).collect();
        assert!(request.contains(ACCESS_KEY) && request.contains(TOKEN));
        let body = format!("<Error><Code>AccessDenied</Code>{request}</Error>");
        write!(stream, "HTTP/1.1 403 Forbidden\r\ncontent-length: {}\r\n\r\n{body}", body.len())
            .unwrap();
    };
    let (remote, folder) = (remote_at(port), tempfile::tempdir().unwrap());
    let server = std::thread::spawn(move || answer(listener.accept().unwrap().0));
    let error = remote.pull(folder.path().join("copy")).unwrap_err();
    assert!(error.to_string().contains("AccessDenied"), "{error}");
    server.join().unwrap();
    assert_no_secret(&(&remote, &error, error.to_string()));
    assert!(error.is_io(std::io::ErrorKind::PermissionDenied));
    assert!(!folder.path().join("copy").exists());
}

#[test]
#[ignore = "it waits out the retries; `.ci/remote` runs it"]
fn a_service_that_never_answers_is_an_io_error_within_a_minute() {
    let ((_listener, port), started) = (listen(), Instant::now());
    assert_fails!(remote_at(port).pull(tempfile::tempdir().unwrap()), Error::Io { .. });
    assert!(started.elapsed() < Duration::from_secs(60));
}

#[test]
fn the_calls_work_inside_an_async_runtime_and_on_any_thread() {
    fn is_shareable(_: &(impl Clone + Send + Sync)) {}
    let site = Site::new();
    let store = site.grown("/a");
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let client = site.client();
        is_shareable(&client.remote);
        client.push(&store).unwrap();
        let replica = client.open("/cache", 0).unwrap();
        drop(client);
        assert_eq!(contents(&replica), site.pulled().unwrap());
    });
}
