//! Parquet as other programs write it.

use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::*;
use featureloop_common::Monitor;
use featureloop_tables::input::{Input, find};
use featureloop_tables::read::{TableFormat, Wanted, open};
use featureloop_tables::text::TextOptions;
use featureloop_tables::write::{ParquetFile, RowGroupEncoder, write_json_lines};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::data_type::{self, Int96, Int96Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

/// The columns' types, and the rows as JSON.
fn read(bytes: Vec<u8>) -> (String, String) {
    let file =
        find(&[Input::Memory { name: "a.parquet".into(), pieces: vec![bytes.into()] }], &|_| true).unwrap().remove(0);
    let wanted = Wanted::default();
    let table = open(vec![(file, TableFormat::Parquet)], &wanted, &TextOptions::default(), &Monitor::default())
        .unwrap()
        .remove(0);
    let mut json = Vec::new();
    table.read().for_each(|rows| write_json_lines(&rows.unwrap().batch, &mut json).unwrap());
    let types: Vec<String> = table.schema.fields().iter().map(|field| field.data_type().to_string()).collect();
    (types.join("; "), String::from_utf8(json).unwrap())
}

#[test]
fn every_codec_and_layout_gives_plain_columns() {
    let columns: [(&str, ArrayRef); 5] = [
        ("dictionary", Arc::new(DictionaryArray::<Int32Type>::from_iter(["a"]))),
        ("large", Arc::new(LargeStringArray::from(vec!["b"]))),
        ("view", Arc::new(BinaryViewArray::from_iter_values([b"c"]))),
        ("list", Arc::new(LargeListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1), None])]))),
        (
            "decimal",
            Arc::new(Decimal128Array::from(vec![-12345678901234567890123]).with_precision_and_scale(30, 2).unwrap()),
        ),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    use Compression::*;
    for codec in [
        UNCOMPRESSED,
        SNAPPY,
        LZ4,
        LZ4_RAW,
        GZIP(Default::default()),
        BROTLI(Default::default()),
        ZSTD(Default::default()),
    ] {
        let properties = WriterProperties::builder().set_compression(codec).build();
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
        writer.write(&batch).unwrap();
        let (types, json) = read(writer.into_inner().unwrap());
        assert_eq!(types, "Utf8; Utf8; Binary; List(Int32); Decimal128(30, 2)");
        assert_eq!(
            json.trim(),
            r#"{"dictionary":"a","large":"b","view":"Yw==","list":[1,null],"decimal":-123456789012345678901.23}"#
        );
    }
}

#[test]
fn legacy_lists_and_int96_up_to_the_year_9999() {
    let schema = "message spark { optional group items (LIST) { repeated int32 array; } required int96 until; }";
    let mut writer =
        SerializedFileWriter::new(Vec::new(), Arc::new(parse_message_type(schema).unwrap()), Default::default())
            .unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut items = group.next_column().unwrap().unwrap();
    items.typed::<data_type::Int32Type>().write_batch(&[1, 2], Some(&[2, 2]), Some(&[0, 1])).unwrap();
    items.close().unwrap();
    let mut until = group.next_column().unwrap().unwrap();
    // Nanoseconds into the day, as two words, and the Julian day.
    until.typed::<Int96Type>().write_batch(&[Int96::from(vec![1000, 0, 5_373_484])], None, None).unwrap();
    until.close().unwrap();
    group.close().unwrap();
    assert_eq!(read(writer.into_inner().unwrap()).1.trim(), r#"{"items":[1,2],"until":"9999-12-31T00:00:00.000001Z"}"#);
}

#[test]
fn long_lists_read_back_with_every_kind_of_gap() {
    let row = |row: i32| match row % 5 {
        0 => None,
        1 => Some(Vec::new()),
        2 => Some((0..100).map(|item| (item % 7 > 1).then_some(item - row)).collect()),
        _ => Some((0..row * 3).map(Some).collect()),
    };
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>((0..1200).map(row));
    assert_reads_back(&RecordBatch::try_from_iter([("lists", Arc::new(lists) as ArrayRef)]).unwrap().slice(7, 1190));
}

#[test]
fn large_binary_cells_read_back_with_nulls_and_without() {
    let cell = |row: usize| vec![row as u8; if row == 50 { 3 << 20 } else { row % 9 * 4000 }];
    let gaps: BinaryArray = (0..200).map(|row| (row % 7 > 0).then(|| cell(row))).collect();
    let whole = BinaryArray::from_iter_values((0..200).map(cell));
    let columns: [(&str, ArrayRef); 2] = [("gaps", Arc::new(gaps)), ("whole", Arc::new(whole))];
    assert_reads_back(&RecordBatch::try_from_iter(columns).unwrap().slice(3, 190));
}

fn assert_reads_back(batch: &RecordBatch) {
    let (mut encoder, mut file) =
        (RowGroupEncoder::new(batch.schema_ref()), ParquetFile::new(Vec::new(), batch.schema_ref()).unwrap());
    assert!(encoder.write(batch).unwrap().is_none());
    file.append(encoder.flush().unwrap().unwrap()).unwrap();

    let mut expected = Vec::new();
    write_json_lines(batch, &mut expected).unwrap();
    assert!(read(file.finish().unwrap()).1.as_bytes() == expected);
}
