"""Calendar periods, and the moment at which each one closes."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal, Self
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta

PeriodKind = Literal["day", "week", "month", "quarter", "year"]

PERIODS_A_YEAR: dict[PeriodKind, int] = {
    "day": 365,
    "week": 52,
    "month": 12,
    "quarter": 4,
    "year": 1,
}

_STEPS = {
    "minute": relativedelta(minutes=1),
    "hour": relativedelta(hours=1),
    "day": relativedelta(days=1),
    "week": relativedelta(weeks=1),
    "month": relativedelta(months=1),
    "quarter": relativedelta(months=3),
    "year": relativedelta(years=1),
}


@dataclass(frozen=True)
class Duration:
    """A length of calendar time, such as 15 months."""

    count: int = 0
    unit: str = "day"

    @classmethod
    def parse(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        text = str(value).strip().lower()
        if text == "0":
            return cls()
        match = re.fullmatch(rf"(\d{{1,4}})\s*({'|'.join(_STEPS)})s?", text)
        if not match:
            raise ValueError("it must be a number and a unit, such as '15 months' or '30 days'")
        duration = cls(int(match[1]), match[2]) if int(match[1]) else cls()
        if duration.delta.years > 100:
            raise ValueError("it must be at most 100 years")
        return duration

    @property
    def delta(self) -> relativedelta:
        return _STEPS[self.unit] * self.count

    def __str__(self) -> str:
        return f"{self.count} {self.unit}{'s' * (self.count != 1)}"


@dataclass(frozen=True, order=True)
class Period:
    """The local days from `start` up to, but not including, `end`. Weeks start on Monday."""

    start: date
    kind: PeriodKind
    #: The month in which years and quarters begin.
    year_starts: int = field(default=1, compare=False, repr=False)

    @classmethod
    def containing(cls, day: date, kind: PeriodKind, year_starts: int = 1) -> Self:
        match kind:
            case "day":
                start = day
            case "week":
                start = day - timedelta(days=day.weekday())
            case "month" | "quarter" | "year":
                into = (day.month - year_starts) % (12 // PERIODS_A_YEAR[kind])
                year, month = divmod(12 * day.year + day.month - 1 - into, 12)
                start = date(year, month + 1, 1)
        return cls(start, kind, year_starts)

    @classmethod
    def first_from(cls, day: date, kind: PeriodKind, year_starts: int = 1) -> "Period":
        """The first whole period that begins on this day or later."""
        period = cls.containing(day, kind, year_starts)
        return period.shifted(period.start < day)

    def shifted(self, periods: int) -> "Period":
        return replace(self, start=self.start + _STEPS[self.kind] * periods)

    @property
    def number(self) -> int:
        """Neighbours differ by 1."""
        months = 12 * self.start.year + self.start.month - 1
        days = self.start.toordinal()
        numbers = {"day": days, "week": days // 7, "month": months, "quarter": months // 3}
        return numbers.get(self.kind, self.start.year)

    def through(self, last: "Period") -> "list[Period]":
        return [self.shifted(step) for step in range(last.number - self.number + 1)]

    @property
    def end(self) -> date:
        return self.shifted(1).start

    @property
    def label(self) -> str:
        """2024-03-05, 2024-W10, 2024-03, 2024-Q1 or 2024. FY2024 is the year that ends in 2024."""
        if self.year_starts > 1 and self.kind in ("quarter", "year"):
            year = self.start.year + (self.start.month >= self.year_starts)
            quarter = (self.start.month - self.year_starts) % 12 // 3 + 1
            return f"FY{year:04}" + f"-Q{quarter}" * (self.kind == "quarter")
        match self.kind:
            case "day":
                return self.start.isoformat()
            case "week":
                year, week, _ = self.start.isocalendar()
                return f"{year:04}-W{week:02}"
            case "month":
                return self.start.isoformat()[:7]
            case "quarter":
                return f"{self.start.year:04}-Q{(self.start.month + 2) // 3}"
            case "year":
                return f"{self.start.year:04}"

    def __str__(self) -> str:
        return self.label


@dataclass(frozen=True)
class Calendar:
    """How one monitor divides time."""

    kind: PeriodKind
    zone: ZoneInfo
    maturity: Duration
    year_starts: int = 1

    def period_of(self, day: date) -> Period:
        return Period.containing(day, self.kind, self.year_starts)

    def midnight(self, day: date) -> datetime:
        """The moment, in UTC, at which a local day begins."""
        return datetime.combine(day, time(), self.zone).astimezone(UTC)

    def period_at(self, moment: datetime) -> Period:
        return self.period_of(moment.astimezone(self.zone).date())

    def closes_at(self, period: Period) -> datetime:
        """The period's end plus the maturity: only then are its outcomes complete."""
        end = datetime.combine(period.end, time(), self.zone)
        return (end + self.maturity.delta).astimezone(UTC)

    @property
    def ages(self) -> int:
        """The calendar periods in which a period is open: its own, and those of the maturity."""
        first = Period.containing(date(2001, 1, 1), self.kind)
        last_day = first.end + self.maturity.delta - timedelta(days=1)
        return Period.containing(last_day, self.kind).number - first.number + 1

    def last_closed(self, moment: datetime) -> Period:
        # Months differ in length, so start just past the answer and step back.
        period = self.period_at(moment - self.maturity.delta + timedelta(days=5))
        while self.closes_at(period) > moment:
            period = period.shifted(-1)
        return period


def is_quarter_name(column: str) -> bool:
    """Whether a column of the numbers 1 to 4 holds quarters, and not months."""
    return bool(re.search(r"(?i)(?<![a-z])(q|qtr)(?![a-z])|quart|trimest|kwart", column))


def now() -> datetime:
    return datetime.now(UTC)
