//! A relay on loopback that delays and counts the HTTP requests that pass through it.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

pub struct Proxy {
    pub port: u16,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    requests: AtomicU64,
    sent: AtomicU64,
    fetched: AtomicU64,
}

/// The bytes include the headers.
#[derive(Clone, Copy)]
pub struct Traffic {
    pub requests: f64,
    pub sent: f64,
    pub fetched: f64,
}

impl Proxy {
    /// It serves until the process ends.
    pub fn start(server_port: u16, delay: Duration) -> io::Result<Self> {
        let (listener, counts) = (TcpListener::bind("127.0.0.1:0")?, Arc::<Counts>::default());
        let proxy = Self { port: listener.local_addr()?.port(), counts: Arc::clone(&counts) };
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let counts = Arc::clone(&counts);
                thread::spawn(move || relay(&client, server_port, delay, &counts));
            }
        });
        Ok(proxy)
    }

    /// What has passed since the last call.
    pub fn take(&self) -> Traffic {
        let Counts { requests, sent, fetched } = &*self.counts;
        let [requests, sent, fetched] =
            [requests, sent, fetched].map(|it| it.swap(0, Relaxed) as f64);
        Traffic { requests, sent, fetched }
    }
}

fn relay(client: &TcpStream, server_port: u16, delay: Duration, counts: &Counts) -> io::Result<()> {
    let server = &TcpStream::connect(("127.0.0.1", server_port))?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    // On one connection, a request starts only after the reply to the last one.
    let is_answered = AtomicBool::new(true);
    thread::scope(|scope| {
        scope.spawn(|| {
            pump(server, client, |bytes| {
                is_answered.store(true, Relaxed);
                counts.fetched.fetch_add(bytes.len() as u64, Relaxed);
            });
        });
        pump(client, server, |bytes| {
            let methods = ["GET /", "PUT /", "POST /", "HEAD /", "DELETE /"];
            let has_method = methods.iter().any(|method| bytes.starts_with(method.as_bytes()));
            if is_answered.swap(false, Relaxed) && has_method {
                counts.requests.fetch_add(1, Relaxed);
                thread::sleep(delay);
            }
            counts.sent.fetch_add(bytes.len() as u64, Relaxed);
        });
    });
    Ok(())
}

fn pump(mut from: &TcpStream, mut to: &TcpStream, mut see: impl FnMut(&[u8])) {
    let mut buf = [0; 128 << 10];
    while let Ok(len @ 1..) = from.read(&mut buf) {
        see(&buf[..len]);
        if to.write_all(&buf[..len]).is_err() {
            break;
        }
    }
    to.shutdown(Shutdown::Both).ok();
}
