//! Numbers in text, with either decimal mark.

use std::str::FromStr;

use super::DecimalMark;

/// An integer written as a program would: `+1` and `007` are identifiers, and `-0` is a float.
pub(super) fn integer(text: &str) -> Option<i128> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    (text == "0" || digits.starts_with(|first| matches!(first, '1'..='9'))).then(|| text.parse().ok())?
}

/// An integer that may have leading zeros, as in `hour=09`, or the `.0` that pandas adds.
pub(super) fn padded_integer<T: FromStr>(text: &str) -> Option<T> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

pub(crate) fn boolean(text: &str) -> Option<bool> {
    let is = |word: &str, digit: &str| text.eq_ignore_ascii_case(word) || text == digit;
    if is("true", "1") { Some(true) } else { is("false", "0").then_some(false) }
}

/// A float whose whole part may be in groups of three, set apart by the other mark or by a no-break space.
pub(super) fn float(text: &str, mark: DecimalMark) -> Option<f64> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if ["nan", "inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
        return text.parse().ok();
    }
    let (decimal, grouping) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    const SPACES: [char; 2] = ['\u{A0}', '\u{202F}'];
    if !text.is_ascii() && text.contains(SPACES) {
        return float(&text.replace(SPACES, &grouping.to_string()), mark);
    }
    let (whole, rest) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let is_grouped = whole.contains(grouping);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.split(grouping);
    let first = groups.next()?;
    let has_leading_zero = first.starts_with('0') && whole.len() > 1;
    let is_valid = is_digits(first)
        && !has_leading_zero
        && (!is_grouped || (1..=3).contains(&first.len()) && groups.all(|group| group.len() == 3 && is_digits(group)));
    if !is_valid {
        return None;
    }
    let value: f64 = if is_grouped || mark == DecimalMark::Comma {
        if rest.contains(grouping) {
            return None;
        }
        text.replace(grouping, "").replace(decimal, ".").parse().ok()?
    } else {
        text.parse().ok()?
    };
    // A whole number that a double would round is an identifier, or needs an integer column.
    let loses_digits = rest.is_empty() && value.abs() >= 2f64.powi(53);
    (value.is_finite() && !loses_digits).then_some(value)
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn identifiers_are_not_numbers() {
        for text in ["007", "+91", "-", "", "1_000", "0x1f", "00.5", "1e999", "1,2,3"] {
            assert_eq!((integer(text), float(text, Point)), (None, None), "{text}");
        }
        assert_eq!((integer("9007199254740993"), float("9007199254740993", Point)), (Some(9007199254740993), None));
    }

    #[test]
    fn each_mark_has_its_own_reading() {
        let both = |text| (float(text, Point), float(text, Comma));
        assert_eq!(both("1.5"), (Some(1.5), None));
        assert_eq!(both("-1,5e2"), (None, Some(-150.0)));
        assert_eq!(both("1,234"), (Some(1234.0), Some(1.234)));
        assert_eq!(both("0,234"), (None, Some(0.234)));
        assert_eq!(both("1\u{A0}234,5"), (None, Some(1234.5)));
        assert_eq!(both("1.234,5"), (None, Some(1234.5)));
        assert_eq!(both("1,234,567.5"), (Some(1234567.5), None));
    }
}
