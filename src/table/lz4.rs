//! LZ4 blocks.

/// Appends `bytes` to `out` as an LZ4 block, and says whether `out` is then shorter than they are.
pub(super) fn compress(bytes: &[u8], out: &mut Vec<u8>) -> bool {
    let start = out.len();
    out.resize(start + lz4_flex::block::get_maximum_output_size(bytes.len()), 0);
    let len = lz4_flex::block::compress_into(bytes, &mut out[start..]).unwrap_or(bytes.len());
    out.truncate(start + len);
    out.len() < bytes.len()
}

/// Appends the `len` bytes that an LZ4 block holds to `out`, if it holds exactly that many.
pub(super) fn decompress(block: &[u8], len: usize, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    out.resize(start + len, 0);
    (lz4_flex::block::decompress_into(block, &mut out[start..]).ok()? == len).then_some(())
}
