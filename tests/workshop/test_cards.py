"""The cards that carry the experts' links."""

import base64

from finpop.workshop import sheet


def test_a_card_holds_its_link_and_a_picture_of_it():
    link = "http://127.0.0.1:8600/abc/"
    page, picture = sheet.cards({"Expert <A>": link}), sheet.qr_code(link)
    assert link in page and picture in page and "Expert &lt;A&gt;" in page
    assert base64.b64decode(picture.partition(",")[2]).startswith(b"\x89PNG")
