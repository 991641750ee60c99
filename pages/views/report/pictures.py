"""Pictures of the charts for the Word report. The visitor's browser draws them, so no renderer has to be installed."""

import base64
import threading
from dataclasses import dataclass, field

import plotly.graph_objects as go
import streamlit as st
from plotly.offline import get_plotlyjs

from finpop.presenting import word

PATIENCE = 60
_DRAW = """
export default function ({data, setTriggerValue}) {
  let left = false;
  (async () => {
    const drawn = {};
    for (const [name, json] of Object.entries(data)) {
      const figure = JSON.parse(json), size = {width: 860, height: figure.layout.height || 400};
      drawn[name] = await Plotly.toImage(figure, {format: 'png', scale: 2, ...size}).catch(() => '');
      if (left) return;
    }
    setTriggerValue('drawn', drawn);
  })();
  return () => { left = true; };
}
"""


@dataclass
class Pictures:
    """A download's thread can wait for these, though it cannot see the session."""

    by_name: dict[str, bytes] = field(default_factory=dict)
    ready: threading.Event = field(default_factory=threading.Event)

    def when_ready(self) -> dict[str, bytes]:
        self.ready.wait(PATIENCE)
        return dict(self.by_name)


def _arrived(pictures: Pictures, key: str) -> None:
    """They may come after the visitor has left the page."""
    for name, address in (st.session_state.get(key, {}).get("drawn") or {}).items():
        pictures.by_name[name] = base64.b64decode(address.partition(",")[2])


def awaited() -> Pictures:
    """The visitor's pictures, which are not ready until `draw` has found them all."""
    pictures: Pictures = st.session_state.setdefault("_pictures", Pictures())
    pictures.ready.clear()
    return pictures


@st.fragment
def draw(charts: list[go.Figure]) -> None:
    """Asks the browser for those that it lacks. As a fragment, their arrival does not clear the page's messages."""
    pictures = awaited()
    wanted = dict(map(word.printable, charts))
    pictures.by_name = {name: picture for name, picture in pictures.by_name.items() if name in wanted}
    missing = {name: chart for name, chart in wanted.items() if name not in pictures.by_name}
    if not missing:
        pictures.ready.set()
        return
    key = f"_drawing {hash(tuple(missing))}"
    component = st.components.v2.component("chart_pictures", js=f"{get_plotlyjs()};\n{_DRAW}")
    component(key=key, data=missing, on_drawn_change=lambda: _arrived(pictures, key))
    st.caption("Drawing the charts for Word ...")
