"""The answering app on loopback: what a token shows, and what is kept."""

import http.client
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest

from finpop.workshop import serving, store
from finpop.workshop.server import AnsweringApp
from finpop.workshop.store import Store
from tests.workshop.building import around, convened


class Room:
    def __init__(self, app, experts):
        self.app, self.store = app, app.store
        self.meeting = self.store.exchange(convened(experts=experts))
        self.tokens = [self.store.invite(self.meeting, expert.key) for expert in self.meeting.experts]
        self.topic = self.meeting.topics[0].key

    def request(self, path, body=None, **headers):
        connection = http.client.HTTPConnection(*self.app.server_address, timeout=60)
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def keep(self, expert, typed, key="1", number=1):
        message = json.dumps({"typed": typed, "keep": key, "round": number})
        return json.loads(self.request(f"/{self.tokens[expert]}/{self.topic}", message)[1])

    def seen_by(self, expert):
        return "".join(self.request(f"/{self.tokens[expert]}/{page}")[1] for page in ("", self.topic))

    def answers(self):
        return self.store.collect(self.meeting).topics[0].answers

    def reveal(self, **changes):
        self.meeting = self.store.exchange(replace(self.meeting.revealing(self.meeting.topics[0]), **changes))


@pytest.fixture
def room(tmp_path, monkeypatch):
    monkeypatch.setenv("FINPOP_HOME", str(tmp_path))
    with AnsweringApp(Store(store.usual_path()).create(), "127.0.0.1", 0) as app:
        threading.Thread(target=app.serve_forever, args=(0.01,), daemon=True).start()
        yield Room(app, [f"Person {at}" for at in range(20)])
        app.shutdown()


def test_no_token_and_a_withdrawn_token_show_nothing(room):
    withdrawn = room.tokens[0]
    assert "wage" in room.seen_by(0)
    room.store.withdraw(room.meeting, room.meeting.experts[0].key)
    replaced, room.tokens[1] = room.tokens[1], room.store.invite(room.meeting, room.meeting.experts[1].key)
    paths = ["/", "/sheet.js", f"/{'A' * 22}/", f"/{withdrawn}/", f"/{replaced}/", f"/{room.tokens[1]}/device.html"]
    assert {room.request(path) for path in paths} == {
        (404, "There is nothing here. Ask the facilitator for your link.")
    }
    assert (
        room.request(f"/{withdrawn}/{room.topic}", json.dumps({"typed": around(5), "keep": "1", "round": 1}))[0] == 404
    )
    assert room.answers() == [] and "wage" in room.seen_by(1)


def test_others_answers_are_seen_only_once_revealed_and_by_letter_if_so_chosen(room):
    assert room.keep(0, around(61357, reason="<i>my secret")) == {"kept": True}
    assert "61357" in room.seen_by(0)
    assert not any(words in room.seen_by(1) for words in ("61357", "secret", "Person 0"))
    room.reveal(anonymous=True)
    assert "&lt;i&gt;my secret" in room.seen_by(1) and "Person 0" not in room.seen_by(1)
    room.meeting = room.store.exchange(room.meeting.with_topic(room.meeting.topics[0].with_next_round()))
    assert room.keep(0, around(5, reason="second thoughts"), "2", 2) == {"kept": True}
    assert "second thoughts" not in room.seen_by(1)


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ({**around(5), "low.0": "900"}, "is not above"),
        ({"low.0": "1"}, "Still to fill in"),
        (around(5, reason="x" * 2001), "too long"),
        (around(5, reason="\ud800"), "cannot be kept"),
        ({**around(5), "open": "maybe"}, "not on offer"),
        ({**around(5), "best.0": 5}, "shape"),
        ([], "shape"),
    ],
)
def test_the_server_validates_an_answer_again(room, typed, words):
    assert words in room.keep(0, typed)["refused"]
    assert room.answers() == []


