//! The decoder's table of shortcuts, by tag.

use crate::plan::{FieldPlan, Shape};
use crate::scalar::WireType;

/// What to do at a tag. The usual fields have steps of their own, which skip the checks that the plan has settled.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    General,
    Varint(u16),
    Fixed32(u16),
    Fixed64(u16),
    Sized(u16),
}

/// The steps by tag, for fields with small numbers.
pub(crate) fn steps(fields: &[FieldPlan]) -> Vec<Step> {
    const LARGEST_NUMBER: u32 = 255;
    let mut steps = Vec::new();
    let is_usual = |field: &FieldPlan| field.node.is_some() && field.oneof.is_none() && field.number <= LARGEST_NUMBER;
    for (position, field) in (0..u16::MAX).zip(fields).filter(|(_, field)| is_usual(field)) {
        let tag = (field.number << 3) as usize | field.wire_type as usize;
        steps.resize(steps.len().max(tag + 1), Step::General);
        steps[tag] = match (field.wire_type, field.shape) {
            (WireType::Sized, _) => Step::Sized(position),
            (WireType::Group, _) | (_, Shape::List) => Step::General,
            (WireType::Varint, _) => Step::Varint(position),
            (WireType::Fixed32, _) => Step::Fixed32(position),
            (WireType::Fixed64, _) => Step::Fixed64(position),
        };
    }
    steps
}
