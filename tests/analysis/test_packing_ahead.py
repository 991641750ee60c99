from dataclasses import replace

import pandas as pd

from finpop.analysis import saved
from finpop.analysis.analysis import Analysis
from finpop.analysis.autosave import Autosave

TOKEN = "a" * 32


def test_a_table_packed_ahead_is_packed_once_and_never_stands_in_for_another(tmp_path, monkeypatch):
    monkeypatch.setenv("FINPOP_HOME", str(tmp_path))
    packed = []
    pack = saved.packed
    monkeypatch.setattr(saved, "packed", lambda frame: packed.append(frame) or pack(frame))
    work = Analysis("first", pd.DataFrame({"y": [1, 2], "g": ["a", None]}))
    store = Autosave(TOKEN)
    store.expect(work.data)
    store.save(work)
    assert len(packed) == 1 and Autosave(TOKEN).news().data.equals(work.data)

    other = replace(work, data=pd.DataFrame({"y": [3.5, 4]}))
    store.expect(work.data)
    store.save(other)
    assert Autosave(TOKEN).news().data.equals(other.data)
