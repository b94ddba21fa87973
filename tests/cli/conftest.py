import pytest

from xinterp.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in the test's folder, for its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = 0
        try:
            main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
