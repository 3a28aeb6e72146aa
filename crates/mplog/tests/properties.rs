//! Random schemas and values, whole and damaged.

mod support;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use featureloop_common::Code;
use featureloop_mplog::{DecodeOptions, EncodeOptions, Format, LogReader, encode};
use featureloop_values::{Element, FeatureType, Number};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use support::{decode, decoder, log, schema, seeded, sized};

/// The bytes of any value but a NaN, whose payload need not survive.
fn element(element: Element) -> BoxedStrategy<Vec<u8>> {
    let packed = move |number| {
        let mut bytes = Vec::new();
        element.pack(number, &mut bytes).map(|()| bytes)
    };
    match element {
        Element::Bool => (0..2u8).prop_map(|byte| vec![byte]).boxed(),
        _ if element.name().contains("INT") => {
            prop::collection::vec(prop_oneof![any::<u8>(), select(b"[]1, ")], element.width()).boxed()
        }
        _ => (-400.0..400.0).prop_map(move |value| packed(Number::Float(value)).unwrap()).boxed(),
    }
}

fn cell(kind: FeatureType) -> BoxedStrategy<Vec<u8>> {
    match kind {
        FeatureType::Scalar(kind) => element(kind),
        FeatureType::Vector(kind) => {
            prop::collection::vec(element(kind), 0..20).prop_map(|items| sized(&items.concat())).boxed()
        }
        FeatureType::String => ".{0,40}".prop_map(|text| sized(text.as_bytes())).boxed(),
        FeatureType::StringVector => "[a-zé,]{0,20}".prop_map(|text| sized(text.as_bytes())).boxed(),
        FeatureType::Bytes => prop::collection::vec(0..3u8, 0..6).prop_map(|bytes| sized(&bytes)).boxed(),
    }
}

/// Types, and rows of cells.
fn table() -> impl Strategy<Value = (Vec<FeatureType>, Vec<Vec<Vec<u8>>>)> {
    prop::collection::vec(select(FeatureType::all().collect::<Vec<_>>()), 1..12).prop_flat_map(|types| {
        let row: Vec<_> = types.iter().copied().map(cell).collect();
        (Just(types), prop::collection::vec(row, 1..40))
    })
}

fn packed_log(rows: &[Vec<Vec<u8>>]) -> Vec<u8> {
    log(rows.len(), &rows.iter().map(|cells| [vec![1], cells.concat()].concat()).collect::<Vec<_>>(), 0)
}

fn encoded(batch: &RecordBatch, types: &[FeatureType], format: Format, compress: bool) -> Vec<u8> {
    let options = EncodeOptions { model_proxy_id: "m".into(), format, compress, ..Default::default() };
    encode(batch, &schema(types, &DecodeOptions::default()), &options).unwrap()
}

const FORMATS: [Format; 3] = [Format::Proto, Format::Arrow, Format::Parquet];

proptest! {
    #![proptest_config(seeded(200))]

    /// Tiles, stretches and the slab make no difference: a cell reads as it does in a log of its own.
    #[test]
    fn each_cell_lands_in_its_row_and_column((types, rows) in table()) {
        let options = DecodeOptions::default();
        let batch = decode(&types, &packed_log(&rows), &options).unwrap();
        for (row, cells) in rows.iter().enumerate() {
            prop_assert_eq!(batch.column(0).as_string::<i32>().value(row), format!("e{row}"));
            for (column, cell) in cells.iter().enumerate() {
                let alone = decode(&types[column..=column], &packed_log(&[vec![cell.clone()]]), &options).unwrap();
                prop_assert_eq!(&batch.column(column + 1).slice(row, 1), alone.column(1));
            }
        }
    }

    #[test]
    fn every_format_gives_the_same_table_and_the_same_picks((types, rows) in table(), pick: Index, compress: bool) {
        let batch = decode(&types, &packed_log(&rows), &DecodeOptions::default()).unwrap();
        let pick = pick.index(types.len());
        let picking = DecodeOptions { features: Some(vec![format!("f{pick}")]), ..Default::default() };
        for format in FORMATS {
            let bytes = encoded(&batch, &types, format, compress);
            prop_assert_eq!(&decode(&types, &bytes, &DecodeOptions::default()).unwrap(), &batch);
            prop_assert_eq!(decode(&types, &bytes, &picking).unwrap(), batch.project(&[0, pick + 1]).unwrap());
        }
    }

    #[test]
    fn a_row_that_is_cut_or_too_long_is_named((types, rows) in table(), victim: Index, len: Index) {
        let mut payloads: Vec<Vec<u8>> = rows.iter().map(|cells| [vec![1], cells.concat()].concat()).collect();
        let victim = victim.index(rows.len());
        let (whole, len) = (payloads[victim].len(), len.index(payloads[victim].len() + 1));
        payloads[victim].resize(if len == whole { whole + 1 } else { len }, 0);
        let error = decode(&types, &log(rows.len(), &payloads, 0), &DecodeOptions::default()).unwrap_err();
        prop_assert_eq!(error.code(), Code::DecodeFailed);
        prop_assert_eq!(&error.place().entity_id, &Some(format!("e{victim}")));
        prop_assert!(error.place().feature.is_some() && error.place().byte.is_some());
    }

    /// Damage may go unseen, since logs have no checksum. But it never panics, and a failed log leaves no trace.
    #[test]
    fn damage_spoils_only_its_own_log(
        (types, rows) in table(),
        format in select(&FORMATS),
        compress in prop::bool::weighted(0.2),
        damages in prop::collection::vec((any::<Index>(), any::<Option<u8>>()), 30),
    ) {
        let options = DecodeOptions { has_defaults: true, ..Default::default() };
        let good = packed_log(&rows);
        let expected = decode(&types, &good, &options).unwrap();
        let whole = encoded(&expected, &types, format, compress);
        let (mut decoder, mut reader) = (decoder(&types, &options), LogReader::new(&options));
        for (at, byte) in damages {
            let mut bad = whole.clone();
            match byte {
                Some(byte) => bad[at.index(whole.len())] = byte,
                None => bad.truncate(at.index(whole.len())),
            }
            decoder.decode(&reader.read(&good).unwrap()).unwrap();
            let added = match reader.read(&bad).and_then(|log| decoder.decode(&log)) {
                Ok(added) => added,
                Err(error) => {
                    prop_assert_ne!(error.code(), Code::Internal, "{}", error);
                    0
                }
            };
            decoder.decode(&reader.read(&good).unwrap()).unwrap();
            let batch = decoder.flush().unwrap();
            prop_assert_eq!(batch.num_rows(), 2 * rows.len() + added);
            prop_assert_eq!(&batch.slice(0, rows.len()), &expected);
            prop_assert_eq!(&batch.slice(rows.len() + added, rows.len()), &expected);
        }
    }
}
