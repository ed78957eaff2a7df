"""How a bug enters the gallery."""

GALLERY = {}


def variant(base, **methods):
    return type("Broken", (base,), methods)


def pair(name, bug, twin, contract, message, prior=None):
    assert name not in GALLERY
    GALLERY[name] = (bug, twin, contract, message, prior)


def plant(name, make, contract, message, prior=None):
    """`make(True)` has the bug, and `make(False)` is its twin."""
    pair(name, make(True), make(False), contract, message, prior)
