"""No call's result has changed unnoticed. If one should, list it in the changelog."""

import pytest

from tests import record


def parsed(line):
    def value(word):
        try:
            return pytest.approx(float(word), rel=3e-4, abs=1e-9, nan_ok=True)
        except ValueError:
            return word

    return list(map(value, line.split()))


@pytest.mark.parametrize("name", record.CASES)
def test_results_are_those_on_record(name):
    stored = [one for one in record.STORED.read_text().splitlines() if one.startswith(f"{name} |")]
    for line, expected in zip(record.lines(name), stored, strict=True):
        words = [getattr(word, "expected", word) for word in parsed(line)]
        assert words == parsed(expected), f"\n{line}\n{expected}"
