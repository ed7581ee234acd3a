//! Fetching parts of many files with few requests, side by side.

use std::ops::Range;

use super::manifest_log::Head;
use super::object::{BLOCK, Object, Reply, blocks_of};
use super::service::Service;
use super::state::{Extent, INLINE};
use super::window::Window;
use crate::error::Result;

/// The most that one request fetches.
const REQUEST_BYTES: u64 = 8 << 20;
/// Fetching this much that is not wanted is quicker than one more request.
const SKIP_BYTES: u64 = 4 * BLOCK;

/// A range of one segment, and the wanted extents in it, each with the index of its file.
struct Request {
    object: Object,
    range: Range<u64>,
    extents: Vec<(usize, Extent)>,
}

/// Calls `deliver` with a file's index, an offset in it and the bytes there, until all the wanted
/// extents are done. If a segment is missing, it stops and returns that.
pub(super) fn download(
    service: &Service,
    head: &Head,
    mut wanted: Vec<(usize, Extent)>,
    mut deliver: impl FnMut(usize, u64, &[u8]) -> Result<()>,
) -> Result<Option<Object>> {
    for (file, extent) in wanted.extract_if(.., |(_, extent)| extent.segment == INLINE) {
        let bytes = &head.manifest.inline[extent.offset as usize..][..extent.len as usize];
        deliver(file, extent.at, bytes)?;
    }
    let mut buf = Vec::new();
    let mut arrived = |reply: Reply, request: Request| -> Result<Option<Object>> {
        let Some(fetched) = request.object.checked(service, &blocks_of(&request.range), reply)?
        else {
            return Ok(Some(request.object));
        };
        for (file, extent) in request.extents {
            buf.clear();
            fetched.append(extent.source(), &mut buf);
            deliver(file, extent.at, &buf)?;
        }
        Ok(None)
    };
    let (mut window, mut requests) = (Window::new(), requests(head, wanted).into_iter().peekable());
    loop {
        let next_bytes = requests.peek().map(|request| request.range.end - request.range.start);
        let reply = match next_bytes {
            Some(bytes) => window.make_room(bytes)?,
            None => window.pop()?,
        };
        if let Some((reply, request)) = reply {
            if let Some(missing) = arrived(reply, request)? {
                return Ok(Some(missing));
            }
        } else if let Some((request, bytes)) = requests.next().zip(next_bytes) {
            window.push(
                request.object.request(service, &blocks_of(&request.range)),
                bytes,
                request,
            );
        } else {
            return Ok(None);
        }
    }
}

fn requests(head: &Head, mut wanted: Vec<(usize, Extent)>) -> Vec<Request> {
    wanted.sort_by_key(|(_, extent)| (extent.segment, extent.offset));
    let mut requests: Vec<Request> = Vec::new();
    for (file, whole) in wanted {
        // A state is checked when it is read, so it has the segment of each extent.
        let Some(object) = head.state.segment(whole.segment).map(|it| it.object) else { continue };
        let starts = (whole.at..whole.end()).step_by(REQUEST_BYTES as usize);
        for extent in starts.filter_map(|at| whole.within(&(at..at + REQUEST_BYTES))) {
            let range = extent.source();
            match requests.last_mut() {
                Some(last)
                    if last.object == object
                        && (last.range.end..last.range.end + SKIP_BYTES).contains(&range.start)
                        && range.end - last.range.start <= REQUEST_BYTES =>
                {
                    last.range.end = range.end;
                    last.extents.push((file, extent));
                }
                _ => requests.push(Request { object, range, extents: vec![(file, extent)] }),
            }
        }
    }
    // In the order of the files, few are unfinished at any time.
    requests.sort_by_key(|request| request.extents.first().map(|(file, it)| (*file, it.at)));
    requests
}
