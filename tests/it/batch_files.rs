//! A batch's file, as people save it.

use std::io::{Cursor, Write};

use askd_testkit::{Mode, Reply};
use serde_json::{Value, json};

use crate::{app::App, batches::Batch};

async fn post(app: &App, name: &str, bytes: &[u8], mut fields: Value) -> Reply {
    fields["file_id"] = app.tenant.upload(name, bytes).await.expect(201)["id"].take();
    app.tenant.post("/v1/batches", fields).await
}

/// Each row's cells, then its answer.
async fn read(app: &App, name: &str, bytes: &[u8]) -> Value {
    let started = post(app, name, bytes, json!({})).await;
    assert_eq!(started.status, 202, "{name}: {}", started.json);
    let batch = Batch(app.tenant.clone(), format!("/v1/batches/{}", started.json["id"].as_str().unwrap()));
    batch.outcome().await;
    let cells = |row: &Value| {
        row["input"].as_object().unwrap().values().chain([&row["content"]]).cloned().collect::<Value>()
    };
    batch.rows().await.iter().map(cells).collect()
}

async fn with_echo() -> App {
    let app = App::start(Mode::Embedded).await;
    app.tenant.put("/v1/providers/main", json!({"kind": "echo"})).await.expect(200);
    app
}

fn workbook(sheets: &[&str]) -> Vec<u8> {
    workbook_with(sheets, "", "")
}

