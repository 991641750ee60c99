"""The account that started finpop reaches all its work from any browser. Nobody else does."""

import io
import re
import subprocess
import zipfile

from tests.browser.driving import Server


def test_the_launchers_link_lists_reopens_and_forgets_the_work_of_other_browsers(visit, tmp_path):
    (tmp_path / "pay.csv").write_text("pay\n1\n5\n6\n")
    with Server(tmp_path / "home") as server:
        visit("data", at=server).upload("Your sample", tmp_path / "pay.csv").sees("A sample of 3 units")
        again = subprocess.run(server.command[:-2], env=server.environment, capture_output=True, text=True, timeout=60)
        assert "running already" in again.stdout
        [key] = re.findall(rf"{server.url}/(\?key=\w+)", again.stdout)
        stranger = visit("?key=" + "0" * 32, at=server).sees("start finpop again")
        assert "pay.csv" not in stranger.text() and "computer's disk" not in stranger.go("Data").text()

        owner = visit(key, at=server).sees("pay.csv ·")
        assert "key" not in owner.page.url
        owner.click("Rename").type("Its name", "Pay gap").sees("Pay gap ·")
        owner.open().click("Reopen").ask("pay", "Mean").sees("The mean pay is 4")
        with zipfile.ZipFile(io.BytesIO(owner.go("Report").download("Report (Word)"))) as report:
            assert report.read("word/media/image1.png").startswith(b"\x89PNG")
            assert re.search(r'descr="[^"]*Mean pay', report.read("word/document.xml").decode())

        stranger.upload("Your sample", tmp_path / "pay.csv").sees("A sample of 3 units")
        owner.click("Forget my work").click("Forget everything").sees("nothing to report")
        assert not list(server.home.rglob("*.parquet"))
