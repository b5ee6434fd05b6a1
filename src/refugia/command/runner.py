"""Execute a notebook with parameters through papermill, and write the result."""

import contextlib
import logging
import os
import re
import sys
import tempfile
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from ..language.model import Model, started
from ..language.modelfile import loads
from ..notebook.cells import has_tag, records, tagged
from ..support import files, progress
from ..support.errors import RefugiaError
from .page import require_unedited, web_page, write_notebook

_NOT_THE_READERS = ("outcome", "audit", "lesson", "starter", "exercise", "solution")


def at_readers_values(notebook: Any, brief: bool) -> None:
    """Take out the cells that do not use a reader's values, and if `brief`, all that follow the answer."""
    if brief:
        del notebook.cells[notebook.cells.index(tagged(notebook, "answer")[0]) + 1 :]
        notebook.cells[1:] = [cell for cell in notebook.cells[1:] if cell.cell_type == "code"]
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, *_NOT_THE_READERS)]


def _executed(notebook: Any, parameters: Mapping[str, Any], figures: Path | None) -> Any:
    count = sum(cell.cell_type == "code" and bool(cell.source) for cell in notebook.cells) + 1  # and the parameters
    with tempfile.TemporaryDirectory() as sockets, progress.watched("Starting", count) as shown:

        def on_cell_start(cell: Any, **_: Any) -> None:
            """Move the bar, and name the present section on it."""
            if cell.cell_type == "code":
                shown.update(bool(cell.source))
            elif headings := re.findall(r"^#{1,3} (.+)", cell.source, re.M):
                shown.set_description_str(textwrap.shorten(headings[-1], 40, placeholder="..."), refresh=False)

        def on_cell_executed(cell: Any, **_: Any) -> None:
            """Print what happens and what holds, as soon as it is known."""
            for lines in filter(None, records([cell], "lines")):
                shown.write("\n".join(lines))
                sys.stdout.flush()
            for note in records([cell], "skipped"):
                shown.write(f"refugia: note: {note}", sys.stderr)

        class OwnKernel(AsyncKernelManager):
            """This very interpreter, whatever kernels are registered, reached without a network port if possible.

            Windows has only ports, which any program on the computer could listen to. So the messages are encrypted.
            """

            def __init__(self, **options: Any) -> None:
                local = {"transport": "ipc", "ip": f"{sockets}/k"} if os.name == "posix" and len(sockets) < 80 else {}
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **local, **options)
                if not local and zmq.has("curve"):
                    self.transport_encryption = "auto"

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(**options, env=os.environ | {"REFUGIA_EXPORT": str(figures or "")})

        logging.getLogger("papermill").setLevel(logging.ERROR)  # The chapter itself knows better which names it takes.
        try:
            return papermill.execute_notebook(
                notebook, None, dict(parameters), kernel_name="python3", on_cell_start=on_cell_start,
                on_cell_executed=on_cell_executed,
                kernel_manager_class=OwnKernel, shutdown_kernel="immediate", progress_bar=False,
                extra_arguments=["--InteractiveShell.xmode=Minimal"],  # A skipped cell needs no traceback.
            )  # fmt: skip
        except papermill.PapermillExecutionError as error:
            raise RefugiaError(
                f"The notebook stopped, and nothing was written. {error.ename}: {error.evalue}"
            ) from None
        except DeadKernelError:
            raise RefugiaError("The notebook's kernel died, perhaps for lack of memory. Try --quick.") from None


def _model_in(notebook: Any) -> Model:
    """The model that an executed chapter has used."""
    set_up = records(notebook.cells, "set_up")[-1]
    model = loads(set_up["text"], f"{set_up['name']}.toml").with_parameters(**set_up["formulas"])
    return started(model, set_up["start"])


def execute(
    notebook: Any,
    parameters: Mapping[str, Any],
    output: Path,
    html: bool = False,
    export: Path | None = None,
    ranges: Mapping[str, Any] | None = None,
    keep_values: bool = True,
) -> list[Path]:
    """Run a chapter, and return what was written. Earlier files stay as they are unless the run completes.

    `export` is a folder for the figures and a summary, which looks for thresholds in the `ranges`. Without
    `keep_values`, the written notebook forgets the `parameters`, so that a quick first look does not stay quick.
    """
    require_unedited(output)
    targets = [output, output.with_suffix(".html")][: 1 + html]
    with contextlib.ExitStack() as stack:
        # Opened first, so that a folder that cannot be written is found before the work and not after it.
        scratches = [stack.enter_context(files.atomic(target)) for target in targets]
        figures = stack.enter_context(files.atomic_folder(export)) if export else None
        notebook = _executed(notebook, parameters, figures)
        if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
            raise KeyboardInterrupt  # papermill swallows it, and returns the half-run notebook
        del notebook.metadata.papermill["input_path"]  # It would hold the whole notebook again.
        notebook.cells = [cell for cell in notebook.cells if keep_values or not has_tag(cell, "injected-parameters")]
        if figures:
            from . import summary  # It needs the solvers, which are slow to import.

            summary.write(figures, notebook, _model_in(notebook), ranges or {})
        if html:
            model = _model_in(notebook)
            scratches[1].write_text(web_page(notebook, model.name, model), encoding="utf-8")
        write_notebook(notebook, scratches[0])
    return [*targets, export] if export else targets
