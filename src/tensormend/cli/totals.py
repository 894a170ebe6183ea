"""`--totals` and `--per`: a table of totals and means with their intervals, and the same figures for the report."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..algebra.modes import along
from ..api.result import Result
from ..containers import is_lazy
from ..core.axes import listed
from ..formats.source import Source
from ..report.amounts import kinds_of
from ..report.layout import Layout
from ..report.ledger import Ledger
from ..report.periods import dates_of, unit_to_show
from ..runtime.extras import require
from . import replacing, variables
from .outputs import Outputs

_DRAWS = 100  # as `Result.propagate` takes, so that the library gives the same intervals
_STREAMED_DRAWS = 19  # the fewest whose range holds 90 %; each block of each is in memory at once
_MOST_ROWS = (1 << 20) - 1  # what a sheet holds
_MOST_REPORTED = 2000  # series
_DIGITS = 9


class Accounts(NamedTuple):
    """The ledgers that a run keeps of one variable."""

    table: Ledger | None = None  # for --totals
    report: Ledger | None = None

    @classmethod
    def of(cls, source: Source, given: Any, result: Result, outputs: Outputs) -> Self:
        labels, store = variables.labelled(source, given), source.stores.store
        table = report = None

        def ledger(layout: Layout) -> Ledger:
            return Ledger(layout, kinds_of(layout, result._kinds, outputs.named_kinds), result, store)

        if "totals" in outputs.paths:
            table = ledger(_layout(source, given, outputs.per))
        # A picture has neither dates nor columns, and nothing to account for.
        if "report" in outputs.paths and ((dates := dates_of(labels)) is not None or labels.columns):
            unit = "all" if dates is None else unit_to_show(dates)
            report = ledger(Layout.of(labels, unit, _MOST_REPORTED))
        return cls(table, report)


def _layout(source: Source, given: Any, per: str | None) -> Layout:
    labels = variables.labelled(source, given)
    if per not in (None, "all") and dates_of(labels) is None:
        raise ValueError(f"--per {per} needs dates, and none were found in {source.path}; --per all needs none")
    layout = Layout.of(labels, per or "month")
    if layout.periods and layout.periods.is_too_fine:
        unit = layout.periods.unit
        raise ValueError(f"the readings of {source.path} lie more than one {unit} apart; choose a longer --per")
    return layout


def check(sources: Sequence[Source], outputs: Outputs) -> None:
    """Raise, before the work, unless the table can be made."""
    if "totals" not in outputs.paths:
        return
    require("--totals", "pandas", "pyarrow")
    from ..formats.tables import conversion

    rows = sum(math.prod(_layout(source, source.array, outputs.per).cells.shape) for source in sources)
    if rows > _MOST_ROWS:
        raise ValueError(f"--totals would have {rows:,} rows, and takes {_MOST_ROWS:,}; choose a longer --per")
    conversion.check(outputs.paths["totals"], rows, 0)
    replacing.check_table(outputs.paths["totals"])


def enter_draws(accounts: Sequence[Accounts], sources: Sequence[Source], result: Result, seed: int) -> None:
    """All the ledgers get the same draws. Of streamed data they are costly, and only `--totals` is worth them."""
    ledgers = [(number, ledger) for number, own in enumerate(accounts) for ledger in own if ledger]
    if any(map(is_lazy, variables.apart(sources, result.data))):
        count = _STREAMED_DRAWS if accounts[0].table else 0
    else:
        count = _DRAWS if any(ledger.changed.sums.any() for _, ledger in ledgers) else 0
    if not (count and result._answers):
        return
    for draw in result.draws(count, seed):
        arrays = variables.apart(sources, draw)
        for number, ledger in ledgers:
            ledger.add_draw(arrays[number])


def write(path: Path, accounts: Sequence[Accounts], covariates: Sequence[str]) -> list[str]:
    """Write the table. Returns the warnings that go with it."""
    import pyarrow as pa

    from ..formats.tables import conversion

    tables, lacking, partial = [], 0, set()
    for ledger in (own.table for own in accounts if own.table):
        periods = ledger.layout.periods
        names = np.array(["all"]) if periods is None else periods.names
        is_listed = ledger.possible > 0
        is_listed &= ~ledger.layout.by_series(_is_among(ledger.layout, covariates))[:, None]
        series, period = np.nonzero(is_listed)
        counts = np.where(ledger.after.sums > 0, ledger.after.sums, np.nan)
        figures = {"share_filled": np.round(ledger.changed.sums / counts, 4)}
        for name, found in ("total", ledger.totals()), ("mean", ledger.means()):
            figures |= {name: found.value, f"{name}_low": found.low, f"{name}_high": found.high}
        columns = {name: pa.array(_rounded(x[is_listed]), from_pandas=True) for name, x in figures.items()}
        tables.append(pa.table({"series": np.array(ledger.series)[series], "period": names[period], **columns}))
        lacking += int(np.count_nonzero(is_listed & ~ledger.is_whole))
        partial |= set() if periods is None else set(names[periods.is_partial])
    conversion.save(path, pa.concat_tables(tables))

    warnings = []
    if lacking:
        warnings.append(
            f"in {path.name}, {lacking:,} of {sum(map(len, tables)):,} rows have no total or mean, since values are "
            "lacking there: gaps stayed empty, or times are absent, which --add-rows fills"
        )
    if partial:
        warnings.append(
            f"the record covers only part of {listed(sorted(partial))}, and {path.name} sums just that part"
        )
    return warnings


def _is_among(layout: Layout, names: Sequence[str]) -> Any:
    """Whether each entry is in one of these columns of a table."""
    labels, found = layout.labels, np.zeros((), bool)
    for axis in labels.columns:
        found = found | along(np.isin(labels.coordinates[axis], names), axis, labels.array.ndim)
    return found


def _rounded(x: Any) -> Any:
    """Without the last digits of a sum, which are its rounding."""
    return np.char.mod(f"%.{_DIGITS}g", x).astype(np.float64)
