//! The variable-length encoding of directories and manifests.

/// Appends fields to a buffer.
pub(crate) trait Encode {
    /// LEB128: seven bits a byte, lowest first.
    fn number(&mut self, number: u64) -> &mut Self;
    fn raw(&mut self, bytes: &[u8]) -> &mut Self;

    fn id(&mut self, id: u128) -> &mut Self {
        self.raw(&id.to_le_bytes())
    }

    /// A length, then that many bytes.
    fn blob(&mut self, bytes: &[u8]) -> &mut Self {
        self.number(bytes.len() as u64).raw(bytes)
    }
}

impl Encode for Vec<u8> {
    fn number(&mut self, mut number: u64) -> &mut Self {
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
        self
    }

    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.extend_from_slice(bytes);
        self
    }
}

/// Takes fields from the front of a buffer. `None` means that the bytes are not valid.
pub(crate) struct Decoder<'a>(pub &'a [u8]);

impl<'a> Decoder<'a> {
    pub fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    pub fn at_most(&mut self, limit: u64) -> Option<u64> {
        self.number().filter(|number| *number <= limit)
    }

    /// A count or a size, small enough that sums of a few of them cannot overflow.
    pub fn amount(&mut self) -> Option<u64> {
        self.at_most(1 << 56)
    }

    pub fn flag(&mut self) -> Option<bool> {
        self.at_most(1).map(|flag| flag == 1)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*array)
    }

    pub fn id(&mut self) -> Option<u128> {
        self.array().map(u128::from_le_bytes)
    }

    pub fn blob(&mut self) -> Option<&'a [u8]> {
        let len = usize::try_from(self.number()?).ok()?;
        self.0.split_off(..len)
    }

    /// A count, then that many items. Memory grows only with the items that are really there.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..self.number()? {
            items.push(item(self)?);
        }
        Some(items)
    }
}

/// The `N` bytes at `at`, which the caller knows to be there.
#[inline]
pub(crate) fn array_at<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[at..at + N]);
    array
}

/// The CRC32 of `bytes`, carried on from `salt`, which ties them to their place.
#[inline]
pub(crate) fn salted_crc(salt: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(bytes);
    hasher.finalize()
}
