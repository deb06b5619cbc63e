"""Runs the report command for the upload page, and turns its files into links."""

import base64
import io
import subprocess
import sys
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from hhlib.support.errors import InputError


def download(label: str, name: str, content: bytes) -> str:
    """Voila serves no files, so the link holds the content itself."""
    address = "data:application/octet-stream;base64," + base64.b64encode(content).decode()
    return f"<a download='{name}' href='{address}'>{label}</a>"


class ReportRun:
    """One run of the report command, so that the result is the one that it gives."""

    def __init__(self) -> None:
        self.stopped = False
        self._process: subprocess.Popen | None = None

    def stop(self) -> None:
        self.stopped = True
        if self._process:
            self._process.terminate()

    def links(
        self,
        settings: dict[str, Any],
        folder: Path,
        advance: Callable[[], None],
        announce: Callable[[str], None],
    ) -> str:
        """`advance` is called as each section ends, and `announce` with any long wait's notice."""
        (folder / "study.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
        command = [sys.executable, "-X", "utf8", "-m", "hhlib", "report", "study.yaml"]
        said = ""
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
        ) as self._process:
            if self.stopped:
                self.stop()
            for line in self._process.stdout or ():
                said += line
                if self.stopped:
                    continue
                if line.startswith("  study: "):
                    advance()
                elif line.startswith("  study/"):
                    announce(line.partition(": ")[2].strip())
        if self.stopped:
            return ""
        if self._process.returncode:
            raise InputError(f"The report failed. {said.rpartition('hhlib: ')[2][-1500:]}")
        made = folder / "outputs" / "study"
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
            for table in sorted((made / "tables").iterdir()):
                packed.write(table, table.name)
        files = [
            ("the Word file", "manuscript.docx", (made / "manuscript.docx").read_bytes()),
            ("the report (HTML)", "report.html", (made / "report.html").read_bytes()),
            ("every table (ZIP)", "tables.zip", archive.getvalue()),
        ]
        return " · ".join(download(f"Download {what}", name, held) for what, name, held in files)
