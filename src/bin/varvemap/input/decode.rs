//! Turns the input's bytes into text. A byte that does not fit is an error, never replaced.

use std::io::{self, Read};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const BLOCK: usize = 64 << 10;

pub struct Decoder {
    source: Box<dyn Read + Send>,
    decoder: encoding_rs::Decoder,
    bytes: Vec<u8>,
    text: String,
    state: State,
    /// What to do about a byte that does not fit.
    advice: &'static str,
}

enum State {
    Reading,
    Ended,
    /// Reported only after the text before the bad byte, so that its line is known.
    Malformed,
}

impl Decoder {
    /// A byte-order mark outranks `declared`.
    pub fn new(
        source: Box<dyn Read + Send>,
        declared: Option<&'static Encoding>,
    ) -> Result<Self, String> {
        let advice = "and its encoding cannot be told from its bytes: \
                      name it with --encoding, such as --encoding windows-1252";
        Self::start(source, advice, |detected| declared.unwrap_or(detected).new_decoder())
    }

    /// For the output of `scan`, which is UTF-8, and whose first key may start with U+FEFF.
    pub fn verbatim(source: Box<dyn Read + Send>) -> Result<Self, String> {
        let advice = "which is all that scan prints: write other bytes as \\xNN";
        Self::start(source, advice, |_| UTF_8.new_decoder_without_bom_handling())
    }

    fn start(
        mut source: Box<dyn Read + Send>,
        advice: &'static str,
        decoder: impl FnOnce(&'static Encoding) -> encoding_rs::Decoder,
    ) -> Result<Self, String> {
        let mut start = Vec::new();
        let mut first_bytes = source.by_ref().take(4);
        first_bytes.read_to_end(&mut start).map_err(unreadable)?;
        Ok(Self {
            decoder: decoder(detect(&start)?),
            source: Box::new(io::Cursor::new(start).chain(source)),
            bytes: vec![0; BLOCK],
            text: String::new(),
            state: State::Reading,
            advice,
        })
    }

    /// The next stretch of text, which may be empty, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<&str>, String> {
        match self.state {
            State::Reading => {}
            State::Ended => return Ok(None),
            State::Malformed => {
                let encoding = self.decoder.encoding().name();
                return Err(format!("the text is not valid {encoding}, {}", self.advice));
            }
        }
        let length = loop {
            match self.source.read(&mut self.bytes) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => break read.map_err(unreadable)?,
            }
        };
        let (bytes, last) = (&self.bytes[..length], length == 0);
        self.text.clear();
        // No encoding makes more than three bytes of one, and little is held over.
        self.text.reserve(4 * BLOCK);
        let (result, _) =
            self.decoder.decode_to_string_without_replacement(bytes, &mut self.text, last);
        self.state = match result {
            DecoderResult::InputEmpty if last => State::Ended,
            DecoderResult::InputEmpty => State::Reading,
            DecoderResult::Malformed(..) | DecoderResult::OutputFull => State::Malformed,
        };
        Ok(Some(&self.text))
    }
}

/// The encoding of a file with no byte-order mark. No input starts with a NUL
/// character, so a zero among the first two bytes is half of a UTF-16 unit.
fn detect(start: &[u8]) -> Result<&'static Encoding, &'static str> {
    match start {
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] => {
            Err("the file is compressed: unpack it, or pipe it in through zcat or zstdcat")
        }
        [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] => {
            Err("the file is a workbook or a zip archive: save it as CSV")
        }
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] | [1..=255, 0, 0, 0] | [0, 0, 0, 1..=255] => {
            Err("the file is in UTF-32, or is not text: save it as UTF-8")
        }
        [1..=255, 0, ..] => Ok(UTF_16LE),
        [0, 1..=255, ..] => Ok(UTF_16BE),
        _ => Ok(UTF_8),
    }
}

fn unreadable(error: io::Error) -> String {
    format!("cannot read the input: {error}")
}
