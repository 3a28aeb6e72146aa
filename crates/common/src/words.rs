//! Pieces of messages.

/// Text from the input as a message shows it: quoted, escaped and cut to a readable length.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 80;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// "1 byte", "2 bytes", "3 entities".
pub fn counted(count: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{count} {stem}ies"),
        None => format!("{count} {noun}s"),
    }
}

/// A size in the largest unit that divides it.
pub fn byte_size(bytes: usize) -> String {
    [(30, "GiB"), (20, "MiB"), (10, "KiB")]
        .into_iter()
        .find(|(shift, _)| bytes.trailing_zeros() >= *shift && bytes > 0)
        .map_or_else(|| counted(bytes, "byte"), |(shift, unit)| format!("{} {unit}", bytes >> shift))
}

/// A hint that names the nearest of `known`, if any is near enough to be what `name` meant.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let name = name.to_lowercase();
    let distances =
        known.into_iter().map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate));
    let (distance, nearest) = distances.min_by_key(|(distance, _)| *distance)?;
    (distance <= name.len().div_ceil(3)).then(|| format!("Did you mean {}?", quoted(nearest)))
}

/// A hint for a name that is not among `known`: the nearest one, or else the first few.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 8;
    let known: Vec<&str> = known.into_iter().collect();
    nearest(name, known.iter().copied()).unwrap_or_else(|| {
        let listed: Vec<String> = known.iter().take(LISTED).map(|name| quoted(name)).collect();
        match known.len() {
            0 => "There are none.".to_owned(),
            1..=LISTED => format!("The names are {}.", listed.join(", ")),
            _ => format!("The names are {} and more.", listed.join(", ")),
        }
    })
}

/// A value's JSON text, cut to a readable length.
pub fn shortened(json: &str) -> String {
    json.char_indices().nth(80).map_or_else(|| json.to_owned(), |(end, _)| format!("{}…", &json[..end]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_a_near_name_and_lists_far_ones() {
        assert_eq!(suggest("PIRCE", ["ctr", "price"]), r#"Did you mean "price"?"#);
        assert_eq!(suggest("weight", ["ctr", "price"]), r#"The names are "ctr", "price"."#);
    }

    #[test]
    fn sizes_and_counts_read_naturally() {
        assert_eq!([byte_size(256 << 20), byte_size(1000)], ["256 MiB", "1000 bytes"]);
        assert_eq!([counted(1, "entity"), counted(2, "entity")], ["1 entity", "2 entities"]);
    }
}
