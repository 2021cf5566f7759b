"""Numbers in sentences."""


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def sized(size: float, unit: str) -> str:
    return f"{size:.4g} {unit.removesuffix('s') if size == 1 else unit}"
