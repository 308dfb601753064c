"""A large period through the gate, block by block, to the findings that one piece would give."""

from collections import Counter
from dataclasses import fields, replace
from functools import partial, reduce
from heapq import merge
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_core.blocks import Blocks
from calib_core.large import sample_of
from calib_monitor import limits
from calib_monitor.config import Expectation, Monitor
from calib_monitor.quality import checker
from calib_monitor.quality.expectations import OwnExpectation, load_expectations
from calib_monitor.quality.gate import bad_order, commonest_first, inspect_rows, natural
from calib_monitor.quality.inspection import EXAMPLES, Beyond, Findings, Inspection, LargeInspection
from calib_monitor.sources.rows import Rows


def inspect_blocks(blocks: Blocks[Rows], monitor: Monitor) -> LargeInspection:
    # The work may go to other machines, which have no need of addresses and passwords.
    monitor = monitor.model_copy(update={"source": None, "notify": ()})
    own = load_expectations(monitor.quality.expectations)
    failed, aside = [], []
    for one in (one for one in own if not one.row_by_row):
        verdict = _verdict(one, blocks)
        if one.sets_aside and verdict.unexpected is not None:
            aside.append((one.config, verdict.unexpected))
        elif not verdict.met:
            failed.append(one.failure(verdict))
    by_row = [one.config for one in own if one.row_by_row]

    def gate(rows: Rows) -> dict[str, Any]:
        known = [(config, _within(places, rows)) for config, places in aside]
        found = inspect_rows(rows, monitor, expectations=by_row, unexpected=known)
        findings = Findings(**{key.name: getattr(found, key.name) for key in fields(Findings)})
        listed = found.set_aside[: limits.LISTED_ROWS]
        findings = replace(findings, set_aside=listed, unlisted=found.bad - len(listed))
        # Each use of the rows would fetch these lists again.
        rest = replace(found, set_aside=(), impossible_ids=())
        return {"findings": findings, "usable" if found.sample else "barren": rest}

    parts = blocks.dealt(gate)
    usable: Blocks[Inspection] | None = parts.get("usable")
    whole = reduce(_both, parts["findings"])
    return LargeInspection(
        **vars(replace(whole, failed=tuple(dict.fromkeys([*failed, *whole.failed])))),
        sample=sample_of(usable.through(lambda block: block.tested)) if usable else None,
        usable=usable,
        barren=parts.get("barren"),
    )


def _within(places: Ints, rows: Rows) -> Ints:
    """Positions among a period's blocks, as positions in this one."""
    own = places - rows.before
    return np.asarray(own[(own >= 0) & (own < len(rows.period))])


def _verdict(own: OwnExpectation, blocks: Blocks[Rows]) -> checker.Verdict:
    """One that allows a share of unexpected rows is counted by block. Others hold their columns."""
    if own.share_allowed:
        verdicts = list(blocks.map(partial(_of_block, own.config)))
        return next((x for x in verdicts if x.error), None) or own.of_parts(verdicts)
    config = own.config
    parts = blocks.map(
        lambda x: x.extra[config.columns_among(list(x.extra.columns))].infer_objects()
    )
    return own.verdict(pd.concat(parts, ignore_index=True).infer_objects())


def _of_block(config: Expectation, rows: Rows) -> checker.Verdict:
    return load_expectations([config])[0].verdict(rows.extra.infer_objects())


def _both(one: Findings, other: Findings) -> Findings:
    counts = ("rows", "without_claims", "without_exposure", "in_default", "netted", "nil_expected")
    listed = [*islice(merge(one.set_aside, other.set_aside, key=bad_order), limits.LISTED_ROWS)]
    impossible = sorted((*one.impossible_ids, *other.impossible_ids), key=natural)
    here, there = one.beyond, other.beyond
    return Findings(
        **{name: getattr(one, name) + getattr(other, name) for name in counts},
        unique=one.unique,
        set_aside=tuple(listed),
        unlisted=one.bad + other.bad - len(listed),
        broken=commonest_first(Counter(one.broken) + Counter(other.broken)),
        impossible_ids=tuple(impossible[: limits.LISTED_ROWS]),
        failed=(*one.failed, *other.failed),
        hints=one.hints or other.hints,
        beyond=Beyond(
            here.rows + there.rows,
            tuple(sorted((*here.examples, *there.examples), key=bad_order)[:EXAMPLES]),
            here.actual + there.actual,
            here.expected + there.expected,
        ),
    )