def test_what_a_device_sends_is_bounded(room):
    path = f"/{room.tokens[0]}/{room.topic}"
    assert room.request(path, "", **{"Content-Length": "100001"})[0] == 413
    assert room.request(path, "not json")[0] == 400
    replies = [room.keep(0, around(5, unasked="x"), f"{at:x}") for at in range(store.MOST_REVISIONS + 1)]
    assert "times in this round" in replies[-1]["refused"]
    assert [answer.typed for answer in room.answers()] == [around(5)] * store.MOST_REVISIONS


def test_an_answer_is_in_the_round_or_refused_and_one_sent_twice_is_kept_once(room):
    # The facilitator's copy has not collected this answer when the round is closed.
    assert room.keep(0, around(5)) == {"kept": True}
    room.reveal()
    assert room.keep(0, around(5)) == {"kept": True}
    assert "has closed" in room.keep(1, around(6))["refused"]
    assert [answer.typed for answer in room.meeting.topics[0].rounds[0].answers] == [around(5)]


def test_an_older_copy_of_the_meeting_catches_up_with_a_later_round(room):
    older = room.meeting
    room.reveal()
    room.store.exchange(room.meeting.with_topic(room.meeting.topics[0].with_next_round()))
    room.keep(0, around(5), number=2)
    assert [len(each.answers) for each in room.store.exchange(older).topics[0].rounds] == [0, 1]


def test_twenty_answers_at_once_are_all_kept(room):
    with ThreadPoolExecutor(20) as threads:
        assert list(threads.map(lambda at: room.keep(at, around(at)), range(20))) == [{"kept": True}] * 20
    by_expert = {answer.expert: answer.typed for answer in room.answers()}
    assert by_expert == {expert.key: around(at) for at, expert in enumerate(room.meeting.experts)}


def test_forgetting_a_meeting_leaves_none_of_it_on_disk(room):
    room.keep(0, around(5, reason="my secret"))
    store.forget(room.meeting.key)
    assert b"secret" not in room.store.path.read_bytes() and b"Person" not in room.store.path.read_bytes()
    assert room.request(f"/{room.tokens[0]}/")[0] == 404


def test_forgetting_one_meeting_spares_another_and_forgetting_all_spares_none(room):
    room.keep(0, around(5, reason="my secret"))
    store.forget(room.store.exchange(convened()).key)
    assert len(room.answers()) == 1 and "wage" in room.seen_by(0)
    store.forget_all()
    assert not any(words.encode() in room.store.path.read_bytes() for words in ("secret", "Person", room.tokens[0]))


def test_starting_and_finding_this_computers_address_ask_nobody(tmp_path, monkeypatch):
    def forbidden(*arguments):
        pytest.fail(f"the network was asked about {arguments}")

    for name in ("getaddrinfo", "getfqdn", "gethostbyname", "gethostbyaddr"):
        monkeypatch.setattr(socket, name, forbidden)
    for name in ("connect", "connect_ex", "sendto"):
        monkeypatch.setattr(socket.socket, name, forbidden)
    service = serving.Service(Store(tmp_path / "answers"), serving.EVERY_NETWORK, 8600)
    AnsweringApp(service.store, "127.0.0.1", 0).server_close()
    own = {each.address for found in psutil.net_if_addrs().values() for each in found if each.family == socket.AF_INET}
    assert set(service.hosts()) <= own


def test_a_link_works_without_its_last_slash(room):
    connection = http.client.HTTPConnection(*room.app.server_address, timeout=60)
    connection.request("GET", f"/{room.tokens[0]}")
    assert connection.getresponse().getheader("Location") == f"/{room.tokens[0]}/"
    assert room.request(f"/{'A' * 22}")[0] == 404


def test_a_phones_hotspot_comes_before_a_virtual_adapter(monkeypatch):
    monkeypatch.setattr(serving, "_own_addresses", lambda: ["192.168.56.1", "172.17.0.1", "10.0.0.5", "172.20.10.2"])
    assert serving.network_addresses()[:2] == ["172.20.10.2", "10.0.0.5"]
