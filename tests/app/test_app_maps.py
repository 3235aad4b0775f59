"""The app's maps, on the page and in a saved figure."""

from pathlib import Path

import numpy as np
import xarray as xr

from dsae.app.opened import MapGrid
from dsae.app.pages.plots import MapPlot
from dsae.app.views.maps import MapView, save_figure
from dsae.plot.lines import SpectraView


def test_pixels_that_are_not_square_keep_their_shape_and_get_the_right_scale_bar():
    places = {
        name: (name, step * np.arange(size), {"units": "um"}) for name, step, size in [("y", 2, 20), ("x", 8, 30)]
    }
    image = xr.DataArray(np.ones((20, 30, 3)), places, ("y", "x", "wavenumber"))
    view = MapView.from_values("Lipid", MapGrid.for_image(image, most_bytes=1e9), np.arange(600.0))

    on_page = MapPlot("map")
    on_page.show(view)
    assert on_page.plot.aspect_scale == 4
    assert on_page._scale.tags == [8]

    save_figure("map.svg", [view], [SpectraView("", [])], np.empty((0, 2)), "", overwrite=False)
    # The map is 240 µm wide. Square pixels of the same area would make it 120, with a bar of 20.
    assert "50 µm" in Path("map.svg").read_text("utf-8")
