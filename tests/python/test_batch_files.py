"""A batch's file as other people's programs save it, and its results as they read them."""

import csv
import gzip
import io
import json
import struct
import zipfile
from collections.abc import Callable
from typing import Any

import openpyxl
import pandas
import pytest
import xlwt
from conftest import Model, Terminal
from msoffcrypto.format.ooxml import OOXMLFile

QUESTIONS = ['Is "£25" a lot, really?', "Où est\nle café?"]
FRAME = pandas.DataFrame({"id": ["007", "b"], "question": QUESTIONS})


def rows_of(terminal: Terminal, *arguments: str, piped: bytes | None = None) -> tuple[list[Any], str]:
    code, output, notes = terminal.run("batch", "--provider=echo", "--format=json", *arguments, piped=piped)
    assert code == 0, notes
    return json.loads(output), notes


def asked(terminal: Terminal, *arguments: str, piped: bytes | None = None) -> tuple[list[str], str]:
    rows, notes = rows_of(terminal, *arguments, piped=piped)
    answers = [row["content"] or row["outputs"]["a"] for row in rows]
    return [answer.removeprefix("echo: ") for answer in answers], notes


def refusal(terminal: Terminal, *arguments: str) -> str:
    code, _, notes = terminal.run("batch", "--provider=echo", *arguments)
    assert code == 1
    return notes


