"""The bundled decks."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def deck_folder() -> Path:
    """Inside the package when it is installed from a wheel, and beside it in a checkout."""
    return _PACKAGE / "decks" if (_PACKAGE / "decks").is_dir() else _PACKAGE.parent / "decks"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(deck_folder().glob("*.deck"))}


def summary(deck: Path) -> str:
    """Every bundled deck opens with a comment that says what it shows."""
    with deck.open(encoding="utf-8") as lines:
        return next(lines).lstrip("# ").rstrip()
