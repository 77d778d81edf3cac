"""A figure that shows itself in a notebook."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    """A plain `Figure` is shown only once pyplot has been used, and ours are made without it."""

    def _repr_png_(self) -> bytes:
        with io.BytesIO() as file:
            self.savefig(file, format="png")
            return file.getvalue()
