"""The yearly validation tables as text, as JSON and as the sheets of a workbook."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from calib_app.terminal import print_table, say
from calib_monitor.backtest.yearly.migration import Migration
from calib_monitor.backtest.yearly.tables import YearlyTables
from calib_monitor.numbers import MISSING, figure, format_total, listing, p_value

BASIS = (
    "The tables follow the ECB's instructions for reporting validation results (February 2019), "
    "but are not its official template."
)


def show_tables(found: YearlyTables) -> None:
    version = found.version and f"version {found.version}"
    against = f" against {found.initial_year}" * bool(found.initial_year)
    say(", ".join(filter(None, [found.name, version, found.year])) + against, "bold")
    table = found.by_grade
    say(table.sentence(found.alpha))
    say()
    print_table(
        ["Grade", ">Rows", ">Actual", ">Expected", ">Observed", ">Predicted", ">p-value", ""],
        (
            (
                *(x.grade, f"{x.rows:,}", format_total(x.actual), format_total(x.expected)),
                *(f"{x.actual / x.rows:.2%}", f"{x.expected / x.rows:.2%}", p_value(x.p_value)),
                "too low" * x.is_too_low(found.alpha),
            )
            for x in (*table.grades, table.overall)
        ),
    )
    say()
    auc, name = found.auc, "Generalised AUC" if found.auc.generalised else "AUC"
    rows = [(name, auc.value, auc.initial, auc.p_value, "has fallen")]
    if spread := found.concentration:
        rows.append(
            ("Concentration, CV", spread.cv, spread.initial_cv, spread.p_value, "has risen")
        )
        rows.append(("Concentration index", spread.index, None, None, ""))
        if spread.index_by_exposure is not None:
            rows.append(("The same by exposure", spread.index_by_exposure, None, None, ""))
    print_table(
        ["Measure", ">Value", ">Initial", ">p-value", ""],
        (
            (label, _fixed(now), _fixed(then), p_value(p), word * _is_small(p, found.alpha))
            for label, now, then, p, word in rows
        ),
    )
    if found.migration:
        say()
        _show_migration(found.migration, found.alpha)
    if found.notes:
        say("\n" + "\n".join(found.notes))


def _show_migration(moves: Migration, alpha: float) -> None:
    rows = zip(moves.grades, moves.counts, moves.defaulted, moves.gone, strict=True)
    print_table(
        ["From \\ to", *(f"> {grade}" for grade in moves.grades), ">Defaulted", ">Gone"],
        ((grade, *(f"{n:,}" for n in (*counts, *ends))) for grade, counts, *ends in rows),
    )
    upper, lower = figure(moves.upper_bandwidth), figure(moves.lower_bandwidth)
    say(f"The weighted bandwidth is {upper} for downgrades, and {lower} for upgrades.")
    cells = [f"{x['from']} to {x['to']}" for x in _cells(moves) if _is_small(x["p_value"], alpha)]
    say(
        f"More customers moved than to the next nearer grade: {listing(cells, 8)}."
        if cells
        else "No move is clearly commoner than the next shorter one."
    )


def _fixed(value: float | None) -> str:
    return MISSING if value is None else f"{value:.3f}"


def _is_small(p: float | None, alpha: float) -> bool:
    return p is not None and p <= alpha


def document(found: YearlyTables) -> dict[str, Any]:
    whole = asdict(found)
    return {**whole.pop("by_grade"), **whole}


def sheets(results: Sequence[YearlyTables], remarks: dict[str, str]) -> dict[str, pd.DataFrame]:
    """Each row names its model and year. `remarks` are on the models that have no tables."""
    rows: dict[str, list[dict[str, Any]]] = {}
    for found in results:
        key = {"model": found.name, "year": found.year}
        key |= {"version": found.version} if found.version else {}
        for name, own in _records(found).items():
            rows.setdefault(name, []).extend(key | record for record in own)
    notes = [{"model": name, "note": text} for name, text in remarks.items()]
    rows["Notes"] = [*rows.pop("Notes", []), *notes, {"note": BASIS}]
    return {name: pd.DataFrame(own) for name, own in rows.items() if own}


def _records(found: YearlyTables) -> dict[str, list[dict[str, Any]]]:
    table, moves, initial = found.by_grade, found.migration, {"initial_year": found.initial_year}
    means = [
        asdict(x)
        | {"observed": x.actual / x.rows, "predicted": x.expected / x.rows, "test": table.test}
        for x in (*table.grades, table.overall)
    ]
    records: dict[str, list[dict[str, Any]]] = {
        "Grades": means,
        "AUC": [asdict(found.auc) | initial],
        "Concentration": [asdict(found.concentration) | initial] if found.concentration else [],
        "Notes": [{"note": note} for note in (table.sentence(found.alpha), *found.notes)],
    }
    if moves:
        rows = zip(moves.grades, moves.counts, moves.defaulted, moves.gone, strict=True)
        records["Migration"] = [
            {"from": grade, "customers": sum(counts) + defaulted + gone}
            | {f"to {target}": n for target, n in zip(moves.grades, counts, strict=True)}
            | {"defaulted": defaulted, "gone": gone}
            for grade, counts, defaulted, gone in rows
        ]
        records["Migration tests"] = _cells(moves)
        records["Bandwidth"] = [{"upper": moves.upper_bandwidth, "lower": moves.lower_bandwidth}]
    return records


def _cells(moves: Migration) -> list[dict[str, Any]]:
    return [
        {"from": start, "to": end, "customers": moves.counts[i][j], "p_value": moves.p_values[i][j]}
        for i, start in enumerate(moves.grades)
        for j, end in enumerate(moves.grades)
        if i != j
    ]
