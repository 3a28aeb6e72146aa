//! The bytes of Apache DataSketches' REQ sketch of floats. All is little-endian.
//!
//! | part                   | fields                                                                                    |
//! |------------------------|-------------------------------------------------------------------------------------------|
//! | head                   | u8 words before the levels, u8 version, u8 family, u8 flags, u16 k, u8 levels, u8 raw count |
//! | with several levels    | u64 count, f32 least, f32 greatest                                                        |
//! | with 4 values or fewer | the values alone                                                                          |
//! | else, each level       | u64 state, f32 section size, u8 height, u8 sections, u16 zero, u32 count, the items       |

use featureloop_common::{Code, Error, Result, wire};

use super::key::{Key, key_of, value_of};
use super::level::{FIRST_SECTIONS, LEAST_SECTION, Level, nearest_even};
use super::{Sketch, SketchOptions};

const VERSION: u8 = 1;
const FAMILY: u8 = 17;
const IS_EMPTY: u8 = 4;
const IS_HIGH_RANK: u8 = 8;
const IS_RAW: u8 = 16;
const IS_SORTED: u8 = 32;
const MOST_RAW: u64 = 4;

impl Sketch {
    pub fn to_bytes(&self) -> Vec<u8> {
        let (has_levels, first) = (self.levels.len() > 1, self.levels.first());
        let is_raw = self.count <= MOST_RAW && !has_levels;
        let flags = [
            (self.count == 0, IS_EMPTY),
            (self.options.high_rank_accuracy, IS_HIGH_RANK),
            (is_raw, IS_RAW),
            (first.is_none_or(|level| level.is_sorted), IS_SORTED),
        ];
        let flags = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).sum();
        let floats = |keys: &[Key]| -> Vec<u8> { keys.iter().flat_map(|&key| value_of(key).to_le_bytes()).collect() };

        let mut bytes = vec![if has_levels { 4 } else { 2 }, VERSION, FAMILY, flags];
        bytes.extend(self.options.k.to_le_bytes());
        bytes.extend([self.levels.len() as u8, if is_raw { self.count as u8 } else { 0 }]);
        if has_levels {
            bytes.extend(self.count.to_le_bytes());
            bytes.extend(floats(&[self.least, self.greatest]));
        }
        for (height, level) in self.levels.iter().enumerate() {
            if !is_raw {
                bytes.extend(level.state.to_le_bytes());
                bytes.extend(level.section_size.to_le_bytes());
                bytes.extend([height as u8, level.sections, 0, 0]);
                bytes.extend((level.items.len() as u32).to_le_bytes());
            }
            bytes.extend(floats(&level.items));
        }
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut rest = bytes;
        read(&mut rest).map_err(|why| {
            Error::new(Code::InvalidInput, format!("this is no REQ sketch of floats: {why}"))
                .at(|place| place.byte = Some((bytes.len() - rest.len()) as u64))
        })
    }
}

type Parsed<T> = Result<T, &'static str>;

fn require(holds: bool, why: &'static str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(why) }
}

fn take<const WIDTH: usize>(bytes: &mut &[u8]) -> Parsed<[u8; WIDTH]> {
    wire::fixed(bytes).map_err(|_| "it ends early")
}

fn read_items(bytes: &mut &[u8], count: usize) -> Parsed<Vec<Key>> {
    let item = |_| Some(f32::from_le_bytes(take(bytes).ok()?)).filter(|value| !value.is_nan()).map(key_of);
    (0..count).map(item).collect::<Option<_>>().ok_or("it ends early, or holds a NaN")
}

fn read(bytes: &mut &[u8]) -> Parsed<Sketch> {
    let [words, version, family, flags, k_low, k_high, levels, raw_count] = take(bytes)?;
    require((version, family) == (VERSION, FAMILY), "its version or family is another")?;
    require(words == if levels > 1 { 4 } else { 2 } && levels <= 64, "its head does not fit its count of levels")?;
    let k = u16::from_le_bytes([k_low, k_high]);
    let options = SketchOptions { k, high_rank_accuracy: flags & IS_HIGH_RANK != 0, seed: 0 };
    let mut sketch = Sketch::new(options.check().map_err(|_| "its k is not valid")?);

    let stated = if levels > 1 { Some((u64::from_le_bytes(take(bytes)?), read_items(bytes, 2)?)) } else { None };
    for height in 0..if flags & IS_EMPTY == 0 { levels } else { 0 } {
        let (mut level, count) = match flags & IS_RAW {
            0 => (read_shape(bytes, height)?, u32::from_le_bytes(take(bytes)?) as usize),
            _ => (Level::new(k), raw_count.into()),
        };
        level.items = read_items(bytes, count)?;
        level.is_sorted = level.items.is_sorted();
        let weight =
            (count as u64).checked_mul(1 << height).filter(|weight| sketch.count.checked_add(*weight).is_some());
        let (least, greatest) = (level.items.iter().min(), level.items.iter().max());
        sketch.note(weight.ok_or("it has too many values")?, *least.unwrap_or(&Key::MAX), *greatest.unwrap_or(&0));
        sketch.levels.push(level);
    }
    if let Some((count, bounds)) = stated {
        let agrees = count == sketch.count && bounds[0] <= sketch.least && sketch.greatest <= bounds[1];
        require(agrees, "its count or its bounds do not fit its items")?;
        sketch.note(0, bounds[0], bounds[1]);
    }
    require((sketch.count == 0) == (flags & IS_EMPTY != 0), "it has no items, and is not marked as empty")?;
    require(bytes.is_empty(), "bytes follow its end")?;
    Ok(sketch)
}

fn read_shape(bytes: &mut &[u8], height: u8) -> Parsed<Level> {
    let (state, section_size) = (u64::from_le_bytes(take(bytes)?), f32::from_le_bytes(take(bytes)?));
    let [stated_height, sections, _, _] = take(bytes)?;
    let is_sound = section_size <= 1024.0 && nearest_even(section_size) >= LEAST_SECTION && sections >= FIRST_SECTIONS;
    require(is_sound && stated_height == height, "a level's shape is not valid")?;
    Ok(Level::with_shape(state, section_size, sections))
}
