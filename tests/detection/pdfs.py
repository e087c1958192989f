"""Small PDF files."""

import io

from pypdf import PdfWriter
from pypdf.generic import DecodedStreamObject, DictionaryObject, NameObject


def pdf(*pages, producer="Writer 1", password=None):
    """A page is a line of text, or bytes of drawing instructions."""
    writer = PdfWriter()
    names = {"/Type": "/Font", "/Subtype": "/Type1", "/BaseFont": "/Helvetica"}
    font = DictionaryObject({NameObject(key): NameObject(name) for key, name in names.items()})
    fonts = DictionaryObject({NameObject("/Font"): DictionaryObject({NameObject("/F"): font})})
    for text in pages:
        page, stream = writer.add_blank_page(200, 200), DecodedStreamObject()
        stream.set_data(text if isinstance(text, bytes) else f"BT /F 9 Tf ({text}) Tj ET".encode())
        page[NameObject("/Resources")] = fonts
        page.replace_contents(stream.flate_encode())
    writer.add_metadata({"/Producer": producer})
    if password:
        writer.encrypt(password, algorithm="RC4-128")
    writer.write(file := io.BytesIO())
    return file.getvalue()
