"""Puts numbers into messages."""


def figure(amount: float) -> str:
    """Formats an amount of any size: as a whole number from 1,000 on, and below that to four digits."""
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"
