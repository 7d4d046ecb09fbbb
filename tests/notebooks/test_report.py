"""The tables, checks and settings that notebooks use."""

import pandas as pd
import pytest

from rfssa_core import paper
from rfssa_core.report import Report


def test_a_table_gives_errors_to_two_digits(capsys):
    Report().table(pd.DataFrame({"value": [913.6543], "standard error": [19.304]}), "table")
    assert capsys.readouterr().out.split()[-2:] == ["913.65", "19"]


def test_a_check_fails_on_a_wrong_value(capsys):
    report = Report()
    report.check("close", [1, 2.4], [1, 2], 0.1)
    assert capsys.readouterr().out.startswith("✓ close")
    for wrong in (2.6, float("nan")):
        with pytest.raises(AssertionError, match="standard errors away"):
            report.check("far", [1, wrong], [1, 2], 0.1)


def test_settings_read_the_text_that_papermill_passes():
    settings = paper.Settings(epsilon="1e-3", substrates="[600, 60]", n_turnovers="1e4", interactive="false")
    assert (settings.epsilon, settings.substrates, settings.n_turnovers) == (0.001, [60, 600], 10_000)
    assert settings.interactive is False
