"""Back-tests of credit risk parameters: whether predictions are prudent, or aggressive."""

from calib_core.credit.grades import GradeRow, GradeTests, grade_tests
from calib_core.credit.verdict import Prudence, PrudenceRow, prudence

__all__ = ["GradeRow", "GradeTests", "Prudence", "PrudenceRow", "grade_tests", "prudence"]
