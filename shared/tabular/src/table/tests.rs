//! `tests/it/batch_files.rs` has the forms that must be read. These are the ones that nobody meant.

use std::io::Write;

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const SAMPLES: &[(&str, &str)] = &[
    ("a.csv", "Report\n\nid,question\n1,\"Où,\nlà?\"\n2,Why\n"),
    ("a.txt", "sep=;\nid;question\r\n1;東京\r\n"),
    ("a.tsv", "id\tquestion\n1\tWhy\n"),
    ("a.json", "[{\"content\": \"\\ud83d\\ude00\", \"n\": [1e3]}, \"Why\"]"),
    ("a.jsonl", "{\"content\": \"é\"}\n\n\"Why\"\n"),
    ("a", "Why\nWhen\n"),
];
const SCRAPS: &[&[u8]] = &[
    b"",
    b"\"",
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b"\0",
    b"\\",
    b"\\u",
    b"[",
    b"]",
    b"{",
    b"}",
    b"sep=",
    b"question",
    b"\xff\xfe",
    b"\xfe\xff",
    b"\xef\xbb\xbf",
    b"\xe6",
    b"\xc3\xa9",
    b"\x1a",
    b"PK\x03\x04",
];

fn options() -> ReadOptions<'static> {
    ReadOptions {
        choices: Choices::default(),
        expected_columns: &["content", "question"],
        max_unzipped_bytes: 1 << 20,
        parse_json: |json| serde_json::from_str(json).map_err(|error| error.to_string()),
    }
}

fn rows_of(table: &mut Table) -> Result<Vec<Map<String, Value>>, String> {
    let mut rows = Vec::new();
    let read = table.for_each(|_, row| {
        rows.push(row);
        Ok(())
    });
    read.map(|_| rows).map_err(refusal)
}

fn refusal(error: Error) -> String {
    assert!(
        matches!(error, Error::Invalid(_) | Error::TooLarge(_)),
        "it is not blamed on the file: {error:?}"
    );
    error.to_string()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_refused_or_gives_rows_that_can_be_stored(
        (name, sample) in select(SAMPLES),
        damage in prop::collection::vec((0..60usize, 0..4usize, select(SCRAPS)), 1..6),
    ) {
        let mut bytes = sample.as_bytes().to_vec();
        for (place, length, scrap) in damage {
            let start = place % (bytes.len() + 1);
            bytes.splice(start..bytes.len().min(start + length), scrap.iter().copied());
        }
        let mut file = tempfile::tempfile()?;
        file.write_all(&bytes)?;
        if let Ok(mut table) = Table::open(file, name, &options()).map_err(refusal) {
            // A file is read once for its columns, once to check it, and again to store it.
            let count = rows_of(&mut table).map(|rows| rows.len());
            let rows = rows_of(&mut table);
            prop_assert_eq!(count, rows.clone().map(|rows| rows.len()));
            prop_assert_eq!(&rows, &rows_of(&mut table));
            let mut cells = rows.iter().flatten().flatten();
            prop_assert!(cells.all(|(name, cell)| !name.contains('\0') && !cell.as_str().unwrap_or_default().contains('\0')));
        }
    }
}
