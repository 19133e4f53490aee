import pytest


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes a script as the ipopt of the IDAES binaries, or of PATH."""
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    monkeypatch.setenv("PATH", str(tmp_path / "path" / "bin"))

    def write(body, home="idaes", name="ipopt"):
        script = tmp_path / home / "bin" / name
        script.parent.mkdir(parents=True, exist_ok=True)
        script.write_text(f"#!/bin/sh\n{body}\n")
        script.chmod(0o755)

    return write
