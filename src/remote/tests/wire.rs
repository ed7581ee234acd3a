//! What a service can do below the S3 client, played by a server on loopback.

use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;

use super::settings::{listen, remote_at};
use crate::Result;
use crate::remote::address::Address;
use crate::remote::service::Service;

/// What becomes of one connection.
#[derive(Clone, Copy)]
enum Reply {
    Reset,
    BreakOff,
    Stall,
    Answer(&'static str, &'static str),
}

use Reply::*;

type Request = fn(&Service) -> Result<()>;

/// Each kind of request, with the body of a good answer.
const REQUESTS: [(Request, &str); 7] = [
    (|it| it.create("a".into(), vec![1]).map(drop), ""),
    (|it| it.put("a".into(), vec![1]).wait(), ""),
    (|it| it.get("a".into(), None).wait().map(drop), ""),
    (|it| it.list("data", None).map(drop), "<ListBucketResult/>"),
    (|it| it.list_top().map(drop), "<ListBucketResult/>"),
    (|it| it.begin_parts("a".into()).map(drop), "<R><UploadId>1</UploadId></R>"),
    (|it| it.delete(vec!["a".into()]), "<R><Deleted><Key>prefix/a</Key></Deleted></R>"),
];

fn service(replies: &[Reply]) -> Service {
    let ((listener, port), replies) = (listen(), replies.to_vec());
    std::thread::spawn(move || {
        for (reply, stream) in replies.into_iter().zip(listener.incoming()) {
            let mut stream = stream.unwrap();
            stream.peek(&mut [0]).unwrap();
            let head = |status, len| {
                let fields = format!("etag: 1\r\nconnection: close\r\ncontent-length: {len}");
                format!("HTTP/1.1 {status}\r\n{fields}\r\n\r\n")
            };
            let text = match reply {
                // To close a connection with bytes unread is to reset it.
                Reset => continue,
                Stall => None,
                BreakOff => Some(head("200 OK", 100) + "<"),
                Answer(status, body) => Some(head(status, body.len()) + body),
            };
            if let Some(text) = text {
                stream.write_all(text.as_bytes()).unwrap();
                stream.shutdown(Shutdown::Write).ok();
            }
            stream.read_to_end(&mut Vec::new()).ok();
        }
    });
    Service::new(&Address::parse("s3://bucket/prefix").unwrap(), remote_at(port).client()).unwrap()
}

#[test]
fn every_request_is_sent_again_after_a_broken_connection_but_not_for_ever() {
    for (request, body) in REQUESTS {
        request(&service(&[Reset, Reset, Answer("200 OK", body)])).unwrap();
        if !body.is_empty() {
            request(&service(&[BreakOff, Answer("200 OK", body)])).unwrap();
        }
    }
    let error = service(&[Reset; 100]).create("a".into(), vec![1]).unwrap_err();
    assert!(error.is_io(ErrorKind::ConnectionReset), "{error}");
}

#[test]
#[ignore = "it waits out a timeout; `.ci/remote` runs it"]
fn a_request_that_stalls_is_sent_again() {
    service(&[Stall, Answer("200 OK", "")]).put("a".into(), vec![1]).wait().unwrap();
}

#[test]
fn an_object_is_missing_only_if_the_service_itself_says_so() {
    let get = |body| service(&[Answer("404 Not Found", body)]).get("a".into(), None).wait();
    assert_eq!(get("<Error><Code>NoSuchKey</Code></Error>").unwrap(), None);
    assert!(
        get("<Error><Code>NoSuchBucket</Code></Error>").unwrap_err().is_io(ErrorKind::NotFound)
    );
    assert!(get("no route to a server").unwrap_err().is_io(ErrorKind::Other));
}

#[test]
fn a_mistake_in_the_settings_has_a_kind_that_tells_it_from_an_outage() {
    for (status, body, kind) in [
        ("401 Unauthorized", "", ErrorKind::PermissionDenied),
        ("400 Bad Request", "<Code>ExpiredToken</Code>", ErrorKind::PermissionDenied),
        ("400 Bad Request", "<Code>AuthorizationHeaderMalformed</Code>", ErrorKind::NotFound),
        ("301 Moved Permanently", "<Code>PermanentRedirect</Code>", ErrorKind::NotFound),
        ("400 Bad Request", "<Code>RequestTimeout</Code>", ErrorKind::Other),
    ] {
        let error = service(&[Answer(status, body)]).list("data", None).unwrap_err();
        assert!(error.is_io(kind), "{error:?}");
    }
}
