//! zstd, on a whole log or on a payload.

use featureloop_common::{Code, Error, Limits, Result};
use zstd::zstd_safe::{DCtx, InBuffer, OutBuffer, ResetDirective, get_error_name, get_frame_content_size};

#[inline]
pub(crate) fn is_zstd(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x28, 0xB5, 0x2F, 0xFD])
}

#[derive(Default)]
pub(super) struct Decompressor(Option<DCtx<'static>>);

impl Decompressor {
    /// Appends the content of all frames in `compressed`. The limit holds for the whole of `output`.
    pub fn append(&mut self, what: &str, compressed: &[u8], output: &mut Vec<u8>, limits: &Limits) -> Result<()> {
        let damaged = |cause: &str| Error::caused(Code::InvalidFormat, &format!("{what} is not valid zstd"), cause);
        let too_large = || limits.too_large(&format!("{what}, once decompressed,"));
        let context = self.0.get_or_insert_with(DCtx::create);
        context.reset(ResetDirective::SessionOnly).map_err(|code| damaged(get_error_name(code)))?;

        let claimed = get_frame_content_size(compressed).ok().flatten().unwrap_or(0);
        if claimed > limits.max_record_size.saturating_sub(output.len()) as u64 {
            return Err(too_large());
        }
        output.reserve(claimed as usize + 1);
        let mut input = InBuffer::around(compressed);
        loop {
            let position = output.len();
            let wanted = context
                .decompress_stream(&mut OutBuffer::around_pos(output, position), &mut input)
                .map_err(|code| damaged(get_error_name(code)))?;
            let is_full = output.len() == output.capacity();
            match (input.pos() == compressed.len(), wanted) {
                _ if output.len() > limits.max_record_size => return Err(too_large()),
                (true, 0) => return Ok(()),
                (true, _) if !is_full => return Err(damaged("it is cut short")),
                // Doubles, to one byte past the limit at most.
                _ if is_full => {
                    output.reserve_exact(output.len().max(1 << 16).min(limits.max_record_size - output.len()) + 1)
                }
                _ => {}
            }
        }
    }
}
