"""Attachments as Office and a camera save them, and what the model is given of each."""

import base64
import io
import random
from typing import Any

import docx
import pptx
from conftest import Model, Terminal
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from msoffcrypto.format.ooxml import OOXMLFile
from PIL import Image
from test_batch_files import saved, workbook, zipped

EXIF_ORIENTATION = 0x0112


def text_of(terminal: Terminal, name: str, content: bytes) -> str:
    code, answer, notes = terminal.run("ask", "--provider=echo", "--with", terminal.save(name, content), "Q")
    assert code == 0, notes
    return answer.split(f'<file name="{name}">\n')[1].split("\n</file>")[0].strip()


def image_sent(terminal: Terminal, model: Model, name: str, content: bytes) -> bytes:
    reply = model.reply().text("A cat").end()
    assert terminal.run("ask", "--with", terminal.save(name, content), "Q")[0] == 0
    [source] = [part["source"] for part in reply.request()["messages"][0]["content"] if "source" in part]
    sent = base64.b64decode(source["data"])
    assert Image.open(io.BytesIO(sent)).get_format_mimetype() == source["media_type"]
    assert len(source["data"]) <= 5_000_000
    return sent


def test_a_word_document_keeps_its_headings_lists_and_tables(terminal: Terminal) -> None:
    document = docx.Document()
    document.add_heading("Prices", 2)
    document.add_paragraph("Fish & chips <cost> ").add_run("£5").bold = True
    document.add_paragraph("Salt\tand vinegar", style="List Bullet")
    for cell, text in zip(document.add_table(1, 2).rows[0].cells, ["Cod", "Two\nlines"], strict=True):
        cell.text = text
    document.sections[0].footer.paragraphs[0].text = "Draft"
    assert text_of(terminal, "a.docx", saved(document.save)).splitlines() == [
        "## Prices",
        "Fish & chips <cost> £5",
        "- Salt\tand vinegar",
        "| Cod | Two lines |",
        "",
        "## Page footer",
        "Draft",
    ]


def test_formatting_that_changes_the_meaning_is_kept(terminal: Terminal) -> None:
    document = docx.Document()
    paragraph = document.add_paragraph("10")
    paragraph.add_run("6").font.superscript = True
    paragraph.add_run(" for ")
    paragraph.add_run("100").font.strike = True
    paragraph.add_run("secret").font.hidden = True
    paragraph.add_run(" 80 ").element.append(
        parse_xml(f'<w:sym {nsdecls("w")} w:font="Symbol" w:char="F06D"/>')
    )
    half = "<m:f><m:num><m:r><m:t>1</m:t></m:r></m:num><m:den><m:r><m:t>2</m:t></m:r></m:den></m:f>"
    document.add_paragraph()._p.append(parse_xml(f"<m:oMath {nsdecls('m')}>{half}</m:oMath>"))
    first, second, third = document.add_table(1, 3).rows[0].cells
    first.merge(second).text, third.text = "Name", "Age"
    text = text_of(terminal, "a.docx", saved(document.save))
    assert text == "10^6 for ~~100~~ 80 μ\n(1)/(2)\n| Name | | Age |"


def test_slides_come_in_the_order_of_the_show_with_their_notes(terminal: Terminal) -> None:
    deck = pptx.Presentation()
    for title in ("Second", "First"):
        slide = deck.slides.add_slide(deck.slide_layouts[5])
        slide.shapes.title.text = title
    slide.notes_slide.notes_text_frame.text = "Smile"
    order: Any = deck.slides._sldIdLst
    order.append(order[0])
    lines = text_of(terminal, "a.pptx", saved(deck.save)).split("\n")
    assert [line for line in lines if line] == [
        *("## Slide 1", "First", "### Notes on slide 1", "Smile"),
        *("## Slide 2", "Second"),
    ]


