"""The command as a process: whom it answers, and how it ends."""

import re
import signal
import socket
from pathlib import Path

import pytest

from tests.review.reviewing import column, run, serving


def verdict(server, fid, **change):
    body = {"run": server.ask("results")[1]["run"], "tab": "t", "layer": "changes", "id": fid}
    return server.ask("judge", **body, change=change)


def test_it_answers_only_its_own_page_and_ends_on_ctrl_c(toy):
    run(toy)
    with serving() as server:
        host, token = server.parts.netloc, server.parts.path
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w-]{32}/", server.address)
        assert server.get("")[0] == server.get("main.js", Origin=f"http://{host}")[0] == 200
        for path in ("/", "/main.js", "/api/results", f"{token[:-2]}/", "/%C3%A9/"):
            assert server.get(path)[0] == 403
        for header in ({"Host": "example.test"}, {"Origin": "null"}, {"Origin": "http://a.test"}):
            assert (
                server.get("", **header)[0] == server.get("api/results", "{}", **header)[0] == 403
            )
        for path in ("summary.json", "../app.py", "%2e%2e/app.py", "exports/../changes.gpkg"):
            assert server.get(path)[0] == 404
        assert (
            server.get("api/judge", "{")[0] == server.ask("layer", layer="layer_styles")[0] == 400
        )
        assert verdict(server, 1, verdict="maybe")[0] == verdict(server, 99, note="a")[0] == 400
        assert not Path("changes/verdicts.sqlite").exists()
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(20) == 0 and "Traceback" not in server.process.stderr.read()


def test_a_saved_verdict_survives_a_kill_and_a_new_run_under_the_server(toy):
    run(toy)
    with serving() as server:
        assert verdict(server, 1, verdict="accepted")[0] == 200
    with serving("changes", "--port", str(server.parts.port)) as server:
        old = server.ask("results")[1]["run"]
        run(toy, overwrite=True, threshold=0.6)
        assert server.ask("progress", run=old)[1]["replaced"]
        assert verdict(server, 2, verdict="unsure")[1]["counts"]["changes"]["accepted"] == 1
        server.process.terminate()
        assert server.process.wait(20) == 0
    assert sorted(filter(None, column())) == ["accepted", "unsure"]


@pytest.mark.parametrize(
    ("folder", "fault"),
    [("nowhere", "Check the path"), (".", "no finished results"), ("pre.tif", "Name its folder")],
)
def test_what_is_no_result_is_refused(cli, folder, fault):
    Path("pre.tif").touch()
    status, out, error = cli("review", folder)
    assert (status, out) == (2, "") and fault in error


def test_a_port_in_use_is_refused(cli, toy):
    run(toy)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, error = cli("review", "changes", "--port", taken.getsockname()[1])
    assert status == 2 and "0 for any free port" in error
