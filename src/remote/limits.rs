//! The sizes that a push picks for itself. None is part of the format, and tests shrink them.

#[derive(Clone, Debug)]
pub(super) struct Limits {
    /// Small pieces are bundled into objects of up to this size, and large ones are cut to it.
    pub object_bytes: u64,
    /// The size of one request's body. S3 wants at least 5 MiB for each part of an upload.
    pub part_bytes: u64,
    /// Up to this many of the newest bytes travel in the manifest, which saves a request.
    pub inline_bytes: u64,
    /// A delta up to this size is never worth a request for a new checkpoint.
    pub delta_bytes: u64,
    /// This many small objects of about one size are merged.
    pub merge_fan_in: usize,
    /// Every manifest whose number is a multiple of this is followed by a sweep.
    pub sweep_period: u64,
    /// A push of more than this first looks for what a cut-off one has sent.
    pub resume_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            object_bytes: 8 << 20,
            part_bytes: 8 << 20,
            inline_bytes: 8 << 10,
            delta_bytes: 2 << 10,
            merge_fan_in: 8,
            sweep_period: 16,
            resume_bytes: 1 << 20,
        }
    }
}

#[cfg(test)]
impl Limits {
    /// Sizes at which a few short commits reach bundles, merges, checkpoints and sweeps.
    pub fn tiny() -> Self {
        Self {
            object_bytes: 8 << 10,
            inline_bytes: 600,
            delta_bytes: 200,
            merge_fan_in: 3,
            sweep_period: 3,
            resume_bytes: 4 << 10,
            ..Self::default()
        }
    }
}
