"""Builds a workflow from a file through the installed widget to HyperSpectra, saves it, and runs the saved one.

It prints where dsae was imported from, and saves the spectra that HyperSpectra got.
"""

import io
import sys

import numpy as np
from AnyQt import QtWebEngineWidgets  # noqa: F401 (Qt needs it before its application starts)
from AnyQt.QtTest import QTest
from AnyQt.QtWidgets import QApplication
from Orange.canvas.config import Config
from orangecanvas import config
from orangecanvas.registry import WidgetRegistry
from orangecanvas.scheme.readwrite import scheme_load

WAITS = 1200  # of a tenth of a second


def found_widgets():
    config.set_default(Config())
    registry = WidgetRegistry()
    Config.widget_discovery(registry).run(Config.widgets_entry_points())
    return registry


def saved_workflow(registry):
    widgets = {widget.name: widget for widget in registry.widgets()}
    assert widgets["Descatter"] in registry.widgets("dsae")
    scheme = Config.workflow_constructor()
    file = scheme.new_node(widgets["File"], position=(100, 100))
    ours = scheme.new_node(widgets["Descatter"], position=(250, 100), properties={"model": "transflection"})
    viewer = scheme.new_node(widgets["HyperSpectra"], position=(400, 100))
    scheme.new_link(file, file.output_channel("Data"), ours, ours.input_channel("Data"))
    scheme.new_link(ours, ours.output_channel("Corrected Data"), viewer, viewer.input_channel("Data"))
    saved = io.BytesIO()
    scheme.save_to(saved)
    scheme.clear()
    return io.BytesIO(saved.getvalue())


if __name__ == "__main__":
    application = QApplication([])
    registry = found_widgets()
    scheme = Config.workflow_constructor()
    scheme_load(scheme, saved_workflow(registry), registry)
    file, _, viewer = map(scheme.widget_for_node, scheme.nodes)
    file.add_path(sys.argv[1])
    file.load_data()
    for _ in range(WAITS):
        if viewer.data:
            break
        QTest.qWait(100)
    np.save(sys.argv[2], viewer.data.X)
    scheme.clear()
    QTest.qWait(100)
    print(sys.modules["dsae"].__file__)
