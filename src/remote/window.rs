//! Requests side by side, within a bound on their number and their bytes.

use std::collections::VecDeque;
use std::time::Duration;

use super::service::Pending;
use crate::error::Result;

const MAX_REQUESTS: usize = 16;
/// This bounds the memory of a transfer.
const MAX_BYTES: u64 = 48 << 20;
/// On a slow link, requests that share it would all run into their timeout. So the window starts
/// at one large request, and widens only while replies are quick.
const MIN_BYTES: u64 = 8 << 20;
const QUICK: Duration = Duration::from_secs(4);

/// Replies come out in the order of their requests, each with the note `N` that went in with it.
pub(super) struct Window<T, N> {
    requests: VecDeque<(Pending<T>, u64, N)>,
    bytes: u64,
    limit: u64,
}

impl<T, N> Window<T, N> {
    pub fn new() -> Self {
        Self { requests: VecDeque::new(), bytes: 0, limit: MIN_BYTES }
    }

    pub fn push(&mut self, request: Pending<T>, bytes: u64, note: N) {
        self.bytes += bytes;
        self.requests.push_back((request, bytes, note));
    }

    /// Waits for the oldest reply if there is no room for one more request of this size.
    pub fn make_room(&mut self, bytes: u64) -> Result<Option<(T, N)>> {
        let is_full = self.requests.len() >= MAX_REQUESTS || self.bytes + bytes > self.limit;
        if is_full { self.pop() } else { Ok(None) }
    }

    /// Waits for the oldest reply.
    pub fn pop(&mut self) -> Result<Option<(T, N)>> {
        let Some((request, bytes, note)) = self.requests.pop_front() else { return Ok(None) };
        let (reply, took) = request.wait_timed();
        self.bytes -= bytes;
        let limit = if took < QUICK { self.limit + 2 * bytes } else { self.limit / 2 };
        self.limit = limit.clamp(MIN_BYTES, MAX_BYTES);
        Ok(Some((reply?, note)))
    }
}
