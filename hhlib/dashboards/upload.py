"""A file picker that refuses a file past the limit, and sends the rest in pieces.

ipywidgets' own picker sends one message, which the server drops in silence if it is large.
"""

from collections.abc import Callable
from typing import Any

import anywidget
import traitlets

UPLOAD_LIMIT = 100_000_000


class Upload(anywidget.AnyWidget):
    _esm = """
    const PIECE = 2 ** 21;
    function render({ model, el }) {
      const input = Object.assign(document.createElement("input"), { type: "file" });
      input.setAttribute("aria-label", model.get("label"));
      input.addEventListener("change", async () => {
        const file = input.files[0];
        if (!file) return;
        const about = { name: file.name, size: file.size };
        if (file.size > model.get("limit") || !file.size) model.send({ ...about, at: 0 });
        else for (let at = 0; at < file.size; at += PIECE) {
          model.send({ ...about, at }, undefined, [await file.slice(at, at + PIECE).arrayBuffer()]);
        }
      });
      // Otherwise a corrected file of the same name would not count as a change.
      input.addEventListener("click", () => { input.value = ""; });
      el.append(input);
    }
    export default { render };
    """
    label = traitlets.Unicode("Your study's file").tag(sync=True)
    limit = traitlets.Int(UPLOAD_LIMIT).tag(sync=True)

    def __init__(self, receive: Callable[[str, bytes | None], None]) -> None:
        """`receive` gets the file's name and bytes, or None for a file past the limit."""
        super().__init__()
        self._receive = receive
        self._content = bytearray()
        self.on_msg(self._piece)

    def _piece(self, _: Any, about: dict, buffers: list) -> None:
        if about["at"] == 0:
            self._content.clear()
        if about["size"] > UPLOAD_LIMIT:
            self._receive(about["name"], None)
            return
        self._content += b"".join(buffers)
        if len(self._content) >= about["size"]:
            content = bytes(self._content)
            self._content = bytearray()
            self._receive(about["name"], content)
