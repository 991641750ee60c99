"""Starting the dashboard on loopback and using it through Chromium. The benchmarks use this too."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from playwright.sync_api import TimeoutError as BrowserTimeout

ROOT = Path(__file__).resolve().parents[2]
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
ABOUT = "What do you want to know about?"
# Milliseconds to wait for a page. A shorter wait finds a failing test sooner.
PATIENCE = int(os.environ.get("FINPOP_PATIENCE", 45_000))
FAULT = "Something went wrong in finpop itself"
# True once the script has finished, nothing on the page is stale, and every chart is drawn.
SETTLED = """() => {
    const app = document.querySelector('[data-testid=stApp]');
    return app && app.dataset.testScriptState === 'notRunning' && app.dataset.testConnectionState === 'CONNECTED'
        && !!document.querySelector('h1') && !document.querySelector('[data-stale=true], [data-testid=stSkeleton]')
        && [...document.querySelectorAll('[data-testid=stPlotlyChart]')]
            .every(c => !c.offsetParent || c.querySelector('.main-svg'));
}"""


# Notes when the visitor last did something or a message last passed.
LISTEN = """
window.stirred = 0;
// An action is a press of a button or a link, a choice from a list, an upload, or filling in one box.
window.actions = 0;
addEventListener('click', event => {
    const pressed = event.composedPath().some(each => each.matches?.('button, a, summary, label, [role=option]'));
    window.actions += event.isTrusted && pressed;
}, true);
let filled = null;
addEventListener('input', event => {
    const [box] = event.composedPath();
    window.actions += box !== filled && !box.matches('[role=combobox], [type=checkbox], [type=radio]');
    filled = box;
}, true);
const stir = () => { window.stirred = performance.now(); };
for (const kind of ['pointerup', 'keydown', 'input', 'change', 'focusout']) addEventListener(kind, stir, true);
window.WebSocket = class extends WebSocket {
    constructor(...given) { super(...given); this.addEventListener('message', stir); }
    send(message) { stir(); super.send(message); }
};
"""
# One action can cause several runs, so the page must have stayed finished and undisturbed for a moment.
CALM = f"""() => {{
    if (!({SETTLED})()) window.stirred = performance.now();
    return performance.now() - window.stirred > 220;
}}"""
BROKEN = f"""() => !!document.querySelector('[data-testid=stException]')
    || [...document.querySelectorAll('[data-testid=stAlert]')].some(each => each.textContent.includes('{FAULT}'))"""


def figures(cell):
    return [float(each.replace(",", "")) for each in re.findall(r"-?[\d,]+\.?\d*", cell)]


def csv(name, content):
    return {"name": name, "mimeType": "text/csv", "buffer": content.encode() if isinstance(content, str) else content}


def find_chromium():
    """The headless shell comes first: it opens a profile without the work of a browser's own windows."""
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, (os.environ.get("FINPOP_CHROMIUM", ""), *names))), None)


class Server:
    def __init__(self, home, command=None, folder=ROOT, **environment):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.url, self.home, self.folder = f"http://127.0.0.1:{self.port}", Path(home), folder
        self.command = [
            *(command or [sys.executable, "-m", "finpop.launch"]),
            "--no-browser",
            "--port",
            str(self.port),
        ]
        self.environment = {**os.environ, "FINPOP_HOME": str(home), **environment}

    def start(self):
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(
            self.command, cwd=self.folder, env=self.environment, stdout=self._log, stderr=self._log
        )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(1200):
            try:
                direct.open(f"{self.url}/_stcore/health", timeout=2).close()
                return self
            except OSError:
                assert self.process.poll() is None, self.log()
                time.sleep(0.05)
        raise TimeoutError(self.log())

    def log(self):
        self._log.seek(0)
        return self._log.read()

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()
        self._log.close()


