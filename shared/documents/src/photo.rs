//! Makes an image small enough for a provider.

use std::io::Cursor;

use image::{
    DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, Rgb, RgbImage,
    codecs::jpeg::JpegEncoder, metadata::Orientation,
};

use crate::{Error, Result};

/// This is enough for a photo of 80 megapixels.
const MAX_DECODED_BYTES: u64 = 256 << 20;
/// Providers scale what they get to about this, so more pixels would only cost time.
const SCALED_SIDE: u32 = 2048;
const QUALITY: u8 = 85;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ImageLimits {
    pub bytes: usize,
    /// The most pixels of width or height.
    pub side: u32,
}

fn reader(bytes: &[u8]) -> Result<ImageReader<Cursor<&[u8]>>> {
    Ok(ImageReader::new(Cursor::new(bytes)).with_guessed_format()?)
}

fn unreadable(error: ImageError) -> Error {
    Error::Invalid(format!("it is not a readable image: {error}"))
}

/// Says whether the image can be sent as it is, from its header alone. One that cannot be read is left for the
/// provider to judge.
pub fn image_fits(bytes: &[u8], limits: ImageLimits) -> bool {
    let Ok(reader) = reader(bytes) else { return true };
    if reader.format() == Some(ImageFormat::Bmp) {
        return false;
    }
    let Ok(mut decoder) = reader.into_decoder() else { return true };
    let (width, height) = decoder.dimensions();
    // A camera stores the pixels as its sensor lay, and notes how to turn them. Not every model reads the note.
    let is_upright = decoder.orientation().map_or(true, |turn| turn == Orientation::NoTransforms);
    bytes.len() <= limits.bytes && width.max(height) <= limits.side && is_upright
}

/// Returns an upright JPEG within the limits.
pub fn fit_image(bytes: &[u8], limits: ImageLimits) -> Result<Vec<u8>> {
    let mut decoder = reader(bytes)?.into_decoder().map_err(unreadable)?;
    let (width, height) = decoder.dimensions();
    if decoder.total_bytes() > MAX_DECODED_BYTES {
        return Err(Error::TooLarge(format!(
            "at {width} by {height} pixels it is too large to scale; save it smaller"
        )));
    }
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut image = DynamicImage::from_decoder(decoder).map_err(unreadable)?;
    let mut side = width.max(height).min(SCALED_SIDE).min(limits.side);
    if side < width.max(height) {
        image = image.thumbnail(side, side);
    }
    image.apply_orientation(orientation);
    loop {
        let mut jpeg = Vec::new();
        JpegEncoder::new_with_quality(&mut jpeg, QUALITY)
            .encode_image(&on_white(&image))
            .map_err(unreadable)?;
        if jpeg.len() <= limits.bytes || side < 100 {
            return Ok(jpeg);
        }
        side = side * 3 / 4;
        image = image.thumbnail(side, side);
    }
}

/// JPEG has no transparency, and without a ground a black drawing would be black on black.
fn on_white(image: &DynamicImage) -> RgbImage {
    if !image.color().has_alpha() {
        return image.to_rgb8();
    }
    let pixels = image.to_rgba8();
    RgbImage::from_fn(image.width(), image.height(), |x, y| {
        let [red, green, blue, alpha] = pixels.get_pixel(x, y).0.map(u16::from);
        Rgb([red, green, blue].map(|colour| (255 - (255 - colour) * alpha / 255) as u8))
    })
}
