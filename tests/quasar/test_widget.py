"""The widget, driven through Orange's own harness."""

import threading
from pathlib import Path

import numpy as np
import pytest
from AnyQt.QtWidgets import QFileDialog
from Orange.data import Domain, Table
from Orange.widgets.tests import base
from orangewidget.tests.utils import simulate

import dsae
from dsae.quasar import preprocessor
from dsae.quasar.widgets.descatter import OWDescatter

PATIENCE = 120_000  # ms


class TestWidget(base.WidgetTest):
    @pytest.fixture(autouse=True)
    def _fixtures(self, opened, assert_same, general, monkeypatch):
        self.opened, self.assert_same, self.general, self.monkeypatch = opened, assert_same, general, monkeypatch

    def setUp(self):
        self.widget = self.create_widget(OWDescatter)

    def output(self, widget=None):
        widget = widget or self.widget
        self.wait_until_finished(widget, PATIENCE)
        return self.get_output(widget.Outputs.data, widget)

    def corrected(self, table, widget=None):
        self.send_signal((widget or self.widget).Inputs.data, table, widget=widget)
        return self.output(widget)

    def choose(self, setting, value):
        box = self.widget.choices[setting]
        simulate.combobox_activate_index(box, box.findData(value))

    def test_the_output_is_that_of_correct(self):
        for kind in ("map", "list"):
            for descending in (False, True):
                table, image = self.opened(kind, descending)
                output = self.corrected(table)
                self.assert_same(output, dsae.correct(image, self.general))
                np.testing.assert_array_equal(output.metas[:, : table.metas.shape[1]], table.metas)
        assert self.widget.summary.text().startswith("14 spectra of absorbance: ")
        assert self.corrected(None) is None

    def test_a_reference_comes_from_the_list_or_from_its_input(self):
        table, image = self.opened("list")
        axis = image["wavenumber"].values
        self.choose("method", "emsc")
        self.choose("reference", "protein")
        self.assert_same(self.corrected(table), dsae.correct(image, dsae.EMSC("protein", axis)))
        assert not self.widget.choices["model"].isEnabled()

        reference = dsae.reference_spectrum("mammalian", axis)
        self.send_signal(self.widget.Inputs.reference, Table.from_numpy(Domain(table.domain.attributes), [reference]))
        expected = dsae.correct(image, dsae.EMSC(reference / reference.max(), axis))
        self.assert_same(self.output(), expected)
        self.assert_same(self.get_output(self.widget.Outputs.preprocessor)(table), expected)
        self.choose("method", "dsae")
        self.assert_same(self.output(), dsae.correct(image, reference=(axis, reference)))

    def test_a_model_file_is_chosen_and_saved_with_the_workflow(self):
        table, image = self.opened("list")
        model = dsae.DSAE.pretrained("transflection")
        model.save("mine.safetensors")
        path = str(Path("mine.safetensors").resolve())
        self.monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (path, ""))
        self.widget.file_button.click()
        self.choose("units", "absorbance")
        reopened = self.create_widget(OWDescatter, self.widget.settingsHandler.pack_data(self.widget))
        assert (reopened.choices["model"].currentText(), reopened.units) == ("mine.safetensors", "absorbance")
        self.assert_same(self.corrected(table, reopened), dsae.correct(image, model))

        Path(path).unlink()
        assert self.corrected(table, reopened) is None
        assert "mine.safetensors" in str(reopened.Error.refused)

    def test_errors_and_warnings_are_shown_and_cleared(self):
        table, _ = self.opened()
        assert self.corrected(Table("iris")) is None
        assert "'sepal length' is not named by a wavenumber" in str(self.widget.Error.refused)
        once = self.corrected(table)
        assert not self.widget.Error.active
        for _ in range(2):
            self.corrected(once)
            assert "The input has been corrected before" in str(self.widget.Warning.notes)
        flawed = table.copy()
        with flawed.unlocked():
            flawed.X[:2] = 0
        self.corrected(flawed)
        assert "2 invalid" in str(self.widget.Warning.doubtful)
        assert not self.widget.Warning.notes.is_shown()

    def test_it_works_in_the_background_and_can_be_cancelled(self):
        table, image = self.opened()
        threads, go_on = [], threading.Event()

        def held_at_the_second_block(*arguments, **options):
            threads.append(threading.current_thread())
            assert len(threads) < 2 or go_on.wait(PATIENCE / 1000)
            return dsae.correct(*arguments, **options)

        self.monkeypatch.setattr(preprocessor, "_BLOCK", 42)
        self.monkeypatch.setattr(preprocessor, "correct", held_at_the_second_block)
        self.send_signal(self.widget.Inputs.data, table)
        self.process_events(lambda: self.widget.progressBarValue == 25, PATIENCE)
        work = self.widget.task.future
        self.widget.cancel_button.click()
        go_on.set()
        assert work.exception(PATIENCE / 1000) is not None
        assert len(threads) == 2
        assert threading.main_thread() not in threads
        assert self.output() is None
        assert self.widget.Warning.cancelled.is_shown()

        self.widget.apply_button.click()
        self.assert_same(self.output(), dsae.correct(image, self.general))
        assert not self.widget.Warning.cancelled.is_shown()

    def test_the_report_names_the_settings_in_use(self):
        self.corrected(self.opened("list")[0])
        self.widget.create_report_html()
        assert "chosen for the slide" in self.widget.report_html
        assert "Reference" not in self.widget.report_html
