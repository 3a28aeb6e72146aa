//! A batch of carousels, and the training examples that are picked from it.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Int64Type};
use arrow_array::{ArrayRef, BooleanArray, Date32Array, Int64Array, ListArray, RecordBatch, StructArray, UInt32Array};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field, Fields};
use arrow_select::take::take;
use featureloop_common::time::Day;
use featureloop_common::{Error, Result};

const DAY: usize = 1;
const RANKING: usize = 2;
const SHOWN: usize = 3;

/// The items of all carousels end to end, with each carousel's count.
pub struct Shown {
    pub counts: Vec<usize>,
    pub items: Int64Array,
    pub labels: BooleanArray,
}

pub fn to_batch(customers: ArrayRef, days: Vec<Day>, rankings: ArrayRef, shown: Shown) -> Result<RecordBatch> {
    let items =
        StructArray::new(shown_fields(&DataType::Int64), vec![Arc::new(shown.items), Arc::new(shown.labels)], None);
    let item = Field::new_list_field(DataType::Struct(items.fields().clone()), true);
    let lists = ListArray::new(Arc::new(item), OffsetBuffer::from_lengths(shown.counts), Arc::new(items), None);
    let columns: [(&str, ArrayRef); 4] = [
        ("customer", customers),
        ("day", Arc::new(Date32Array::from(days))),
        ("ranking", rankings),
        ("shown", Arc::new(lists)),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .map_err(Error::internal)
}

fn shown_fields(item_type: &DataType) -> Fields {
    [Field::new("item_id", item_type.clone(), true), Field::new("is_order", DataType::Boolean, true)]
        .into_iter()
        .collect()
}

/// Also for any other batch that starts with a customer and a day.
pub fn days(batch: &RecordBatch) -> &[Day] {
    batch.column(DAY).as_primitive::<Date32Type>().values()
}

/// Keys that put the earliest day first.
pub fn earliest_first(batch: &RecordBatch) -> Vec<u64> {
    days(batch).iter().map(|day| day.abs_diff(Day::MIN).into()).collect()
}

pub fn shown(batch: &RecordBatch) -> &ListArray {
    batch.column(SHOWN).as_list()
}

/// Each item of a carousel, and whether it was ordered.
pub fn items_of(batch: &RecordBatch, row: usize) -> impl Iterator<Item = (i64, Option<bool>)> {
    let (lists, all) = (shown(batch), shown(batch).values().as_struct());
    let (items, labels) = (all.column(0).as_primitive::<Int64Type>(), all.column(1).as_boolean());
    let label = move |index: usize| arrow_array::Array::is_valid(labels, index).then(|| labels.value(index));
    (lists.offsets()[row] as usize..lists.offsets()[row + 1] as usize)
        .map(move |index| (items.value(index), label(index)))
}

/// Some examples: each one's row, and if they are exploded, each one's place among all the shown items.
pub struct Picks {
    pub rows: UInt32Array,
    pub items: Option<UInt32Array>,
}

/// The examples of `rows`, `batch_size` at a time: one for each row, or for each of its items in `exploded`.
pub fn picks(rows: &[u32], exploded: Option<&ListArray>, batch_size: usize) -> impl Iterator<Item = Picks> {
    let mut examples = rows.iter().flat_map(move |&row| {
        let items = exploded.map_or(0..1, |lists| lists.offsets()[row as usize]..lists.offsets()[row as usize + 1]);
        items.map(move |item| (row, item as u32))
    });
    std::iter::from_fn(move || {
        let (rows, items): (Vec<u32>, Vec<u32>) = examples.by_ref().take(batch_size).unzip();
        (!rows.is_empty()).then(|| Picks { rows: rows.into(), items: exploded.map(|_| items.into()) })
    })
}

/// The columns that an example takes from its carousel.
#[derive(Clone, Debug)]
pub struct ExampleColumns {
    pub customer_type: DataType,
    pub ranking_type: DataType,
    pub item_type: DataType,
    pub is_exploded: bool,
}

impl ExampleColumns {
    /// A history's own.
    pub fn key_fields(&self) -> Vec<Field> {
        vec![
            Field::new("as_of_date", DataType::Date32, false),
            Field::new("customer_id", self.customer_type.clone(), false),
        ]
    }

    pub fn keys(&self, batch: &RecordBatch, picks: &Picks) -> Result<Vec<ArrayRef>> {
        [DAY, 0].iter().map(|&column| take(batch.column(column), &picks.rows, None).map_err(Error::internal)).collect()
    }

    pub fn fields(&self) -> Vec<Field> {
        let mut fields = self.key_fields();
        fields.insert(1, Field::new("ranking_id", self.ranking_type.clone(), true));
        if self.is_exploded {
            fields.push(Field::new("impression_item_id", self.item_type.clone(), false));
            fields.push(Field::new("is_order", DataType::Boolean, true));
        } else {
            fields.push(Field::new("impressions", self.shown_type(), false));
        }
        fields
    }

    pub fn columns(&self, batch: &RecordBatch, picks: &Picks) -> Result<Vec<ArrayRef>> {
        let pick = |column: &ArrayRef, indices: &UInt32Array, data_type: &DataType| {
            take(column, indices, None).and_then(|picked| arrow_cast::cast(&picked, data_type)).map_err(Error::internal)
        };
        let mut columns = self.keys(batch, picks)?;
        columns.insert(1, pick(batch.column(RANKING), &picks.rows, &self.ranking_type)?);
        match &picks.items {
            None => columns.push(pick(batch.column(SHOWN), &picks.rows, &self.shown_type())?),
            Some(items) => {
                let all = shown(batch).values().as_struct();
                columns.push(pick(all.column(0), items, &self.item_type)?);
                columns.push(pick(all.column(1), items, &DataType::Boolean)?);
            }
        }
        Ok(columns)
    }

    fn shown_type(&self) -> DataType {
        DataType::new_list(DataType::Struct(shown_fields(&self.item_type)), true)
    }
}