def test_a_workbook_gives_all_its_sheets(terminal: Terminal) -> None:
    for extension in ("xlsx", "xls", "ods"):
        content = workbook(extension, {"Jan": [["Cod, fresh", 4.5]], "Feb": [["Eel"]]})
        text = text_of(terminal, f"a.{extension}", content)
        assert text == '## Sheet: Jan\n"Cod, fresh",4.5\n\n## Sheet: Feb\nEel', extension
    unsaved = workbook("xlsx", {"One": [["Total", "=1+1"]]})
    assert "no saved value" in text_of(terminal, "a.xlsx", unsaved)


def test_a_text_in_a_code_page_or_on_a_pipe(terminal: Terminal) -> None:
    ask = ["ask", "--provider=echo", "Q"]
    _, answer, notes = terminal.run(*ask, "--with", terminal.save("a.txt", b"Is \xa325 much?"))
    assert "£25" in answer and "read as windows-1252" in notes
    _, answer, notes = terminal.run(*ask, "--with=a.txt", "--encoding=cp1250")
    assert "Ł25" in answer and "read as" not in notes
    assert "Piped words" in terminal.run(*ask, "--with", "-", piped=b"Piped words")[1]
    _, answer, notes = terminal.run(*ask, piped=b"Piped words")
    assert answer == "echo: Q\n" and "--with -" in notes
    assert "--with -" not in terminal.run(*ask)[2]


def test_a_large_photo_is_scaled_down_and_turned_upright(terminal: Terminal, model: Model) -> None:
    photo = Image.frombytes("RGB", (4000, 3000), random.Random(1).randbytes(36_000_000))
    photo.paste("red", (0, 0, 500, 500))
    exif = Image.Exif()
    exif[EXIF_ORIENTATION] = 6
    content = saved(lambda file: photo.save(file, "JPEG", quality=80, exif=exif))
    assert len(content) > 7_000_000
    sent = Image.open(io.BytesIO(image_sent(terminal, model, "a.jpg", content)))
    red, green, blue = sent.getpixel((1500, 30))
    assert sent.size == (1536, 2048) and red > 240 and green + blue < 30


def test_a_small_image_is_untouched_and_a_bitmap_is_converted(terminal: Terminal, model: Model) -> None:
    image = Image.new("RGB", (30, 20), "blue")
    png = saved(lambda file: image.save(file, "PNG"))
    assert image_sent(terminal, model, "a.png", png) == png
    bitmap = saved(lambda file: image.save(file, "BMP"))
    assert Image.open(io.BytesIO(image_sent(terminal, model, "a.bmp", bitmap))).size == (30, 20)
    clear = saved(lambda file: Image.new("RGBA", (9000, 9)).save(file, "PNG"))
    sent = Image.open(io.BytesIO(image_sent(terminal, model, "wide.png", clear)))
    assert sent.width == 2048 and sent.getpixel((0, 0)) == (255, 255, 255)


def test_a_file_that_the_model_cannot_be_given_is_refused_with_what_to_do(terminal: Terminal) -> None:
    empty = saved(docx.Document().save)
    endless = "<document><p><t>" + "a" * (9 << 20) + "</t></p></document>"
    for name, content, cause in [
        ("a.heic", b"\0\0\0\x18ftypheic\0\0\0\0mif1heic" + bytes(99), "save it as JPEG or PNG"),
        ("a.tif", saved(lambda file: Image.new("L", (9, 9)).save(file, "TIFF")), "save it as JPEG or PNG"),
        ("a.doc", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(999), "save it as docx or PDF"),
        ("locked.docx", saved(lambda file: OOXMLFile(io.BytesIO(empty)).encrypt("a", file)), "password"),
        ("empty.docx", empty, "it has no text"),
        ("cut.docx", empty[:5000], "not a readable Office file"),
        ("endless.docx", zipped({"word/document.xml": endless}), "past the limit of 8 MiB"),
    ]:
        code, _, notes = terminal.run("ask", "--with", terminal.save(name, content), "Q")
        assert code == 1 and cause in notes and name in notes, notes