def saved(save: Callable[[io.BytesIO], Any]) -> bytes:
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def zipped(files: dict[str, bytes | str]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(extension: str, sheets: dict[str, list[list[Any]]]) -> bytes:
    if extension == "xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for line, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(line, column, cell)
        return saved(book.save)
    file = io.BytesIO()
    with pandas.ExcelWriter(file, engine={"xlsx": "openpyxl", "ods": "odf"}[extension]) as writer:
        for name, rows in sheets.items():
            pandas.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return file.getvalue()


def test_every_saved_form_of_a_table_asks_the_same(terminal: Terminal) -> None:
    text = FRAME.to_csv(index=False)
    records = FRAME.to_dict("records")
    cells = [list(FRAME.columns), *FRAME.values.tolist()]
    forms: dict[str, bytes | str] = {
        "windows.csv": text.encode("cp1252"),
        "mac.csv": text.replace("\n", "\r").encode("mac_roman"),
        "excel.tsv": FRAME.to_csv(index=False, sep="\t"),
        "backslash.csv": FRAME.to_csv(index=False, doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL),
        "padded.csv": text.replace('7,"', '7, "').replace('b,"', 'b,  "'),
        "titled.csv": "Report,2024\n" + text,
        "joined.csv": FRAME[:1].to_csv(index=False) + "\ufeff" + FRAME[1:].to_csv(index=False),
        "q.csv.gz": gzip.compress(text.encode()),
        "q.zip": zipped({"q.csv": text, "__MACOSX/._q.csv": "\0"}),
        "wrapped.json": json.dumps({"questions": records}),
        "reply.json": json.dumps({"message": "ok", "result": {"tags": ["a"], "items": records}}, indent=2),
        "texts.json": json.dumps({"questions": QUESTIONS}),
        "lists.json": json.dumps(FRAME.to_dict("list")),
        "sheets.json": json.dumps({"range": "A1:B3", "values": cells}),
        "exported.csv": "Exported by,Ann\nQuery,status = open\n\n" + text,
        "cells.json": json.dumps(cells),
        "polars.json": json.dumps({"columns": [{"name": n, "values": list(FRAME[n])} for n in FRAME]}),
        "viewer.json": json.dumps({"rows": [{"row_idx": n, "row": row} for n, row in enumerate(records)]}),
        "pretty.jsonl": "\n".join(json.dumps(row, indent=2) for row in records),
    }
    for orient in ("columns", "index", "records", "split", "table"):
        forms[f"{orient}.json"] = FRAME.to_json(orient=orient)
    for extension in ("xlsx", "xls", "ods"):
        forms[f"q.{extension}"] = workbook(extension, {"One": cells})
    for name, content in forms.items():
        assert asked(terminal, terminal.save(name, content))[0] == QUESTIONS, name
    for name in ("windows.csv", "q.csv.gz", "q.xlsx", "wrapped.json"):
        assert asked(terminal, "-", "--fresh", piped=(terminal.folder / name).read_bytes())[0] == QUESTIONS


@pytest.mark.parametrize(
    ("name", "content", "taken", "note", "choice", "chosen"),
    [
        ("a.csv", b"question\nIs \xa325 much?", ["Is £25 much?"], "--encoding", "cp1250", ["Is Ł25 much?"]),
        (
            "a.tsv",
            'id\tquestion\n1\t"Good\n2\tFine\n3\tSize 5"\n',
            ['"Good', "Fine", 'Size 5"'],
            "--quoting",
            "double",
            ["Good\n2\tFine\n3\tSize 5"],
        ),
        ("a.tsv", 'id\tquestion\n1\t"Hi"\n', ["Hi"], "--quoting", "none", ['"Hi"']),
        ("a.csv", "Input\nid,question\n1,Why\n", ["Why"], "--header-line", "2", ["Why"]),
        ("a.json", '{"train": ["A"], "test": ["B", "C"]}', ["A"], "--sheet", "test", ["B", "C"]),
        ("a.json", '{"question": "A", "choices": ["B"]}', ["A"], "--sheet", "choices", ["B"]),
        *(
            (
                f"a.{extension}",
                workbook(extension, {"Jan": [["question"], ["A"]], "Feb": [["question"], ["B"]]}),
                ["A"],
                "--sheet",
                "feb",
                ["B"],
            )
            for extension in ("xlsx", "xls", "ods")
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_a_doubt_is_told_and_the_other_reading_can_be_chosen(
    terminal: Terminal, name: str, content: bytes | str, taken: Any, note: str, choice: str, chosen: Any
) -> None:
    questions, notes = asked(terminal, terminal.save(name, content))
    assert questions == taken and f"with {note}" in notes
    questions, notes = asked(terminal, name, note, choice)
    assert questions == chosen and "Note:" not in notes


def test_nothing_in_a_cell_is_changed_or_lost_without_a_word(terminal: Terminal) -> None:
    terminal.save("sim.jsonl", '{"sim": 89441000301234567890, "note": NaN}')
    assert asked(terminal, "sim.jsonl", "--prompt=a={{sim}}{{note}}")[0] == ["89441000301234567890"]
    questions, notes = asked(terminal, terminal.save("stray.csv", "question\nçà\n".encode() + b"a\xffb\n"))
    assert questions == ["çà", "a\ufffdb"] and "line 3: a character that is not UTF-8" in notes
    assert asked(terminal, terminal.save("open.tsv", 'n\tquestion\n1\t"A, he\n2\tB\n'))[0] == ['"A, he', "B"]
    questions, notes = asked(terminal, terminal.save("said.csv", 'n,question\n1,"Hi" she said\n'))
    assert questions == ['"Hi" she said'] and "line 2" in notes
    assert "not clear" in refusal(
        terminal, terminal.save("kinds.csv", "n,kind,body\n1,question,A\n2,bug,B\n")
    )


def test_a_sentence_is_no_header_and_a_ragged_row_is_noted(terminal: Terminal) -> None:
    lines = ["Which is best: email, text, or phone?", "In Paris, what is there to see?"]
    assert asked(terminal, terminal.save("a.txt", "\n".join(lines)))[0] == lines
    assert "line 2 and 1 more" in asked(terminal, terminal.save("a.csv", "n,question,tag\n1,A\nB,c\n"))[1]
    assert asked(terminal, terminal.save("a.md", "| n | question |\n|---|---|\n| 1 |A|\n"))[0] == ["A"]
    terminal.save("a.json", json.dumps(FRAME.set_index("id").to_dict("tight")))
    assert [row["input"] for row in rows_of(terminal, "a.json")[0]] == FRAME.to_dict("records")


def test_a_file_with_no_header(terminal: Terminal) -> None:
    assert "--no-header" in refusal(terminal, terminal.save("bare.csv", "Why?\nWhen, then?\n"))
    assert asked(terminal, "bare.csv", "--no-header")[0] == ["Why?", "When, then?"]
    assert asked(terminal, terminal.save("two.csv", "1,A\n2,B\n"), "--no-header", "--column=2")[0] == [
        "A",
        "B",
    ]


def test_a_row_with_no_question_is_marked_and_the_others_are_answered(terminal: Terminal) -> None:
    many_blanks = "".join(f"{number}, \n" for number in range(2, 900))
    for name, content in {
        "a.csv": f"id,question\n1,A\n{many_blanks}900,B\n",
        "a.jsonl": '{"question": "A"}\n{"question": null}\n{"id": 3}\n{"question": "B"}',
    }.items():
        terminal.save(name, content)
        code, output, notes = terminal.run("batch", "--provider=echo", "--format=json", name)
        first, *blank, last = json.loads(output)
        assert (code, first["content"], last["content"]) == (3, "echo: A", "echo: B")
        assert {row["error"]["code"] for row in blank} == {"no_question"} and "not asked" in notes


def test_what_cannot_be_read_says_why(terminal: Terminal) -> None:
    plain = workbook("xlsx", {"One": [["question"], ["A"]]})
    locked = saved(lambda file: OOXMLFile(io.BytesIO(plain)).encrypt("secret", file))
    # The record that marks a password takes the place of one that has the same length.
    old = workbook("xls", {"One": [["question"], ["A"]]}).replace(b"\xe1\0\2\0\xb0\4", b"\x2f\0\2\0\0\0", 1)
    for name, content, cause in [
        ("a.xlsx", locked, "password"),
        ("a.xls", old, "password"),
        ("a.xlsb", zipped({"xl/workbook.bin": ""}), "save it as xlsx"),
        ("a.zip", zipped({"a.csv": "", "b.csv": ""}), "`a.csv`, `b.csv`; choose one with --sheet"),
        ("a.tar", saved(lambda file: FRAME.to_csv(file, compression="tar")), "tar archive"),
        ("a.csv.gz", gzip.compress(b"question\nA\n" * 99)[:-9], "cannot be unpacked"),
    ]:
        assert cause in refusal(terminal, terminal.save(name, content)), name


def test_a_small_file_that_stands_for_a_huge_table_is_refused(terminal: Terminal) -> None:
    row = '<table-row number-rows-repeated="999999999"><table-cell><p>question</p></table-cell></table-row>'
    texts = workbook("xls", {"One": [["é" * 30_000] * 200] * 100})
    # A cell's row and column are moved to the far corner of the sheet.
    cell = b"\xfd\0\x0a\0"
    far = workbook("xls", {"One": [["question"], ["A"]]}).replace(
        cell + struct.pack("<HH", 1, 0), cell + struct.pack("<HH", 65_535, 65_535)
    )
    for name, content in {
        "a.ods": zipped({"content.xml": f"<spreadsheet><table>{row}</table></spreadsheet>"}),
        "texts.xls": texts,
        "far.xls": far,
        "a.csv.gz": gzip.compress(b"\n" * (1 << 20)) * 201,
    }.items():
        assert "past the limit of 200 MiB" in refusal(terminal, terminal.save(name, content)), name


def test_results_are_in_the_format_that_their_name_says(terminal: Terminal) -> None:
    questions = ["=1+1", "Tab\there", *map(str, range(400)), "é" * 40_000]
    terminal.save("q.json", json.dumps(questions))
    for name in ("out.tsv", "out.json", "out.xlsx"):
        assert terminal.run("batch", "--provider=echo", "q.json", "-o", name)[0] == 0
    answers = [f"echo: {question}" for question in questions]
    assert list(pandas.read_csv(terminal.folder / "out.tsv", sep="\t")["answer"]) == answers
    assert [row["content"] for row in json.loads((terminal.folder / "out.json").read_text())] == answers
    _, *rows, longest = openpyxl.load_workbook(terminal.folder / "out.xlsx").active.iter_rows(max_col=2)
    assert [[cell.value for cell in row] for row in rows] == [[q, f"echo: {q}"] for q in questions[:-1]]
    assert {cell.data_type for row in rows for cell in row} == {"s"}
    assert len(longest[0].value) == 32_767 and "cut here" in longest[0].value
    assert "cannot be .ods" in refusal(terminal, "q.json", "-o", "out.ods")


def test_an_answer_that_is_cut_off_says_so(terminal: Terminal, model: Model) -> None:
    model.reply().text("Half an").end("max_tokens")
    model.reply().text("Whole.").end()
    code, output, notes = terminal.run("batch", terminal.save("q.txt", "A\nB"), "--concurrency=1")
    errors = {row["answer"]: row["error"] for row in csv.DictReader(io.StringIO(output))}
    assert errors == {"Half an": "cut_off: the answer stops at the limit on its tokens", "Whole.": ""}
    assert code == 0 and "2 of 2 rows done (1 cut off)" in notes


def test_a_dry_run_shows_the_cost_and_a_large_batch_is_shown_first(terminal: Terminal, askd: Any) -> None:
    prices = {"m": {"prices": {"input": 10, "output": 100}}}
    askd.put("/v1/providers/priced", {"kind": "echo", "default_model": "m", "models": prices})
    terminal.save("q.csv", "id,review\n" + f"1,{'x' * 395}\n" * 1000)
    command = ["batch", "q.csv", "--provider=priced", "--prompt=a=Rate {{review}}", "--max-tokens=200"]
    code, preview, _ = terminal.run(*command, "--dry-run")
    assert code == 0 and preview.splitlines() == [
        "Rows:     1000",
        "Columns:  id, review",
        f"Prompt:   Rate {'x' * 395}",
        "Model:    m on priced",
        "Estimate: $21.00 if each answer has 200 tokens, of which $1.00 is for about 100000 tokens of questions",
    ]
    assert askd.get("/v1/batches")["data"] == askd.get("/v1/files")["data"] == []
    assert terminal.run(*command)[2].startswith(preview)
    [batch] = askd.get("/v1/batches")["data"]
    assert (batch["filename"], batch["model"], batch["counts"]["completed"]) == ("q.csv", "m", 1000)