/// `texts` is the XML of the shared strings, and `more_styles` is added to the styles.
pub fn workbook_with(sheets: &[&str], texts: &str, more_styles: &str) -> Vec<u8> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{OFFICE}/{kind}" Target="{target}"/>"#)
    };
    let mut listed = String::new();
    let mut relations = String::new();
    let mut parts = Vec::new();
    for (id, rows) in (1..).zip(sheets) {
        listed += &format!(r#"<sheet name="S{id}" sheetId="{id}" r:id="r{id}"/>"#);
        relations += &relation(id, "worksheet", &format!("worksheets/sheet{id}.xml"));
        parts.push((
            format!("xl/worksheets/sheet{id}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
    }
    let styles = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="000"/></numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs></styleSheet>"#;
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let common = [
        (
            "_rels/.rels",
            format!("<Relationships>{}</Relationships>", relation(0, "officeDocument", "xl/workbook.xml")),
        ),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{relations}</Relationships>")),
        ("xl/styles.xml", styles.replace("</styleSheet>", &format!("{more_styles}</styleSheet>"))),
        ("xl/sharedStrings.xml", format!("<sst>{texts}</sst>")),
    ];
    for (path, xml) in common.map(|(path, xml)| (path.to_owned(), xml)).into_iter().chain(parts) {
        archive
            .start_file(path, zip::write::SimpleFileOptions::default().compression_level(Some(1)))
            .unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[tokio::test]
async fn every_form_of_a_table_gives_the_same_result() {
    const CLEAN: &str = "zip,question\n007,\"Où, ça;\nlà?\"\n042,Très près du café\n";
    let app = with_echo().await;
    let expected = json!([
        ["007", "Où, ça;\nlà?", "echo: Où, ça;\nlà?"],
        ["042", "Très près du café", "echo: Très près du café"]
    ]);
    let delimited = |delimiter: &str| {
        CLEAN
            .replace("zip,", &format!("zip{delimiter}"))
            .replace("7,", &format!("7{delimiter}"))
            .replace("2,", &format!("2{delimiter}"))
    };
    let utf16 =
        |text: &str| [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let cell = |place, text| format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    let sheet = [
        cell("A1", "Title"),
        cell("A3", "zip") + &cell("B3", "question"),
        cell("A4", "007") + &cell("B4", "Où, ça;\nlà?"),
        r#"<c r="A6" s="1"><v>42</v></c>"#.to_owned() + &cell("B6", "Très près du café"),
    ];
    let objects = [
        json!({"zip": "007", "question": "Où, ça;\nlà?"}),
        json!({"zip": "042", "question": "Très près du café"}),
    ];
    let forms: [(_, Vec<u8>); 12] = [
        ("clean.csv", CLEAN.into()),
        ("bom-crlf.csv", format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into()),
        ("utf16.txt", utf16(&delimited("\t"))),
        ("windows.csv", CLEAN.chars().map(|c| c as u8).collect()),
        ("semicolons.csv", format!("sep=;\n{}", delimited(";")).into()),
        ("tabs.tsv", delimited("\t").into()),
        ("blank-rows.csv", format!("\n,\n{}\n,,\n", CLEAN.replace("\n042", "\n\n,\n042")).into()),
        ("title.csv", format!("Question,\nAs of May\n\n{CLEAN}").into()),
        ("header.CSV", CLEAN.replace("zip,question", " ZIP , Question ").trim_end().into()),
        (
            "book.xlsx",
            workbook(&[
                r#"<row><c t="str"><v>Read me</v></c></row>"#,
                &(sheet.map(|cells| format!("<row>{cells}</row>")).concat()
                    + r#"<row><c t="str"><f>""</f><v></v></c></row>"#),
            ]),
        ),
        ("list.json", serde_json::to_vec_pretty(&objects).unwrap()),
        ("lines.jsonl", format!("{}\r\n\r\n{}", objects[0], objects[1]).into()),
    ];
    for (name, bytes) in forms {
        assert_eq!(read(&app, name, &bytes).await, expected, "{name}");
    }

    let bare = json!([["One, two; three", "echo: One, two; three"], ["[Four]", "echo: [Four]"]]);
    assert_eq!(read(&app, "plain.txt", b"One, two; three\r\n\r\n[Four]").await, bare);
    assert_eq!(read(&app, "one-column.csv", b"Question\nOne, two; three\n[Four]\n").await, bare);
}

#[tokio::test]
async fn a_last_column_needs_no_heading() {
    let app = with_echo().await;
    let row = |cells: &[&str]| {
        format!(
            "<row>{}</row>",
            cells.iter().map(|cell| format!(r#"<c t="str"><v>{cell}</v></c>"#)).collect::<String>()
        )
    };
    let sheet =
        row(&["Input"]) + &row(&["id", "question"]) + &row(&["1", "Why"]) + &row(&["2", "When", "check"]);
    for (name, bytes) in
        [("a.csv", &b"id,question,\n1,Why,\n2,When,check\n"[..]), ("a.xlsx", &workbook(&[&sheet]))]
    {
        assert_eq!(
            read(&app, name, bytes).await,
            json!([["1", "Why", "", "echo: Why"], ["2", "When", "check", "echo: When"]]),
            "{name}"
        );
    }
}

#[tokio::test]
async fn a_bad_file_is_refused_with_its_line_before_anything_is_stored() {
    let mut app = App::start(Mode::Embedded).await;
    let no_fields = json!({});
    for (name, content, fields, cause) in [
        (
            "a.csv",
            "id,question\n1,\"a\nb\"\n\n2,b,c\n",
            &no_fields,
            "line 5: it has 3 cells, and the header has 2",
        ),
        ("a.csv", "id,question\r\n1,a\r\n2,\"b\r\n3,c\r\n", &no_fields, "line 3: a quote is never closed"),
        (
            "a.csv",
            "id,question,\n1,a,note\n2,b,c,\n",
            &no_fields,
            "line 3: it has 4 cells, and the header has 3",
        ),
        ("a.csv", "id,question\n1, \n2\n", &no_fields, "line 2: its question is empty, and no other row"),
        (
            "a.csv",
            "Custom ID,question\nx,a\ny,b\nx,c\n",
            &no_fields,
            "line 4: custom_id `x` is also on line 2",
        ),
        ("a.csv", "name,city\nAda,Oslo\n", &no_fields, "the columns are: name, city"),
        ("a.csv", "question,prompt\na,b\n", &no_fields, "not clear"),
        ("a.csv", "name,city\nAda,Oslo\n", &json!({"column": "town"}), "`town`, which is no column"),
        (
            "a.csv",
            "Title\nname,city\nAda,Oslo\n",
            &json!({"prompts": {"p": "{{name}} {{town}}"}}),
            "line 2: prompts.p names `town`",
        ),
        ("a.csv", "name\nAda\n", &json!({"prompts": {"p": "Hello"}}), "names no column"),
        ("a.csv", "question\n", &no_fields, "no rows"),
        ("a.jsonl", "{\"content\": \"a\"}\n\n{\"content\": \n", &no_fields, "line 3: it is not valid JSON"),
        (
            "a.jsonl",
            "{\"a\": 1}\n{\"b\": 2}\n",
            &json!({"prompts": {"p": "{{a}}{{b}}"}}),
            "line 1: it has no `b`",
        ),
        ("a.json", "[\"a\",\n\"b\",\n]", &no_fields, "line 3: it is not valid JSON"),
        ("a.xlsx", "PK\x03\x04broken", &no_fields, "xlsx"),
        ("a.xls", "\x01\x02\x03", &no_fields, "is not CSV"),
        ("a.xls", "<html>\n<table>", &no_fields, "is not CSV"),
    ] {
        post(&app, name, content.as_bytes(), fields.clone()).await.expect_error(422, cause);
    }
    post(&app, "a.txt", "q\n".repeat(1_000_001).as_bytes(), json!({}))
        .await
        .expect_error(413, "1000000 rows");

    let unsaved = workbook(&[r#"<row><c t="str"><v>question</v></c></row><row><c><f>B2</f><v/></c></row>"#]);
    post(&app, "a.xlsx", &unsaved, json!({})).await.expect_error(422, "line 2: the formula in column 1");

    // An archive that says of itself that it holds 2 GB.
    let mut bomb = workbook(&[""]);
    let entry = bomb.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    bomb[entry + 27] = 0x7f;
    post(&app, "a.xlsx", &bomb, json!({})).await.expect_error(413, "unzipped");
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM batches"), 0);
    assert!(!app.provider.has_call().await);
}