class Visitor:
    """One person's browser."""

    def __init__(self, browser, server, path="", size=(1280, 720), **context):
        viewport = {"width": size[0], "height": size[1]}
        self.context = browser.new_context(viewport=viewport, reduced_motion="reduce", **context)
        self.context.add_init_script(LISTEN)
        self.page, self.server, self.requests = self.context.new_page(), server, []
        self.page.set_default_timeout(PATIENCE)
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.open(path)

    def settle(self):
        self.page.wait_for_function(CALM, polling=40)
        assert not self.page.evaluate(BROKEN), self.server.log()[-3000:]
        return self

    def actions(self):
        """How many the visitor has taken since this was last asked."""
        return self.page.evaluate("() => { const count = window.actions; window.actions = 0; return count; }")

    def text(self):
        return self.page.get_by_test_id("stMain").inner_text()

    def sees(self, words):
        self.page.get_by_test_id("stMain").get_by_text(words).locator("visible=true").first.wait_for()
        return self.settle()

    def open(self, path=""):
        self.page.goto(f"{self.server.url}/{path}")
        return self.settle()

    def go(self, name):
        self.page.get_by_test_id("stSidebarNav").get_by_role("link", name=name).click()
        self.page.wait_for_function("name => document.title.startsWith(name)", arg=name)
        return self.settle()

    def control(self, name):
        return (
            self.page.locator("button, summary, a, [data-testid=stCheckbox] label")
            .filter(has=self.page.get_by_text(name, exact=True))
            .locator("visible=true")
            .first
        )

    def click(self, name):
        self.control(name).click()
        return self.settle()

    def choose(self, label, option):
        box = self.page.get_by_role("combobox", name=label).first
        # A column is listed with its label, if it has one.
        named = re.compile(f"^{re.escape(option).replace('/', '.')}( · .*)?$")
        # The list closes if the page scrolls or redraws under it, so it is opened again as a person would.
        for attempt in range(4):
            box.scroll_into_view_if_needed()
            box.click()
            box.fill(option)
            try:
                self.page.get_by_role("option", name=named).first.click(timeout=4000)
                break
            except BrowserTimeout:
                if attempt == 3:
                    raise
                box.blur()
                self.settle()
        self.settle()
        if self.page.get_by_role("listbox").count():
            self.page.keyboard.press("Escape")
        return self.settle()

    def ask(self, variable, statistic=None, by=None):
        """Put a question on Estimate."""
        for label, option in ((ABOUT, variable), ("What to estimate", statistic), ("For each group of", by)):
            if option:
                self.choose(label, option)
        return self

    def within(self, popover, act):
        """Open a popover, do something there, and close it."""
        act(self.click(popover))
        self.page.keyboard.press("Escape")
        return self.settle()

    def search(self, label, words):
        """Look for an option in a list that is too long to be shown whole."""
        box = self.page.get_by_role("combobox", name=label).first
        box.click()
        box.clear()
        box.fill(words)
        self.page.locator("[role=option][data-key=__creatable__]").click()
        return self.settle()

    def type(self, label, value, key="Enter"):
        box = self.page.locator("input, textarea").and_(self.page.get_by_label(label)).first
        box.fill(str(value))
        box.press(key)
        return self.settle()

    def slide(self, label, key="ArrowRight", times=1):
        for _ in range(times):
            self.page.get_by_role("slider", name=label).first.press(key)
        self.page.wait_for_timeout(300)
        return self.settle()

    def upload(self, label, file):
        uploader = self.page.get_by_test_id("stFileUploader").filter(has_text=label)
        with self.page.expect_response(lambda response: "upload_file" in response.url):
            uploader.locator("input[type=file]").set_input_files(file)
        self.page.wait_for_timeout(300)
        return self.settle()

    def download(self, name):
        with self.page.expect_download() as started:
            self.control(name).click()
        return Path(started.value.path()).read_bytes()

    def table(self, name):
        rows = (
            self.page.get_by_role("group", name=name)
            .first.locator("tr")
            .evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")
        )
        return {row[0]: dict(zip(rows[0], row, strict=True)) for row in rows[1:]}
