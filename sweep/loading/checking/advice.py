"""The last stage of loading: add the notes that can be told only from a scenario's cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sweep.loading.checking import choices, past
from sweep.market import doubts
from sweep.scenario.doubt import findings_that_matter
from sweep.scenario.resolved import Scenario


def advise(scenario: Scenario, market_table: Mapping[str, Any]) -> Scenario:
    """Return the scenario with warnings on its data, its choice of model and its history.

    Findings on doubtful data that no cell reads are dropped.
    """
    findings = scenario.findings
    if findings:
        findings = findings_that_matter(findings, scenario.request, scenario.requirements.days)
    notes = [*doubts.notes(findings), *choices.notes(scenario, market_table), *past.notes(scenario)]
    advised = replace(scenario.noting(notes), findings=findings)
    # No cached property depends on findings or notes, so the cells need not be laid out again.
    for name, cached in vars(scenario).items():
        vars(advised).setdefault(name, cached)
    return advised
