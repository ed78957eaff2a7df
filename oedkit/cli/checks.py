"""`oedkit check`."""

import tempfile
from collections.abc import Sequence

from hypothesis.configuration import set_hypothesis_home_dir

from oedkit.testing import Check, checks_for


def run_checks(names: Sequence[str], examples: int | None) -> bool:
    """Run the checks, print a line for each, and say whether all passed."""
    checks = checks_for(*names)
    with tempfile.TemporaryDirectory() as scratch:
        set_hypothesis_home_dir(scratch)  # Or Hypothesis leaves a folder wherever the user stands.
        passed = sum(_passes(check, examples) for check in checks)
        set_hypothesis_home_dir(None)
    print(f"{passed} of {len(checks)} checks passed")
    return passed == len(checks)


def _passes(check: Check, examples: int | None) -> bool:
    try:
        check(examples)
    except Exception as error:  # A plugin's crash is a failed check.
        settings = [note for note in getattr(error, "__notes__", ()) if note.startswith("Settings")]
        print(f"FAIL  {check.id}", f"{type(error).__name__}: {error}", *settings, sep="\n      ", flush=True)
        return False
    print(f"ok    {check.id}", flush=True)
    return True
