"""The bets on offer and their prior masses.

A process saves its design with its state, so changing a number here changes no running test.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Shape:
    """level + slope × z, on the rows from share `begin` to share `end` of the information.

    Here z is the prediction on the link scale, standardised.
    """

    mass: float
    level: float = 1.0
    slope: float = 0.0
    begin: float = 0.0
    end: float = 1.0


@dataclass(frozen=True)
class Margin:
    """What is added to an estimated dispersion, for the rows that have not been seen yet.

    The estimate is multiplied by factor + doubt / √events, and the largest Pearson term so far
    is counted `repeats` more times. That costs little unless the tail is heavy.
    """

    factor: float
    doubt: float
    repeats: float


@dataclass(frozen=True)
class Design:
    shapes: tuple[Shape, ...]
    #: Shifts on the link scale; for a normal mean, in standard deviations of one row.
    sizes: tuple[float, ...]
    largest_shift: float = 5.12
    #: The most of its wealth that an upward moment bet risks on one row.
    largest_stake: float = 0.95
    #: Full prior mass goes to sizes from this many standard errors of a whole horizon...
    faint: float = 4.5
    #: ...or from this size, if it is less...
    plausible: float = 0.16
    #: ...up to this many standard errors of one period.
    glaring: float = 3.0
    #: Beyond those, the mass falls with this power of the size.
    decay: float = 3.0
    ehl_mass: float = 0.05
    temperings: tuple[float, ...] = (0.25, 0.5, 1.0)
    #: The share of the capital that is staked at once. The rest is kept for restarts.
    opening: float = 0.25
    #: Claims hide most of their variance in a tail that a few hundred of them seldom show.
    moment_margin: Margin = Margin(1.25, 15.0, 40.0)
    likelihood_margin: Margin = Margin(1.25, 4.0, 3.0)
    #: Outcomes other than zero that must have been seen before an estimate is relied on.
    fewest_events: int = 10
    #: Shapes are laid over about this many recent rows, where a period has fewer.
    recent_rows: int = 500
    cells: int = 128
    diagnosis_cells: int = 32
    diagnosis_starts: int = 16
    #: The most variance that a bet on totals takes on. A larger one would win no more.
    largest_variance: float = 4.0
    #: The `Clustering.surprise` at which a period is doubted, and at which Poisson is given up.
    suspect_clustering: float = 5.0
    proven_clustering: float = 10.0
    #: While φ's standard error is above the first, as with few rows, the second raises doubt.
    vague_clustering: float = 0.2
    wary_clustering: float = 0.5
    #: The standard errors that are added to the φ of such counts.
    clustering_errors: float = 3.0

    def unstaked(self, horizon: float, periods: int, *, opened: bool) -> float:
        """The share of the capital that is still kept back after so many periods."""
        return self.opening * (not opened) + (1 - self.opening) * horizon / (horizon + periods)


def _windows(mass: float, parts: int, *, shifted: bool) -> list[Shape]:
    """Equal parts of the information, and if `shifted` those that straddle two of them."""
    begins = [half / (2 * parts) for half in range(0, 2 * parts - 1, 1 if shifted else 2)]
    return [Shape(mass / len(begins), begin=at, end=at + 1 / parts) for at in begins]


def _tilts(mass: float, level: float) -> list[Shape]:
    return [Shape(mass / 2, level, slope) for slope in (1.0, -1.0)]


_PARTIAL = (
    *_tilts(0.05, level=1.0),
    *_windows(0.04, 2, shifted=True),
    *_windows(0.09, 4, shifted=True),
    *_windows(0.07, 8, shifted=False),
)

BOOK = Design(
    shapes=(Shape(0.5), *_tilts(0.2, level=0.0), *_PARTIAL),
    sizes=tuple(0.0025 * 2**step for step in range(11)),
)

#: A level is a local bet already, and there may be hundreds of them to store.
SEGMENT = replace(
    BOOK,
    shapes=(Shape(0.65), *_tilts(0.16, level=0.0), *_windows(0.14, 2, shifted=False)),
    sizes=BOOK.sizes[2:],
    cells=24,
    diagnosis_cells=6,
    diagnosis_starts=10,
    wary_clustering=BOOK.suspect_clustering,
)

#: Partial outcomes are few, so most is staked on the level.
EARLY = replace(
    BOOK,
    shapes=(Shape(0.72), *_tilts(0.16, level=0.0), *_windows(0.12, 2, shifted=False)),
    sizes=BOOK.sizes[1:-1],
    largest_shift=2.56,
    glaring=5.0,
    opening=0.1,
)

#: For claims against a reference, whose shape is itself an estimate.
LEVEL = replace(BOOK, shapes=(Shape(1.0),))

#: For one sample. Fitting gets a model's total right, so its slope is the likelier fault. The
#: sizes are in standard errors. One look needs less margin than many.
AUDIT = replace(
    BOOK,
    shapes=(Shape(0.3), *_tilts(0.45, level=0.0), *_PARTIAL),
    sizes=tuple(2 * 2 ** (step / 2) for step in range(8)),
    moment_margin=Margin(1.25, 15.0, 10.0),
)
